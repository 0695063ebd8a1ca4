"""Nothing that a caller sends or lists holds the event loop, the writer, or much memory."""

import asyncio
import difflib
import json
import resource
import threading
from dataclasses import replace

import pytest

from bot.domain.approvals import repeats
from bot.domain.common import payload
from bot.http import bodies
from store import approvals
from store.tables import incomplete_approvals
from tests.support.footprint import needs_proc, peak_above_idle
from tests.support.stage import eventually, on_both_databases

pytestmark = pytest.mark.exhaustive

TEXT = {"log": "0123456789 " * 90_000}
ROWS = {"rows": [{"n": n} for n in range(70_000)]}
MOST_MEBIBYTES = 100


@pytest.fixture
def threads_of(monkeypatch):
    """The names of the threads on which a function is called with something large."""

    def watch(module, name):
        real, threads = getattr(module, name), []

        def watched(first, *others):
            if len(repr(first)) > 100_000:
                threads.append(threading.current_thread().name.partition("_")[0])
            return real(first, *others)

        monkeypatch.setattr(module, name, watched)
        return threads

    return watch


async def spawn_capped(stage, **settings):
    """Past the cap on processor time, the process is killed and the test fails."""
    process = await stage.spawn(stderr=asyncio.subprocess.DEVNULL, **settings)
    resource.prlimit(process.pid, resource.RLIMIT_CPU, (60, 60))
    return process


async def unfinished_body(stage, path, sent):
    reader, writer = await asyncio.open_connection("127.0.0.1", stage.port)
    writer.write(f"POST {path} HTTP/1.1\r\nHost: sayso\r\nContent-Length: {1 << 20}\r\n\r\n".encode() + b"x" * sent)
    await writer.drain()
    return reader, writer


@needs_proc
@pytest.mark.parametrize(
    ("when", "sent"),
    [
        ("payload.price * payload.quantity > 1000", {"price": "5", "quantity": 2_000_000_000}),
        ("payload.base ** payload.years > 1000", {"base": 99, "years": 2_000_000_000}),
        ("payload.to | select('in', payload.blocked) | list", {"to": ["a"] * 50_000, "blocked": ["b"] * 50_000}),
    ],
)
async def test_a_condition_that_would_cost_too_much_is_refused(stage, when, sent):
    process = await spawn_capped(stage, rules=[{"when": when, "quorum": 2}])
    peak = peak_above_idle(process)
    answer = await stage.try_ask(payload=sent)
    assert (answer.status, answer.json["field"], peak() < MOST_MEBIBYTES) == (400, "payload", True)


async def test_suggesting_a_key_compares_only_a_few_short_ones(sayso, monkeypatch):
    compared, real = [], difflib.SequenceMatcher.ratio
    monkeypatch.setattr(difflib.SequenceMatcher, "ratio", lambda m: compared.append(len(m.a) * len(m.b)) or real(m))
    context = {f"{n:03}" + "ab" * 48: 1 for n in range(100)}
    answer = await sayso.try_ask(title="${" + "ab" * 100 + "}", context=context)
    assert (answer.status, "Did you mean" in answer.text) == (400, True)
    assert 0 < sum(compared) < 50_000


async def test_twenty_conditions_parse_a_large_payload_once_and_nothing_parses_it_on_the_loop(stage, threads_of):
    await stage.start(rules=[{"when": f"payload.rows | length == {n}", "quorum": 2} for n in range(20)])
    for_rules, others = threads_of(payload, "load_plain"), threads_of(payload, "load")
    await stage.cards(await stage.ask(payload=ROWS))
    assert for_rules == ["large"]
    assert set(others) == {"large"}


@pytest.mark.parametrize("has_fingerprint", [True, False], ids=["stored now", "stored by the first release"])
async def test_a_repeat_with_a_large_context_is_not_hashed_in_a_transaction(sayso, threads_of, has_fingerprint):
    request = {"id": "large", "title": "Sample", "context": TEXT}
    await sayso.ask(**request)

    def forget_fingerprint(db):
        stored = approvals.by_id(db, "default", "large")
        approvals.save(db, stored, replace(stored, fingerprint=None))
        db.execute(incomplete_approvals.insert(), {"uid": stored.uid, "lacks_policy_origin": False})

    threads = threads_of(repeats, "fingerprint")
    if not has_fingerprint:
        await sayso.stop()
        await sayso.database.write(forget_fingerprint)
        await sayso.start()
    assert (await sayso.try_ask(**request)).status == 200
    assert (await sayso.try_ask(**request | {"context": 1})).status == 409
    assert set(threads) == {"large"}


@on_both_databases
async def test_a_click_that_outlasts_slack_does_not_claim_that_nothing_was_recorded(sayso):
    approval = await sayso.ask()
    form = (await sayso.slack.click(sayso.mlro, card := await sayso.card(approval), "Approve")).dialog
    release = threading.Event()
    holding = asyncio.ensure_future(sayso.api.state.core.database.write(lambda db: release.wait(30)))
    reaction = await sayso.slack.submit(form)
    release.set()
    await holding
    assert "may yet be recorded" in reaction.errors[0]
    await sayso.all_say([card], "Approved")


@on_both_databases
async def test_a_click_does_not_wait_for_lists(sayso):
    approval, release = await sayso.ask(), threading.Event()
    lists = asyncio.gather(*(sayso.api.state.core.database.scan(lambda db: release.wait(30)) for _ in range(12)))
    try:
        assert (await sayso.decide(sayso.mlro, await sayso.card(approval))).closed
        await sayso.callback(approval, "approval.approved")
    finally:
        release.set()
        await lists


@needs_proc
@on_both_databases
async def test_a_list_of_large_approvals_is_streamed_whole(stage):
    process = await spawn_capped(stage)
    fields = {"payload": TEXT, "assign_to": "user:ghost@example.com", "requester": None, "run": {"id": "run_1"}}
    stage.slack.fail("users.lookupByEmail", times=None, retry_after=3600)
    peak = peak_above_idle(process)
    asked = await asyncio.gather(*(stage.ask(**fields) for _ in range(100)))
    for path in ("?limit=150", "/api/v1/runs/run_1"):
        listed = (await stage.call("GET", path)).json["approvals"]
        assert {each["id"] for each in listed} == {each["id"] for each in asked}
        assert all(each["payload"] == TEXT for each in listed)
    assert peak() < MOST_MEBIBYTES


@needs_proc
async def test_hundreds_of_long_polls_on_a_large_approval_hold_no_copy_of_it(stage):
    process = await spawn_capped(stage)
    approval = await stage.ask(payload=TEXT)
    await stage.cards(approval)

    async def poll():
        answer = await stage.call("GET", f"{approval['id']}?wait=3")
        return len(answer.text) > len(TEXT["log"]) and answer.text.endswith("}")

    peak = peak_above_idle(process)
    assert all(await asyncio.gather(*(poll() for _ in range(300))))
    assert peak() < MOST_MEBIBYTES


@needs_proc
async def test_many_mcp_waits_on_a_large_approval_are_answered_in_turn(stage):
    process = await spawn_capped(stage)
    approval = await stage.ask(payload=TEXT)
    call = {"jsonrpc": "2.0", "method": "tools/call", "params": {"name": "get_approval"}}
    call["params"]["arguments"] = {"id": approval["id"], "wait": 1}

    async def wait(number):
        headers = {"Accept": "application/json, text/event-stream"}
        return len((await stage.call("POST", "/mcp", call | {"id": number}, headers=headers)).text)

    await wait(0)  # which loads the SDK
    peak = peak_above_idle(process)
    assert min(await asyncio.gather(*map(wait, range(100)))) > len(TEXT["log"])
    assert peak() < MOST_MEBIBYTES


async def test_one_keys_slow_work_leaves_a_thread_for_anothers(stage, monkeypatch):
    await stage.start()
    started, release, real = [], threading.Event(), payload.hash_of
    monkeypatch.setattr(
        payload, "hash_of", lambda value: ("slow" in value and (started.append(1), release.wait(30)), real(value))[1]
    )
    slow = asyncio.gather(*(stage.ask(payload={"slow": "x" * 5000}) for _ in range(8)))
    try:
        await eventually(lambda: started)
        await stage.ask(key=stage.operator, payload={"other": "x" * 5000})
        assert started == [1]
    finally:
        release.set()
        await slow


async def test_a_long_poll_ends_when_its_caller_goes(sayso, monkeypatch):
    monkeypatch.setattr("bot.api.approvals._LONGEST_WAIT", 86_400)  # so that only the caller's going can end the wait
    approval, waiters = await sayso.ask(), sayso.api.state.core.waiters._waiters
    poll = asyncio.create_task(sayso.call("GET", f"{approval['id']}?wait=86400"))
    await eventually(lambda: waiters)
    poll.cancel()
    await eventually(lambda: not waiters)


@needs_proc
async def test_unfinished_bodies_take_little_memory_and_hold_up_nothing(stage):
    process = await spawn_capped(stage)
    peak = peak_above_idle(process)
    held = await asyncio.gather(*(unfinished_body(stage, "/slack/events", 1_000_000) for _ in range(300)))
    assert (await stage.decide(stage.mlro, await stage.card(await stage.ask(payload=TEXT)), "Reject")).closed
    for _, writer in held:
        writer.close()
    assert peak() < MOST_MEBIBYTES


@pytest.mark.parametrize("path", ["/slack/events", "/msteams/messages"])
async def test_a_body_must_arrive_in_time(sayso, monkeypatch, path):
    monkeypatch.setattr(bodies, "READ_WITHIN", 0.1)
    reader, writer = await unfinished_body(sayso, path, 10)
    head, _, body = (await reader.read()).partition(b"\r\n\r\n")
    writer.close()
    assert (head.split()[1], json.loads(body)["code"]) == (b"408", "REQUEST_TIMEOUT")
