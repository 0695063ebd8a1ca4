"""Every scope and pair of scopes, against every route and tool. No two scopes give more than each does."""

from itertools import combinations

import pytest

from bot.domain.people.actor import CREATE, DECIDE, READ, READ_AUDIT, READ_RUNS, SCOPES
from tests.integration.api.test_mcp import TOOLS, connect

KEYS = [set(scopes) for size in (1, 2) for scopes in combinations(SCOPES, size)]
ONE, RUNS, AUDIT = "/api/v1/approvals/{approval_id}", "/api/v1/runs", "/api/v1/audit"
# The scopes that let a key do this to, or learn this of, an approval that another key asked for.
ROUTES = {
    ("POST", "/api/v1/approvals"): set(),
    ("GET", "/api/v1/approvals"): {READ},
    ("GET", ONE): {READ},
    ("GET", ONE + "/deliveries"): {READ},
    ("POST", ONE + "/approve"): {DECIDE},
    ("POST", ONE + "/reject"): {DECIDE},
    ("POST", ONE + "/cancel"): {DECIDE},
    ("POST", ONE + "/revoke"): {DECIDE},
    ("POST", ONE + "/consume"): set(),
    ("POST", ONE + "/comments"): set(),  # the key's person is the requester, and nobody has asked a question
    ("POST", ONE + "/hand-over"): set(),  # it takes an assignee
    ("POST", ONE + "/remind"): {DECIDE},
    ("GET", RUNS): {READ_RUNS},
    ("GET", RUNS + "/{run_id}"): {READ_RUNS},
    ("POST", RUNS + "/{run_id}/approve"): {DECIDE},
    ("GET", AUDIT): {READ_AUDIT},
    ("GET", AUDIT + "/export"): {READ_AUDIT},
}
AWAY = [(method, "/api/v1/people/{email}/away") for method in ("PUT", "GET", "DELETE")]
BY_TOOL = {
    "request_approval": set(),
    "get_approval": {READ},
    "answer_question": set(),
    "list_approvals": {READ},
    "list_runs": {READ_RUNS},
    "approve_run": {DECIDE},
}


async def another_keys(stage, name, approved=False):
    approval = await stage.ask(id=name, run={"id": name}, requester=stage.admin.email, callback_url=None)
    if approved:
        await stage.act(approval, "approve")
    return approval


async def test_the_tables_leave_nothing_out(sayso):
    paths = (await sayso.call("GET", "/openapi.json")).json["paths"]
    routes = {(method.upper(), path) for path in paths for method in paths[path] if path.startswith("/api/")}
    assert (routes, TOOLS) == ({*ROUTES, *AWAY}, set(BY_TOOL))


@pytest.mark.parametrize("personal", [False, True])
async def test_routes(stage, personal):
    await stage.start(rules=[{"self_approval": True}])  # so that the key's person is requester, admin and reviewer
    found, expected = {}, {}
    for scopes in KEYS:
        key = await stage.key(",".join(scopes), stage.admin if personal else None)
        for (method, path), giving in ROUTES.items():
            name, case = f"theirs{len(found)}x", (method, path, *sorted(scopes))
            await another_keys(stage, name, approved=path.endswith(("revoke", "consume")))
            body = (
                {"decision": "approved"}
                if path.startswith(RUNS)
                else {"id": name, "title": "Mine"}
                if "{" not in path
                else {}
            )
            body |= {"comments": {"text": "Why?"}, "hand-over": {"to": stage.lead.email}}.get(
                path.rpartition("/")[2], {}
            )
            if not personal and path.endswith(("comments", "remind")):  # a key with no person asks, and reminds nobody
                giving = {DECIDE} if path.endswith("comments") else set()
            url = path.format(approval_id=name, run_id=name)
            answer = await stage.call(method, url, body if method == "POST" else None, key=key)
            found[case] = answer.status == 200 and (name in answer.text or "deliveries" in path)
            expected[case] = bool(scopes & giving)
            assert answer.status == 200 or "Sample request" not in answer.text, case
    assert found == expected


async def test_absences(sayso):
    for scopes in KEYS:
        key = await sayso.key(",".join(scopes))
        for method, path in AWAY:
            body = {"until": str(sayso.now().year + 1) + "-01-01"} if method == "PUT" else None
            answer = await sayso.call(method, path.format(email=sayso.lead.email), body, key=key)
            assert (answer.status in (200, 204)) == (DECIDE in scopes), (method, scopes)


async def test_tools(sayso):
    found, expected = {}, {}
    for scopes in KEYS:
        async with connect(sayso, await sayso.key(",".join(scopes))) as client:
            for tool, giving in BY_TOOL.items():
                name, case = f"theirs{len(found)}x", (tool, *sorted(scopes))
                await another_keys(sayso, name)
                arguments = {
                    "request_approval": {"id": name, "title": "Mine", "wait": 0},
                    "get_approval": {"id": name},
                    "answer_question": {"id": name, "text": "Because", "wait": 0},
                    "approve_run": {"run_id": name, "decision": "approved"},
                }
                result = await client.call_tool(tool, arguments.get(tool, {}))
                found[case], expected[case] = (
                    not result.is_error and name in result.content[0].text,
                    bool(scopes & giving),
                )
    assert found == expected


async def test_a_key_that_only_asks_and_reads_runs_learns_nothing_of_an_approval_without_a_run(sayso):
    key, approval = await sayso.key(f"{CREATE},{READ_RUNS}"), await sayso.ask()
    assert (await sayso.call("GET", approval["id"], key=key)).problem == (404, "NOT_FOUND")
    await sayso.act(approval, "reject")
    for verb in ("cancel", "revoke", "consume"):
        assert (await sayso.act(approval, verb, key)).problem == (404, "NOT_FOUND")
