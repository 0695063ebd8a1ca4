"""`sayso-mcp`, line by line. tests/mcp_gate has it between the official client and real servers."""

import asyncio
import json
import os
import signal
import sys
from contextlib import asynccontextmanager
from datetime import timedelta
from pathlib import Path

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from tests.integration.client.support import TO, answer, blocks, finished, lose_reply
from tests.support.stage import eventually, free_port

# Says back each line that it is given, read as Python's own SDK reads them.
ECHO = """
import json, sys
only_reads = True
for line in sys.stdin:
    message = json.loads(line)
    tools = [{"name": "look", "annotations": {"readOnlyHint": only_reads}}]
    result = {"got": line, "tools": tools} | message.get("params", {}).get("_meta", {}).get("result", {})
    if message.get("method") == "change":
        only_reads = False
        print(json.dumps({"jsonrpc": "2.0", "method": "notifications/tools/list_changed"}))
    print(json.dumps({"jsonrpc": "2.0", "id": message.get("id"), "result": result}), flush=True)
"""
PING = {"jsonrpc": "2.0", "id": "ping", "method": "ping"}
PONG = {"jsonrpc": "2.0", "id": "ping", "result": {}}


pytestmark = pytest.mark.usefixtures("own_temporary_folder")


class Session:
    def __init__(self, process):
        self.process = process

    def send(self, message):
        self.process.stdin.write((message if isinstance(message, bytes) else json.dumps(message).encode()) + b"\n")

    async def hear(self):
        return json.loads(await self.process.stdout.readline())

    async def ask(self, message):
        self.send(message)
        return await self.hear()


async def start(desk, *flags, server=ECHO, **options):
    return Session(
        await desk.spawn("sayso-mcp", "--to", TO, *flags, "--", sys.executable, "-c", server, stdin=None, **options)
    )


def call(request_id=0, name="write", **params):
    return {
        "jsonrpc": "2.0",
        "id": request_id,
        "method": "tools/call",
        "params": {"name": name, "arguments": {}} | params,
    }


def told(message):
    return message["result"]["content"][0]["text"] if message["result"].get("isError") else "ran"


async def test_a_line_that_cannot_be_judged_is_refused_and_never_forwarded(desk):
    session, whole = await start(desk, "--pass", "read"), json.dumps(call(name="read")).encode()
    for line in (
        b"not JSON",
        b"\xff" + whole,
        b"[%s]" % whole,
        whole + whole,
        whole.replace(b'"name"', b'"name": "write", "name"'),
        whole.replace(b'"name"', b'"Name": "write", "name"'),
        whole.replace(b'"method"', b'"Method"'),
        whole.replace(b"tools/call", b"Tools/Call "),
        whole.replace(b'"id": 0, ', b""),
        whole.replace(b'"id": 0', b'"id": null'),
        whole.replace(b"{}", b'"{}"'),
        whole.replace(b"{}", b'{"n": NaN}'),
        whole.replace(b'"read"', b'"read "'),
    ):
        assert "did not pass this on" in (await session.ask(line))["error"]["message"], line
    hidden = b'{"id": 1, "method": "ping", "x":\r%s\r}' % json.dumps(call(2)).encode()
    assert (await session.ask(hidden))["id"] == 1
    odd = b'{ "id":7,"method":"new/thing","params":{"n":1.10,"s":"\\u00e9 \xc3\xa9"}}'
    assert (await session.ask(odd))["result"]["got"] == odd.decode() + "\n"
    assert await desk.approvals() == []


async def test_rules_decide_and_hints_count_only_where_a_rule_trusts_them(desk):
    await desk.stage.stop()
    reads = {"match": {"key": "asker", "action": "files.*"}, "when": "context.hints.readOnlyHint", "decide": "approve"}
    await desk.stage.start(rules=[{"match": {"action": "files.drop"}, "decide": "reject", "message": "Never"}, reads])
    session = await start(desk, "--name", "files", "--hold", "0")
    assert "Never" in told(await session.ask(call(name="drop")))
    assert "pending" in told(await session.ask(call(name="write")))

    for number in range(3):
        session.send(call(number, "look"))
    assert [told(await session.hear()) for _ in range(3)] == ["ran"] * 3

    await session.ask(PING | {"method": "change"})
    await session.hear()
    assert "pending" in told(await session.ask(call(name="look")))


async def test_of_two_identical_calls_that_wait_the_latest_gets_the_one_yes(desk):
    session = await start(desk)
    session.send(call(1))
    await desk.pending()
    assert "still in use" in (await session.ask(call(1, "other")))["error"]["message"]
    session.send(call("1"))
    await session.ask(PING)
    await desk.end()
    answers = {each["id"]: told(each) for each in [await session.hear(), await session.hear()]}
    assert (answers["1"], "went to that one" in answers[1], await desk.statuses()) == ("ran", True, ["approved"])


async def test_only_the_state_that_the_server_gave_lets_a_call_go_on_and_only_once(desk):
    session = await start(desk, "--hold", "0")
    first = call(_meta={"result": {"resultType": "input_required", "requestState": "sample"}})
    await session.ask(first)
    await desk.end()
    assert told(await session.ask(first)) == "ran"
    others = (call(requestState="made up"), call(requestState="sample", arguments={"n": 2}))
    assert ["pending" in told(await session.ask(each)) for each in others] == [True, True]
    assert told(await session.ask(call(requestState="sample"))) == "ran"
    assert "pending" in told(await session.ask(call(requestState="sample")))


async def test_it_fails_closed_and_says_which_way(desk, proxy):
    nowhere = await start(desk, "--hold", "0", env={"SAYSO_URL": f"http://127.0.0.1:{free_port()}"})
    nowhere.send(call())
    session = await start(desk, "--hold", "0")
    proxy.faults["create"].append(answer(200, "Sign in"))
    assert "not answer with approval" in told(await session.ask(call()))
    direct = await start(desk, env={"SAYSO_URL": desk.stage.url})
    assert "TOO_LARGE" in told(await direct.ask(call(arguments={"text": "x" * 1_100_000})))
    await session.ask(call())
    await desk.end()
    proxy.faults["consume"].append(lose_reply)
    assert "can no longer be used" in told(await session.ask(call()))
    assert "Sayso is unreachable" in told(await nowhere.hear())


@pytest.mark.parametrize("how", ["its input closes", "SIGTERM", "the server dies"])
async def test_on_exit_nothing_is_left_pending_or_running(desk, how):
    stubborn = """
import os, signal, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
if helper := os.fork():
    print([os.getpid(), helper], flush=True)
time.sleep(600)
"""
    session = await start(desk, server=stubborn)
    pids = await session.hear()
    session.send(call())
    await desk.pending()
    if how == "its input closes":
        session.process.stdin.close()
    else:
        os.kill(*((session.process.pid, signal.SIGTERM) if how == "SIGTERM" else (pids[0], signal.SIGKILL)))

    assert "The tool did not run" in (await session.hear())["error"]["message"]
    assert (await finished(session.process))[0] == (how == "the server dies")
    assert await desk.statuses() == ["cancelled"]
    await eventually(lambda: not any(map(is_running, pids)))


async def test_a_client_that_stops_reading_does_not_keep_it_from_cleaning_up(desk):
    floods = "import os, sys, time; print(os.getpid(), file=sys.stderr); print('x' * 3_000_000); time.sleep(600)"
    session = await start(desk, server=floods)
    pid = int(await session.process.stderr.readline())
    session.send(call())
    await desk.pending()
    session.process.stdin.close()
    await eventually(lambda: not is_running(pid) and not is_running(session.process.pid))
    assert await desk.statuses() == ["cancelled"]
    await finished(session.process)


@pytest.mark.parametrize("repeats", [1, 2])
async def test_a_yes_that_nobody_came_back_for_lapses(desk, repeats):
    desk.stage.skew = -timedelta(days=2)
    session = await start(desk, "--hold", "0")
    await session.ask(call())
    await desk.end()
    session.send(b"\n".join(json.dumps(call(number)).encode() for number in range(repeats)))
    assert ["has lapsed" in told(await session.hear()) for _ in range(repeats)] == [True] * repeats
    assert "pending" in told(await session.ask(call()))


async def test_an_edit_is_told_with_the_result_of_a_task(desk):
    session = await start(desk, "--allow-edits")
    session.send(call(arguments={"topic": "cats"}, _meta={"result": {"task": {"taskId": "t1"}}}))
    await desk.end(values={"topic": "dogs"})
    await session.hear()
    params = {"taskId": "t1", "_meta": {"result": {"content": []}}}
    fetched = await session.ask(PING | {"method": "tasks/result", "params": params})
    assert 'changed topic to "dogs"' in fetched["result"]["content"][0]["text"]


async def test_over_http_it_follows_a_slash_sends_its_header_and_resumes_a_stream_that_keeps_breaking(desk):
    posts = []

    async def serve(request):
        if request.path == "/mcp":
            return web.Response(status=307, headers={"Location": "/mcp/"})
        if request.headers.get("Authorization") != "Bearer sample":
            return web.Response(status=401)
        message = await request.json() if request.method == "POST" else {}
        if message.get("method") == "tools/list":
            return web.json_response(PONG | {"id": message["id"]})
        posts.extend([message] if message else [])
        if len(posts) == 1:
            return web.json_response({"jsonrpc": "2.0", "id": "ping", "result": {}}, headers={"Mcp-Session-Id": "s1"})
        stream = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        await stream.prepare(request)
        number = int(request.headers.get("Last-Event-ID", 0)) + 1
        message = {"id": 0, "result": {}} if number == 6 else {"method": "notifications/message"}
        await stream.write(f"id: {number}\nretry: 10\ndata: {json.dumps({'jsonrpc': '2.0'} | message)}\n\n".encode())
        request.transport.close()
        return stream

    async with RawTestServer(serve, host="127.0.0.1") as server:
        flags = ("--to", TO, "--url", f"http://127.0.0.1:{server.port}/mcp", "--header", "Authorization: Bearer ${T}")
        session = Session(await desk.spawn("sayso-mcp", *flags, stdin=None, env={"T": "sample"}))
        await session.ask(PING | {"method": "initialize"})
        session.send(call())
        await desk.end()
        assert ["result" in await session.hear() for _ in range(6)] == [False] * 5 + [True]
    assert [each["method"] for each in posts] == ["initialize", "tools/call"]


@asynccontextmanager
async def over_http(desk, serve, url="http://{}/mcp"):
    """A session past its handshake. `serve` gets each later request, with its message if it has one."""

    async def handle(request):
        message = await request.json() if request.method == "POST" else {}
        if message.get("method") == "initialize" or request.method == "DELETE":
            return web.json_response(PONG, headers={"Mcp-Session-Id": "s1"})
        return await serve(request, message)

    async with RawTestServer(handle, host="127.0.0.1") as server:
        flags = ("--pass", "*", "--url", url.format(f"127.0.0.1:{server.port}"))
        session = Session(await desk.spawn("sayso-mcp", *flags, stdin=None))
        await session.ask(PING | {"method": "initialize"})
        yield session
        session.process.stdin.close()
        await finished(session.process)


def event(number, message=None):
    data = json.dumps(message) if message else ""
    return web.Response(text=f"id: {number}\nretry: 10\ndata: {data}\n\n", content_type="text/event-stream")


def notice(name, **params):
    return {"jsonrpc": "2.0", "method": f"notifications/{name}", "params": params}


@pytest.mark.parametrize(
    ("statuses", "words"), [([502, 503], None), ([429, 502, 503], "HTTP 503"), ([404], "HTTP 404")]
)
async def test_a_call_is_resumed_through_passing_statuses_and_its_error_names_the_last(desk, statuses, words):
    left = list(statuses)

    async def serve(request, message):
        if message or not left:
            return event(1) if message else event(2, PONG | {"id": 0})
        status = left.pop(0)
        return web.json_response({"error": {"code": -1, "message": "Busy"}} if status == 502 else {}, status=status)

    async with over_http(desk, serve) as session:
        heard = await session.ask(call())
    assert words in heard["error"]["message"] if words else "result" in heard
    assert left == []


async def test_the_listening_stream_outlasts_a_passing_status(desk):
    replies = [event(1), web.Response(status=502), event(2, notice("message"))]

    async def serve(request, message):
        return web.Response(status=202) if message else replies.pop(0) if replies else web.Response(status=405)

    async with over_http(desk, serve) as session:
        assert await session.ask(notice("initialized")) == notice("message")


async def test_a_call_that_is_cancelled_in_the_queue_never_goes_out(desk):
    methods, release = [], asyncio.Event()

    async def serve(request, message):
        methods.append(message["method"])
        await release.wait()
        return web.json_response(PONG) if "id" in message else web.Response(status=202)

    async with over_http(desk, serve) as session:
        for message in (notice("roots/list_changed"), call(), notice("cancelled", requestId=0)):
            session.send(message)
        await session.ask(b"not JSON")  # answered by the gate, so it has read the rest
        release.set()
        await session.ask(PING)
    assert methods == ["notifications/roots/list_changed", "notifications/cancelled", "ping"]


async def test_a_cancelled_call_is_no_longer_resumed_and_the_server_is_told(desk):
    methods, resumed = [], []

    async def serve(request, message):
        if not message:
            resumed.append(request)
            await eventually(lambda: request.transport is None)
        methods.append(message.get("method"))
        return event(1) if message.get("method") == "tools/call" else web.Response(status=202)

    async with over_http(desk, serve) as session:
        session.send(call())
        await eventually(lambda: resumed)
        session.send(notice("cancelled", requestId=0))
        await eventually(lambda: resumed[0].transport is None and "notifications/cancelled" in methods)
    assert len(resumed) == 1


async def test_a_stateless_call_is_cancelled_only_by_closing_its_stream(desk):
    requests = []

    async def serve(request, message):
        requests.append(request)
        await eventually(lambda: requests[0].transport is None)
        return web.json_response(PONG)

    async with over_http(desk, serve) as session:
        session.send(call(_meta={"io.modelcontextprotocol/protocolVersion": "2026-07-28"}))
        await eventually(lambda: requests)
        session.send(notice("cancelled", requestId=0))
        assert await session.ask(PING) == PONG
    assert len(requests) == 2


async def test_a_redirect_keeps_the_account_within_the_origin_and_an_error_tells_no_secret(desk):
    redirects = [(302, "?key=madeUp3"), (307, "https://{}/madeUp2/"), (307, "http://{}/madeUp2/")]

    async def serve(request, message):
        if redirects:
            status, location = redirects.pop(0)
            return web.Response(status=status, headers={"Location": location.format(request.host)})
        return web.json_response(PONG) if "Authorization" in request.headers else web.Response(status=401)

    async with over_http(desk, serve, "http://sample:madeUp1@{}/madeUp2") as session:
        for scheme in ("http", "https"):
            text = (await session.ask(PING))["error"]["message"]
            assert (f" {scheme}://127.0.0.1:" in text, "madeUp" in text) == (True, False)
        assert await session.ask(PING) == PONG


def is_running(pid):
    try:
        os.kill(pid, 0)
        return not (stat := Path(f"/proc/{pid}/stat")).exists() or ") Z " not in stat.read_text()
    except OSError:
        return False


@pytest.mark.parametrize(
    ("arguments", "env", "code", "words"),
    [
        ([], {}, 2, "give either"),
        (["--url", "mcp.example.com"], {}, 2, "in full"),
        (["--url", "http://127.0.0.1:PORT/mcp"], {}, 2, "in full"),
        (["--url", "http://127.0.0.1:1", "--header", "A: ${SAMPLE_UNSET}"], {}, 2, "SAMPLE_UNSET"),
        (["--hold", "1m", "--", "true"], {}, 2, "--hold: write a number of seconds"),
        (["--hold", "nan", "--", "true"], {}, 2, "--hold: write a number of seconds"),
        (["--", "no-such-sample-command"], {}, 127, "Cannot start"),
        (["--", "true"], {"http_proxy": "sample://127.0.0.1", "no_proxy": ""}, 1, "HTTP_PROXY cannot be used"),
        (["--url", "https://127.0.0.1:1"], {"SSL_CERT_FILE": "/no/such/sample.pem"}, 1, "Check SSL_CERT_FILE"),
        (["--", "true"], {"SAYSO_API_KEY": ""}, 1, "Set SAYSO_API_KEY"),
    ],
)
async def test_a_wrong_start_says_what_to_change(desk, arguments, env, code, words):
    found, out, err = await finished(await desk.spawn("sayso-mcp", *arguments, env=env))
    assert (found, out, words in err) == (code, "", True)


@pytest.mark.parametrize("settings", blocks("mcp-gate.md", "json"))
async def test_the_settings_in_the_manual_start_the_gate(desk, settings):
    ((server,),) = (each.values() for each in json.loads(settings).values())
    flags = server["args"][: server["args"].index("--")]
    session = Session(await desk.spawn(server["command"], *flags, "--", sys.executable, "-c", ECHO, stdin=None))
    session.send(call())
    assert (await desk.end())["action"] == "files.write"
    assert told(await session.hear()) == "ran"
