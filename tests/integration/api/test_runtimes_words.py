"""Requests as the five runtimes' own pages write them."""

import pytest

from tests.support.stage import on_both_databases, on_both_platforms

BLOCKED_CALL = {
    "subject": "user:MLRO@example.com",
    "tool_id": "stripe-api",
    "agent_id": "billing-agent",
    "run_id": "run-81",
    "duration": "4h",
    "capability": "create-charge",
    "tool_method": "POST",
    "tool_url": "https://api.example.com/v1/charges?api_key=madeUpSecret123",
    "assign_to": "role:mlro",
}


@pytest.mark.parametrize(
    ("fields", "title"),
    [
        ({"reason": "\n Send a $500 wire to ACME Corp \r\nPO 4221"}, "Send a $500 wire to ACME Corp"),
        ({"title": " ", "reason": "Unset ${HOME}", "context": {}}, "Unset ${HOME}"),
        ({"reason": "\x1b[31mFailed\x1b[0m"}, "Failed"),
        ({"reason": "word " * 52 + "postgres://app:madeUpSecret123madeUp@db/x and more"}, "word " * 52 + "… [cut]"),
        ({"reason": "x" * 400}, "x" * 293 + "… [cut]"),
    ],
)
async def test_without_a_title_the_first_line_of_the_reason_serves(sayso, fields, title):
    answer = await sayso.call("POST", "", fields | {"payload": {"amount": 500}}, key=sayso.asker)
    assert (answer.json["title"], answer.json["reason"]) == (title, fields["reason"])


async def test_a_title_that_was_cut_is_not_judged_and_a_request_needs_one_of_the_two(stage):
    await stage.start(rules=[{"when": "'prod' in title", "quorum": 2}])
    for body in ({"reason": "x" * 400 + " prod"}, {"title": "", "reason": "Sample"}, {"reason": " "}, {}):
        assert (await stage.call("POST", "", body, key=stage.asker)).json["field"] == "title"


async def test_a_runs_comment_is_cut_with_a_mark(sayso):
    approval = await sayso.ask(run={"id": "r1"})
    answer = await sayso.call("POST", "/api/v1/runs/r1/approve", {"decision": "approved", "comment": "é" * 1500})
    assert (answer.status, (await sayso.get(approval))["decision"]["note"]) == (200, "é" * 993 + "… [cut]")


@on_both_platforms
async def test_runagents_words_are_shown_and_bound(stage, platform):
    await stage.start(rules=[{"when": "tool_method == 'DELETE'", "decide": "reject"}])

    async def ask(**other):
        return await stage.call("POST", "", BLOCKED_CALL | {"id": "call-1"} | other, key=stage.asker)

    approval = (await ask()).json
    assert (approval["action"], approval["agent"], approval["run"]["id"]) == ("stripe-api", "billing-agent", "run-81")
    assert (approval["barred"], approval["tool_url"]) == (["mlro@example.com"], BLOCKED_CALL["tool_url"])
    card = await stage.card(approval, platform)
    assert all(words in card.text for words in ("create-charge", "POST", "/v1/charges?api_key=[masked]"))
    assert ((await ask()).status, (await ask(tool_url="https://api.example.com/v1/payouts")).status) == (200, 409)
    assert (await ask(id="call-2", tool_method="DELETE")).json["status"] == "rejected"
    assert (await ask(id="call-3", requester="lead@example.com")).json["field"] == "subject"

    await stage.decide(stage.deputy, card)
    assert (await stage.act(approval, "consume", stage.asker, tool_method="PUT")).problem == (409, "GRANT_UNAVAILABLE")
    assert (await stage.act(approval, "consume", stage.asker, tool_method="POST")).status == 200


async def test_a_reviewer_id_is_recorded_as_a_claim_and_gives_no_right(sayso):
    approval, claim = await sayso.ask(), {"reviewerId": sayso.mlro.email, "decision": "approved"}
    cards = await sayso.cards(approval)
    assert (await sayso.act(approval, "approve", await sayso.key(person=sayso.requester), **claim)).status == 403

    decided = (await sayso.act(approval, "approve", **claim)).json

    assert (decided["decision"]["by"], decided["votes"][0]["claimed_reviewer"]) == ("key:operator", sayso.mlro.email)
    assert (await sayso.audit(approval))[-1]["claimed_reviewer"] == sayso.mlro.email
    await sayso.all_say(cards, "According to the key operator, “mlro@example.com” decided this")


@on_both_platforms
async def test_what_a_placeholder_stands_for_is_shown_beside_the_unchanged_payload(stage, platform):
    await stage.start(mask={"hide": ["iban", "bank", "payee.ssn"]})
    data = {
        "customerName": "${step.kyc.output.customer.fullName}",
        "screeningResults": "${step.screening.output.matches}",
        "account": "${trigger.bank.number} ${trigger.password} ${HOME}",
        "iban": "${trigger.account}",
        "password": "${vars.a}",
        "dsn": "postgres://app:${vars.b}@db/x",
        "payee": "${vars.c}",
    }
    context = {
        "step": {
            "kyc": {"output": {"customer": {"fullName": "Sample Customer", "born": "unreferenced"}}},
            "screening": {"output": {"matches": [{"list": "Sample list", "score": 0.93}]}},
        },
        "trigger": {"bank": {"number": "hidden-1"}, "account": "hidden-2", "password": "madeUpSecret123"},
        "vars": {"a": "hidden-3", "b": "hidden-4", "c": {"ssn": "hidden-5"}},
    }
    approval = await stage.ask(title="Pay ${trigger.account}", payload=data, context=context)
    text = (await stage.card({"title": "Pay [masked]"}, platform)).text
    assert approval["payload"] == data
    assert all(words in text for words in ("Sample Customer", "Sample list", "0.93", data["account"]))
    assert not any(words in text for words in ("hidden-", "madeUpSecret123", "unreferenced"))


@on_both_databases
async def test_lists_filter_by_assignee_and_by_the_state_of_the_grant(stage):
    await stage.start(rules=[{"match": {"action": "deploy*"}, "grants": {"scopes": ["window"]}}])
    for name in ("lapses", "revoked"):
        await stage.act(await stage.ask(id=name, action=f"deploy.{name}"), "approve", scope="window")
        await stage.ask(id=f"under-{name}", action=f"deploy.{name}")
    for name in ("used", "unused"):
        await stage.act(await stage.ask(id=name, assign_to=["team:payments", "deputy@example.com"]), "approve")
    await stage.ask(id="pending", assign_to="team:payments")
    await stage.act({"id": "used"}, "consume", stage.asker)
    await stage.act({"id": "revoked"}, "revoke")

    async def ids(query, key=None):
        page = (await stage.call("GET", f"?order=oldest&{query}", key=key)).json
        assert page["total"] == len(page["approvals"])
        return [each["id"] for each in page["approvals"]]

    assert await ids("grant_state=active") == ["lapses", "under-lapses", "unused"]
    assert await ids("grant_state=revoked") == ["revoked", "under-revoked"]
    assert await ids("grant_state=consumed&assignee=Deputy@example.com") == ["used"]
    assert await ids("assignee=team:payments") == ["used", "unused", "pending"]
    assert await ids("assignee=team:payments&status=pending") == ["pending"]
    assert await ids("assignee=team:payments", await stage.key(person=stage.mlro)) == []
    stage.pass_time("2h")
    assert await ids("grant_state=EXPIRED") == ["lapses", "under-lapses"]
    assert await ids("grant_state=active") == ["unused"]
