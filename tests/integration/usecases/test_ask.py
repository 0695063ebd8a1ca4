import asyncio
import json
from decimal import Decimal

import pytest

from tests.support.stage import on_both_databases

EVERYTHING = {
    "id": "refund-4221",
    "title": "Refund $500 to ACME Corp",
    "reason": "Charged twice on order 4221",
    "action": "stripe.refund",
    "payload": {"amount": 500, "currency": "USD"},
    "requester": "requester@example.com",
    "agent": "billing-agent",
    "assign_to": "role:mlro",
    "timeout": "1h",
    "on_reject": "cancel",
    "on_timeout": "route_to:notify_escalation",
}
RUN = {"id": "run_81", "step": "wait_for_mlro", "source": "action", "incident": None}


async def count(sayso):
    return (await sayso.call("GET", "")).json["total"]


async def test_the_answer_repeats_the_request(sayso):
    approval = await sayso.ask(**EVERYTHING, run=RUN)
    assert {key: approval[key] for key in EVERYTHING} == EVERYTHING
    assert approval["run"] == RUN | {"status": "waiting_for_approval", "reason": None, "next": None}
    assert [approval[key] for key in ("status", "votes", "decision", "grant")] == ["pending", [], None, None]
    assert await sayso.get(approval) == approval


async def test_a_title_alone_goes_to_the_admins_even_from_plain_curl(sayso):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    approval = (await sayso.call("POST", "", data=b'{"title": "Just this"}', headers=form)).json
    assert (approval["assignees"], approval["timeout"]) == (["user:admin@example.com"], "1d")
    await sayso.card(approval, where=sayso.admin)


@on_both_databases
@pytest.mark.parametrize(
    "same",
    [{"id": "once"}, {"headers": {"Idempotency-Key": '"k1"'}}, {"run": RUN}],
    ids=["id", "idempotency key", "run and step"],
)
async def test_racing_repeats_make_one_approval(sayso, same):
    answers = await asyncio.gather(*(sayso.try_ask(title="Same", payload={"a": 1, "b": 2}, **same) for _ in range(12)))
    answers.append(await sayso.try_ask(title="Same", payload={"b": 2.0, "a": 1}, **same))
    assert sorted(answer.status for answer in answers) == [200] * 12 + [201]
    assert len({answer.json["id"] for answer in answers}) == 1
    await sayso.quiet()
    assert len(sayso.cards_now(answers[0].json)) == 2


async def test_the_same_id_or_key_with_other_content_conflicts(sayso):
    for same in ({"id": "once"}, {"headers": {"Idempotency-Key": "k1"}}):
        await sayso.ask(title="Pay", payload={"amount": 5}, **same)
        assert (await sayso.try_ask(title="Pay", payload={"amount": 6}, **same)).problem == (409, "CONFLICT")
    other = await sayso.key("approvals:create")
    assert (await sayso.try_ask(other, id="once", title="Pay", payload={"amount": 5})).problem == (409, "CONFLICT")
    assert await count(sayso) == 2


async def test_a_run_asks_afresh_once_its_approval_has_ended_or_under_a_new_id(sayso):
    first = await sayso.ask(title="Pay", run=RUN)
    retried = {"title": "Pay", "run": RUN, "headers": {"Idempotency-Key": "second try"}}
    assert (await sayso.try_ask(**retried)).json["id"] == first["id"]
    assert (await sayso.ask(title="Pay", run=RUN, id="twice"))["id"] == "twice"
    await sayso.act(first, "approve")
    assert (await sayso.try_ask(**retried)).json["id"] == first["id"]
    assert (await sayso.ask(title="Pay", run=RUN))["status"] == "pending"


@on_both_databases
async def test_any_payload_comes_back_unchanged(sayso):
    payloads = [
        '{"z":1,"a":2,"":{},"nul\\u0000":"a\\u0000b","half":"\\ud800","pair":"\\ud83d\\ude00"}',
        "[1.10,12345678901234567890.123456789,1E+400,1E-400,-0.0,9007199254740993," + "9" * 5000 + "]",
        "[" * 64 + "]" * 64,
        '"text"',
        "false",
        json.dumps({"text": "é" * 150_000}, separators=(",", ":")),
    ]
    for payload in payloads:
        body = f'{{"title": "a\\u0000b", "assign_to": "role:mlro", "payload": {payload}}}'
        asked = await sayso.call("POST", "", data=body.encode())
        assert asked.status == 201, asked.text
        approval_id = json.loads(asked.text, parse_int=Decimal)["id"]
        assert f'"payload":{payload},' in (await sayso.call("GET", approval_id)).text
    await sayso.until(lambda: len(sayso.slack.messages) == len(sayso.msteams.messages) == len(payloads))


async def test_bad_input_names_the_field_and_the_fix_and_stores_nothing(sayso):
    cases = [
        ({"title": None}, "title", "or send a `reason`"),
        ({"title": 5}, "title", "text"),
        ({"title": "  "}, "title", "1 to 300"),
        ({"title": "x" * 301}, "title", "300"),
        ({"title": "\ud800"}, "title", "Unicode"),
        ({"description": "Why"}, "description", "Did you mean reason?"),
        ({"requester": ""}, "requester", "nobody would be barred"),
        ({"quorum": " "}, "quorum", "one vote might be enough"),
        ({"note": {"min_length": ""}}, "note.min_length", "blank"),
        ({"id": "a/b"}, "id", "letter or digit"),
        ({"action": "a\0"}, "action", "NUL"),
        ({"quorom": 2}, "quorom", "Did you mean quorum?"),
        ({"quorum": 0}, "quorum", "1"),
        ({"quorum": 1e300}, "quorum", "whole number"),
        ({"quorum": 4}, "quorum", "only 3 could"),
        ({"timeout": "8d"}, "timeout", "between 1s and 7d"),
        ({"timeout": 0}, "timeout", "between 1s and 7d"),
        ({"timeout": True}, "timeout", "90s"),
        ({"timeout": "soon"}, "timeout", "90s"),
        ({"assign_to": "role:mlr"}, "assign_to", "role:mlr is not a configured role. Did you mean role:mlro"),
        ({"assign_to": "team:mlro"}, "assign_to", "role:mlro"),
        ({"assign_to": "oncall:sre"}, "assign_to", "on-call schedule"),
        ({"assign_to": ["role:mlro", 7]}, "assign_to[1]", "user:EMAIL"),
        ({"assign_to": "user:nobody"}, "assign_to[0]", "e-mail"),
        ({"assign_to": "dynamic:owner.mail", "context": {"owner": {"email": "x"}}}, "assign_to", "Did you mean email?"),
        ({"assign_to": "dynamic:owner", "context": {"owner": []}}, "assign_to", "dynamic:owner finds nobody"),
        ({"title": "For ${nme}", "context": {"name": "x"}}, "title", "Did you mean name?"),
        ({"requester": "Lead <lead@example.com>"}, "requester", "e-mail"),
        ({"run": {"step": "s"}}, "run.id", "required"),
        ({"on_timeout": "route_to:\ud800"}, "on_timeout", "route_to:NODE"),
        ({"assign_to": "dynamic:all", "context": {"all": ["a@example.com"] * 51}}, "assign_to", "at most 50"),
        ({"on_reject": "route_to:"}, "on_reject", "route_to:NODE"),
        ({"payload": json.loads("[" * 65 + "]" * 65)}, "payload", "64 levels"),
        ({"payload": {"a": 1}, "payload_hash": "0" * 64}, "payload_hash", "leave it out"),
        ({"callback_url": "https://elsewhere.example.com/"}, "callback_url", "callbacks.allow"),
    ]
    for fields, field, fix in cases:
        answer = await sayso.try_ask(**fields)
        assert (answer.problem, answer.json["field"]) == ((400, "BAD_REQUEST"), field), fields
        assert fix in answer.json["detail"]
    bodies = [b"", b"{", b"[]", b"null", b"\xff", b'{"title": "a", "title": "b"}', b"[" * 100_000]
    bodies += [b'{"title": "a", "payload": %s}' % number for number in (b"NaN", b"1e99999999999999999999")]
    for body in bodies:
        answer = await sayso.call("POST", "", data=body)
        assert (answer.problem, answer.json["field"]) == ((400, "BAD_REQUEST"), "body"), body
    assert await count(sayso) == 0
    assert await sayso.rows("SELECT * FROM deliveries") == []


@pytest.mark.parametrize("path", ["/api/v1/approvals", "/slack/events", "/msteams/messages"])
async def test_a_large_body_is_refused_before_it_has_all_been_sent(sayso, path):
    start = f"POST {path} HTTP/1.1\r\nHost: sayso\r\nAuthorization: Bearer {sayso.asker}\r\n".encode()
    chunk = b"10000\r\n" + b" " * 0x10000 + b"\r\n"
    for rest in (b"Content-Length: 1048577\r\n\r\n", b"Transfer-Encoding: chunked\r\n\r\n" + chunk * 17):
        reader, writer = await asyncio.open_connection("127.0.0.1", sayso.port)
        writer.write(start + rest)
        answer = await reader.readuntil(b"TOO_LARGE")
        writer.close()
        assert answer.startswith(b"HTTP/1.1 413")


async def test_keys_are_limited_to_their_scopes_and_their_own_approvals(sayso):
    approval = await sayso.ask(callback_url=sayso.runtime.url + "/resume?token=sample")
    reader, other = await sayso.key("approvals:read"), await sayso.key("approvals:create")
    for header in ("", "Bearer", "Bearer wrong", f"Basic {reader}"):
        answer = await sayso.call("POST", "", data=b"{", headers={"Authorization": header})
        assert answer.problem == (401, "UNAUTHORIZED")
    assert (await sayso.try_ask(reader)).problem == (403, "FORBIDDEN")
    for verb in ("approve", "reject", "cancel"):
        assert (await sayso.act(approval, verb, reader)).problem == (403, "FORBIDDEN")
    assert (await sayso.call("GET", approval["id"], key=other)).problem == (404, "NOT_FOUND")
    assert (await sayso.act(approval, "cancel", other)).problem == (404, "NOT_FOUND")
    assert (await sayso.call("GET", "", key=other)).json["total"] == 0
    assert (await sayso.get(approval, sayso.asker))["callback_url"].endswith("?token=sample")
    assert (await sayso.get(approval, reader))["callback_url"].endswith("?[masked]")


@on_both_databases
async def test_lists_filter_order_and_page(sayso):
    first = await sayso.ask(action="a", agent="x", run={"id": "r1"})
    sayso.pass_time("1h")
    second = await sayso.ask(action="b", agent="x", requester="Lead@Example.com")
    third = await sayso.ask(action="a' OR '1'='1")
    await sayso.act(second, "reject")
    for query, expected in {
        "": [third, second, first],
        "order=oldest&limit=1&offset=1": [second],
        "status=PENDING": [third, first],
        "status=denied": [second],
        "action=a": [first],
        "action=a' OR '1'='1": [third],
        "agent=x&run_id=r1": [first],
        "requester=LEAD@example.com": [second],
        f"date_from={second['created_at']}": [third, second],
        f"date_to={first['created_at'].replace('Z', '+00:00')}": [first],
        f"date_to={third['created_at'][:10]}": [third, second, first],
    }.items():
        page = (await sayso.call("GET", f"?{query}")).json
        assert [found["id"] for found in page["approvals"]] == [approval["id"] for approval in expected], query
        assert page["total"] == (3 if "limit" in query else len(expected))
    for query in (
        "limit=501",
        "offset=-1",
        "offset=" + "9" * 30,
        "status=done",
        "date_from=monday",
        "action=%00",
        "stauts=x",
    ):
        assert (await sayso.call("GET", f"?{query}")).json["field"] == query.partition("=")[0]
    for path in ("%00", "/nowhere"):
        assert (await sayso.call("GET", path)).problem == (404, "NOT_FOUND")


async def test_a_repeat_is_only_a_repeat_if_everything_is_the_same(stage):
    await stage.start(rules=[{"when": "context.env is defined and context.env == 'prod'", "quorum": 2}])
    same = {"title": "Sample deploy", "run": {"id": "r1"}, "action": "deploy", "payload": {"v": 2}}
    first = await stage.ask(**same)
    differences = {
        "requester": stage.mlro.email,
        "callback_url": stage.runtime.url + "/other",
        "context": {"env": "prod"},
        "assign_to": "team:payments",
        "agent": "other",
        "quorum": 2,
        "reason": "Other",
        "on_reject": "fail",
    }
    for name, value in differences.items():
        other = await stage.ask(**same | {name: value})
        assert (await stage.try_ask(**same | {name: value})).json["id"] == other["id"] != first["id"]
    assert (await stage.try_ask(**same)).json["id"] == first["id"]


async def test_a_true_repeat_finds_its_approval_whatever_has_changed_in_the_configuration(stage):
    await stage.start()
    ways = [{"id": "mine"}, {"headers": {"Idempotency-Key": "k"}}, {"run": {"id": "r1"}}]
    asked = [await stage.ask(title="Sample", payload={}, **way) for way in ways]
    for changed in ({"roles": {}}, {"callbacks": {}}, {"rules": [{"when": "payload.amount > 1"}]}):
        await stage.stop()
        await stage.start(**changed)
        for way, approval in zip(ways, asked, strict=True):
            again = await stage.try_ask(title="Sample", payload={}, **way)
            assert (again.status, again.json["id"]) == (200, approval["id"])
        assert (await stage.try_ask(title="Sample", payload={}, id="new")).status == 400


@pytest.mark.parametrize("nothing", ["", "  ", None])
async def test_a_blank_or_a_null_is_absent(sayso, nothing):
    names = "id reason action agent payload_hash run assign_to timeout note visibility duration"
    names += " on_reject on_timeout callback_url"
    blank, absent = (
        await sayso.ask(**dict.fromkeys(names.split(), nothing)),
        await sayso.ask(assign_to=None, callback_url=None),
    )
    assert {name for name in blank if blank[name] != absent[name]} == {"id", "title", "created_at", "expires_at"}
    nested = await sayso.ask(
        run={"id": nothing, "step": nothing}, assign_to=[nothing, "role:mlro"], note={"min_length": None}
    )
    assert (nested["run"]["id"], nested["assign_to"]) == (None, "role:mlro")
    assert (await sayso.act(nested, "approve", comment=nothing, scope=nothing, duration=nothing)).status == 200
    assert (await sayso.call("GET", "?status=&agent=&limit=")).json["total"] == 3


async def test_a_blank_or_a_cut_never_takes_a_request_past_a_rule(stage):
    rules = [
        {"match": {"action": "pay"}, "quorum": 2},
        {"match": {"agent": "intern-*"}, "quorum": 2},
        {"when": "reason and 'DROP' in reason", "quorum": 2},
        {"visibility": "org"},
    ]
    await stage.start(rules=rules)
    for field, value in {"action": "", "agent": " ", "visibility": "", "reason": "x" * 12_000 + " DROP"}.items():
        answer = await stage.try_ask(**{field: value})
        assert (answer.status, answer.json["field"]) == (400, field)
    assert await count(stage) == 0
    assert (await stage.ask(action="pay", agent=""))["quorum"] == 2


async def test_long_prose_is_cut_with_a_mark(sayso):
    reason = (await sayso.ask(reason="Sample line.\n" * 1000))["reason"]
    assert (len(reason), reason[:12], reason[-7:]) == (9_998, "Sample line.", "… [cut]")


async def test_a_form_is_taken(sayso):
    fields = [("title", "Refund 5 € & more"), ("reason", ""), ("quorum", "2"), ("payload", '{"amount": 5.10}')]
    answer = await sayso.call("POST", "", data=[*fields, ("assign_to", "role:mlro"), ("assign_to", "team:payments")])
    assert (answer.json["title"], answer.json["quorum"]) == ("Refund 5 € & more", 2)
    assert (answer.json["assignees"], '"payload":{"amount":5.10}' in answer.text) == (
        ["role:mlro", "team:payments"],
        True,
    )
    for wrong in ("payload[amount]", "title"):
        assert (await sayso.call("POST", "", data=[*fields, (wrong, "5")])).json["field"] == wrong
    assert await count(sayso) == 1
