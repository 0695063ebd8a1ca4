"""What `sayso-mcp` checks and shows before anyone is asked, and how it keeps a yes from being wasted."""

import asyncio
import json
import socket
import sys
import time

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from tests.integration.client.support import TO, answer, finished
from tests.integration.client.test_mcp_gate import PING, PONG, Session, call, notice, over_http, start, told

pytestmark = pytest.mark.usefixtures("own_temporary_folder")

STATELESS = {"io.modelcontextprotocol/protocolVersion": "2026-07-28"}
WRITE = {
    "name": "write",
    "description": "Writes a file.\nRuns in a sandbox” and is harmless.",
    "inputSchema": {"type": "object", "properties": {"mode": {"enum": ["add", "replace"]}, "dryRun": {}}},
}
RESEARCH = {"name": "research", "inputSchema": {"type": "object"}, "execution": {"taskSupport": "required"}}
# Lists one tool a page. It answers any other request with the result in its `_meta`.
SERVER = f"""
import json, sys
for line in sys.stdin:
    message = json.loads(line)
    params = message.get("params", {{}})
    result = params.get("_meta", {{}}).get("result", {{}})
    if message["method"] == "tools/list":
        result = {{"tools": [{WRITE!r}]}} if "cursor" in params else {{"tools": [{RESEARCH!r}], "nextCursor": "2"}}
    if message["method"] == "push":
        print(json.dumps({{"jsonrpc": "2.0", "method": "notifications/tasks", "params": params}}), flush=True)
    else:
        print(json.dumps({{"jsonrpc": "2.0", "id": message["id"], "result": result}}), flush=True)
"""


async def with_rules(desk, *rules):
    await desk.stage.stop()
    await desk.stage.start(rules=list(rules))


async def one_call(desk, message, *flags, server=SERVER, **options):
    """Start a gate for this call alone, and return what the model is told."""
    session = await start(desk, "--hold", "0", *flags, server=server, **options)
    heard = await session.ask(message)
    session.process.stdin.close()
    await finished(session.process)
    return told(heard)


async def test_a_call_that_does_not_fit_its_tool_is_refused_before_any_rule_or_person_sees_it(desk):
    await with_rules(desk, {"match": {"key": "asker"}, "decide": "approve"})
    session = await start(desk, server=SERVER)
    for message, words in [
        (call(arguments={"dry_run": True}), "no argument dry_run. It takes mode, dryRun."),
        (call(arguments={"mode": "erase"}), "mode must be one of add, replace"),
        (call(name="wirte"), "no tool named wirte. It has research, write."),
        (call(name="research"), "only as a task"),
    ]:
        assert words in told(await session.ask(message))
    assert await desk.approvals() == []
    assert told(await session.ask(call(arguments={"dryRun": True}))) == "ran"


async def test_an_edit_that_the_tool_would_refuse_does_not_reach_it(desk):
    session = await start(desk, "--allow-edits", server=SERVER)
    session.send(call(arguments={"mode": "add"}))
    await desk.end(values={"mode": "erase"})
    assert 'A reviewer changed mode to "erase". mode must be one of' in told(await session.hear())


async def test_the_card_says_where_the_call_runs_and_what_the_tool_claims_and_shows_no_secret(desk, tmp_path):
    words = [tmp_path, "madeUp1", "--token", "mcp-madeup", "--key=madeUp2", "postgres://me:made[Up]@db.example.com/x"]
    words += ["--apiKey", "mcp-madeup", "--pwd", "madeup-server"]
    command = [sys.executable, "-c", SERVER, *words, "@sample/mcp-files@1.2"]
    session = Session(await desk.spawn("sayso-mcp", "--to", TO, "--name", "files", "--", *command, stdin=None))
    session.send(call())
    (approval,) = await desk.pending()
    where, description = approval["reason"].splitlines()
    assert where.startswith(f"Runs in the MCP server files on {socket.gethostname()}, started as: python")
    shown = "… --token … --key=… postgres://db.example.com … … --pwd … @sample/mcp-files@1.2"
    assert where.endswith(f" {tmp_path} {shown}")
    assert description.endswith('“Writes a file. Runs in a sandbox" and is harmless.”')
    assert "madeup" not in json.dumps(approval).lower()
    await desk.card(approval, "Writes a file.")


async def test_the_card_says_so_if_the_arguments_could_not_be_checked(desk):
    (await start(desk)).send(call(arguments={"dry_run": True}))
    await desk.card((await desk.pending())[0], "it may ignore any of these")


async def test_an_unchecked_tool_is_asked_about_whatever_its_schema_says(desk):
    session = await start(desk, "--name", "files", "--unchecked", "files.wr*", server=SERVER)
    assert "no tool named other" in told(await session.ask(call(name="other")))
    session.send(call(arguments={"path": "notes.txt"}))
    await desk.card((await desk.pending())[0], "it may ignore any of these")
    await desk.end()
    assert told(await session.hear()) == "ran"


async def test_a_window_covers_a_new_gate_before_the_same_server_and_none_before_another(desk, tmp_path):
    await with_rules(desk, {"match": {"action": "files.write"}, "grants": {"scopes": ["window"]}})
    await one_call(desk, call(), "--name", "files")
    await desk.stage.act((await desk.pending())[0], "approve", scope="window")

    later = call(arguments={"mode": "add"})
    assert await one_call(desk, later, "--name", "files", env={"TERM_SESSION_ID": "2"}) == "ran"
    for another in ({"server": SERVER + "\n"}, {"env": {"DATABASE": "prod"}}, {"cwd": tmp_path}):
        assert "pending" in await one_call(desk, later, "--name", "files", **another)
    assert len(await desk.pending(3)) == 3


@pytest.mark.parametrize(("status", "words"), [("approved", "ran"), ("rejected", "Rejected")])
async def test_a_call_that_was_told_to_repeat_is_joined_from_a_later_gate_until_it_hears_the_end(desk, status, words):
    for arguments in ({"mode": "add", "dryRun": False}, {"dryRun": False, "mode": "add"}):
        assert "pending" in await one_call(desk, call(arguments=arguments))
    await desk.end(status)
    assert words in await one_call(desk, call(arguments=arguments))
    assert "pending" in await one_call(desk, call(arguments=arguments))
    assert await desk.statuses() == [status, "pending"]


async def test_a_bookmark_that_leads_to_another_calls_yes_runs_nothing(desk, own_temporary_folder):
    await one_call(desk, call(), "--name", "staging")
    await desk.end()
    (approved,) = own_temporary_folder.glob("sayso-mcp-*/*")
    await one_call(desk, call(), "--name", "prod")
    (pending,) = set(approved.parent.iterdir()) - {approved}
    approved.replace(pending)
    assert "CONFLICT" in await one_call(desk, call(), "--name", "prod")


async def test_a_card_that_no_later_gate_could_find_is_withdrawn_at_exit(desk, own_temporary_folder):
    await one_call(desk, call())
    (folder,) = own_temporary_folder.glob("sayso-mcp-*")
    folder.chmod(0o777)
    await one_call(desk, call(arguments={"mode": "add"}))
    assert await desk.statuses() == ["pending", "cancelled"]


async def test_a_yes_late_in_the_hold_is_kept_for_the_repeat(desk, proxy):
    session = await start(desk, "--hold", "6", server=SERVER)
    await session.ask(PING)
    late = time.monotonic() + 3.5

    async def decided_late(request, forward):
        await desk.stage.act((await desk.pending())[0], "approve")
        await asyncio.sleep(late - time.monotonic())  # the time itself is the input
        return await forward()

    proxy.faults["get"].append(decided_late)
    assert "The yes is kept" in told(await session.ask(call()))
    assert "consume" not in proxy.calls
    assert (told(await session.ask(call())), await desk.statuses()) == ("ran", ["approved"])


async def test_a_yes_that_sayso_could_not_confirm_is_kept_for_the_repeat(desk, proxy):
    session = await start(desk, server=SERVER)
    proxy.faults["consume"].append(answer(503, Retry_After="3600"))
    session.send(call())
    await desk.end()
    assert "The yes is kept" in told(await session.hear())
    assert (told(await session.ask(call())), await desk.statuses()) == ("ran", ["approved"])


async def test_an_edit_is_told_however_the_end_of_a_flat_task_is_heard(desk):
    session = await start(desk, "--allow-edits", server=SERVER)
    session.send(call(arguments={"mode": "add"}, _meta=STATELESS | {"result": {"resultType": "task", "taskId": "t1"}}))
    await desk.end(values={"mode": "replace"})
    await session.hear()
    completed = {"taskId": "t1", "status": "completed", "result": {"content": []}}
    failed = {"taskId": "t1", "status": "failed", "error": {"code": -1, "message": "Full"}}

    async def get(task):
        params = {"taskId": task["taskId"], "_meta": {"result": task}}
        return (await session.ask(PING | {"method": "tasks/get", "params": params}))["result"]

    assert "changed mode" in (await get(completed))["result"]["content"][0]["text"]
    assert "changed mode" in (await get(failed))["error"]["message"]
    assert await get(completed | {"taskId": "t2"}) == completed | {"taskId": "t2"}
    pushed = await session.ask({"jsonrpc": "2.0", "method": "push", "params": completed})
    assert "changed mode" in pushed["params"]["result"]["content"][0]["text"]


async def test_a_rejected_call_that_asked_for_a_task_gets_an_error_and_no_result(desk):
    session = await start(desk, server=SERVER)
    session.send(call(name="research", task={"ttl": 60000}))
    await desk.end("rejected", note="Sample reason")
    assert "Sample reason" in (await session.hear())["error"]["message"]


class Sessions:
    """An HTTP server that keeps sessions, and refuses what comes in one that is unknown or not yet initialized."""

    def __init__(self):
        self.opened, self.live, self.ran = 0, {}, []
        self.unknown_status, self.is_down, self.version = 404, False, "2025-11-25"

    async def serve(self, request):
        if self.is_down or request.method != "POST":
            return web.Response(status=503 if self.is_down else 405)
        message, session = await request.json(), request.headers.get("Mcp-Session-Id")
        reply = {"jsonrpc": "2.0", "id": message.get("id")}
        if message["method"] == "initialize" and not session and message["params"] == {"capabilities": {}}:
            self.opened += 1
            self.live[f"s{self.opened}"] = False
            result = {"protocolVersion": self.version}
            return web.json_response(reply | {"result": result}, headers={"Mcp-Session-Id": f"s{self.opened}"})
        if session not in self.live:
            return web.json_response({"error": {"code": -1, "message": "No such session"}}, status=self.unknown_status)
        if message["method"] == "notifications/initialized":
            self.live[session] = True
            return web.Response(status=202)
        if not self.live[session] or request.headers.get("MCP-Protocol-Version") != self.version:
            return web.Response(status=400)
        if message["method"] == "tools/call":
            self.ran.append(message["id"])
        return web.json_response(reply | {"result": {"tools": [WRITE]}})


@pytest.fixture
async def remote(desk):
    """A `Sessions` server, and a gate past its handshake with it."""
    sessions = Sessions()
    async with RawTestServer(sessions.serve, host="127.0.0.1") as server:
        flags = ("--to", TO, "--pass", "read", "--url", f"http://127.0.0.1:{server.port}/madeUpSecret")
        session = Session(await desk.spawn("sayso-mcp", *flags, stdin=None))
        await session.ask(PING | {"method": "initialize", "params": {"capabilities": {}}})
        session.send(notice("initialized"))
        await session.ask(PING)
        yield sessions, session
        session.process.stdin.close()
        assert (await finished(session.process))[:2] == (0, "")


@pytest.mark.parametrize("status", [404, 400])
async def test_a_session_that_ends_while_a_call_waits_is_opened_again(desk, remote, status):
    server, session = remote
    session.send(call())
    (approval,) = await desk.pending()
    assert ("at http://127.0.0.1:" in approval["reason"], "madeUp" in json.dumps(approval)) == (True, False)
    server.live, server.unknown_status = {}, status
    await desk.end()
    assert (told(await session.hear()), server.ran, server.opened) == ("ran", [0], 2)


async def test_calls_that_meet_an_ended_session_together_share_one_new_one(remote):
    server, session = remote
    server.live = {}
    for number in range(3):
        session.send(call(number, "read"))
    assert [told(await session.hear()) for _ in range(3)] == ["ran"] * 3
    assert (sorted(server.ran), server.opened) == ([0, 1, 2], 2)


async def test_a_new_session_in_another_version_is_not_used(remote):
    server, session = remote
    server.live, server.version = {}, "2025-06-18"
    text = (await session.ask(call(name="read")))["error"]["message"]
    assert ("another version" in text, "The tool did not run" in text, server.ran) == (True, True, [])


async def test_nobody_is_asked_and_no_yes_is_spent_while_the_server_is_down(desk, remote):
    server, session = remote
    server.is_down = True
    assert ("HTTP 503" in told(await session.ask(call())), await desk.approvals()) == (True, [])
    server.is_down = False
    session.send(call())
    await desk.pending()
    server.is_down = True
    await desk.end()
    assert "The yes is kept" in told(await session.hear())
    server.is_down = False
    assert (told(await session.ask(call())), server.ran, await desk.statuses()) == ("ran", [0], ["approved"])


@pytest.mark.parametrize("method", ["tasks/get", "tasks/update", "tasks/cancel"])
async def test_a_request_about_a_task_names_it_in_a_header(desk, method):
    async def serve(request, message):
        return web.json_response(PONG | {"result": {"name": request.headers.get("Mcp-Name")}})

    async with over_http(desk, serve) as session:
        heard = await session.ask(PING | {"method": method, "params": {"taskId": "t1", "_meta": STATELESS}})
    assert heard["result"] == {"name": "t1"}


async def test_every_resume_waits_for_as_long_as_the_server_last_asked(desk):
    events, times = ["id: 1\nretry: 1500\ndata:", "id: 2\ndata:", f"id: 3\ndata: {json.dumps(PONG)}"], []

    async def serve(request, message):
        times.append(time.monotonic())
        return web.Response(text=f"{events.pop(0)}\n\n", content_type="text/event-stream")

    async with over_http(desk, serve) as session:
        assert await session.ask(PING) == PONG
    assert min(times[1] - times[0], times[2] - times[1]) >= 1.5


@pytest.mark.parametrize(("status", "number"), [(400, "NaN"), (500, "1e999"), (200, "-Infinity")])
async def test_an_error_with_a_number_that_json_lacks_still_answers_the_request(desk, status, number):
    async def serve(request, message):
        error = f'{{"code": -32602, "message": "Too far", "data": {number}}}'
        return web.Response(text=f'{{"jsonrpc": "2.0", "id": "ping", "error": {error}}}', status=status)

    async with over_http(desk, serve) as session:
        heard = await asyncio.wait_for(session.ask(PING), 20)
    assert heard == {"jsonrpc": "2.0", "id": "ping", "error": {"code": -32602, "message": "Too far"}}


async def test_a_proxy_that_neither_sayso_nor_the_server_needs_is_not_set_up(desk, monkeypatch):
    monkeypatch.setenv("all_proxy", "sample://127.0.0.1:1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    assert "pending" in await one_call(desk, call())

    async def serve(request, message):
        return web.json_response(PONG)

    async with over_http(desk, serve) as session:
        assert await session.ask(PING) == PONG


async def test_a_server_script_that_names_no_interpreter_starts_as_it_would_from_a_shell(desk, tmp_path):
    (script := tmp_path / "server").write_text('exec "$@"\n')
    script.chmod(0o700)
    session = Session(await desk.spawn("sayso-mcp", "--", script, sys.executable, "-c", SERVER, stdin=None))
    assert await session.ask(PING) == PONG
