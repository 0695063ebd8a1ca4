"""Yes, but 400, not 500."""

import asyncio

import pytest

from bot.domain.common import payload as exact
from tests.support.stage import on_both_databases, on_both_platforms, said

REFUND = {"amount": 500, "currency": "USD", "api_key": "madeUpSecret123", "lines": [{"sku": "A-1", "count": 2}]}
LARGE = {"name": "large", "when": "payload.amount > 1000", "assign_to": "role:mlro", "quorum": 2}


async def form_of(stage, approval, platform, person=None):
    card = await stage.card(approval, platform)
    return (await card.chat.click(person or stage.mlro, card, "Approve", body=card.history[0])).dialog


def filled(dialog):
    return {each.label: each.initial for each in dialog.inputs if each.label != "Note"}


async def vote(stage, approval, person, **body):
    return await stage.act(approval, "approve", await stage.key(person=person), **body)


@on_both_databases
@on_both_platforms
async def test_only_the_edited_payload_can_be_consumed_and_everyone_sees_the_change(sayso, platform):
    approval = await sayso.ask(payload=REFUND, editable=["amount", "lines.0.count", "api_key"])
    assert (approval["approved_payload"], approval["edits"]) == (None, {})
    cards, form = await sayso.cards(approval), await form_of(sayso, approval, platform)
    assert filled(form) == {"amount": "500", "lines.0.count": "2"}
    assert "Cannot be edited here: api_key" in form.text

    assert (await sayso.chats[platform].submit(form, "Less the fee", values={"amount": " 400 "})).closed

    told = (await sayso.callback(approval, "approval.approved")).json["data"]
    assert (told["payload"], told["approved_payload"]) == (REFUND, REFUND | {"amount": 400})
    assert told["edits"] == {"amount": 400}
    await sayso.all_say([*cards, await sayso.told(sayso.requester, "with changes")], "500 → 400")
    assert not any("madeUpSecret123" in card.text for card in cards)
    (edit,) = (entry for entry in await sayso.audit(approval) if entry["event"] == "approval.edited")
    assert edit["changes"] == [{"path": "payload.amount", "before": "500", "after": "400"}]
    for stale in ({"payload": REFUND}, {"payload_hash": approval["payload_hash"]}):
        assert "approved_payload" in (await sayso.act(approval, "consume", sayso.asker, **stale)).json["detail"]
    assert (await sayso.act(approval, "consume", sayso.asker, payload=told["approved_payload"])).status == 200


@on_both_platforms
async def test_values_keep_their_types_digits_and_line_ends(sayso, platform):
    sent = (
        '{"id":9007199254740993,"rate":0.10000000000000001,"total":500.00,"zip":"01234","dry":true,"a.b":"x",'
        '"script":"  set -e\\r\\nls\\r\\n","same":" padded\\r\\n","cleared":"x"}'
    )
    paths = exact.dump(list(exact.load(sent)))
    body = f'{{"title":"Sample types","assign_to":"role:mlro","payload":{sent},"editable":{paths}}}'
    approval = (await sayso.call("POST", "", data=body, key=sayso.asker)).json
    typed = {"id": "9007199254740995", "total": "400", "zip": "00501", "a.b": "y", "cleared": ""}
    typed |= {"script": "set -e\npwd", "same": "padded"}
    form = await form_of(sayso, approval, platform)
    again = (await sayso.chats[platform].submit(form, choices=["No"], values=typed)).dialog
    assert (await sayso.chats[platform].submit(again, choices=["Make it empty"])).closed

    assert (
        '"approved_payload":{"id":9007199254740995,"rate":0.10000000000000001,"total":400.00,"zip":"00501","dry":false,'
        '"a.b":"y","script":"  set -e\\r\\npwd\\r\\n","same":" padded\\r\\n","cleared":""}'
    ) in (await sayso.call("GET", approval["id"])).text


@on_both_platforms
@pytest.mark.parametrize(
    ("typed", "why"),
    [
        ("5000", "falls under the rule “large”, which needs 2 approvals"),
        ("0", "which rejects it: Nothing to refund"),
        ("1,000", "could mean 1000 or 1"),
        ("1.000", "could mean 1000 or 1"),
        ("399.5", "whole number"),
        ("", "Fill this in"),
    ],
)
async def test_a_wrong_edit_keeps_the_form_open_and_says_why(stage, platform, typed, why):
    await stage.start(rules=[LARGE, {"when": "payload.amount < 1", "decide": "reject", "message": "Nothing to refund"}])
    approval, chat = await stage.ask(payload=REFUND, editable=["amount", "currency"]), stage.chats[platform]
    form = await form_of(stage, approval, platform)

    refused = await chat.submit(form, "Kept", values={"amount": typed, "currency": "USD"})

    assert (why in said(refused), refused.closed, (await stage.get(approval))["votes"]) == (True, False, [])
    if platform == "slack":
        assert list(refused.field_errors) == [form.inputs[0].id]
    else:
        assert [each.initial for each in refused.dialog.inputs] == [typed, "USD", "Kept"]
    assert (await chat.submit(refused.dialog, values={"amount": "900"})).closed


@pytest.mark.parametrize(
    ("rules", "edits", "refusal"),
    [
        ([LARGE], {"amount": 900}, None),
        ([LARGE, {"decide": "approve"}], {"amount": 900}, None),
        ([LARGE, {"assign_to": "role:direct", "quorum": 2}], {"amount": 900}, None),
        ([LARGE, {"assign_to": "team:payments"}], {"amount": 900}, "is decided by the payments team"),
        ([LARGE, {"note": {"min_length": 5}}], {"amount": 900}, "needs a longer note"),
        ([LARGE, {"warning": "Sample warning"}], {"amount": 900}, "warns: Sample warning"),
        (
            [LARGE, {"stages": [{"assign_to": "role:mlro"}, {"assign_to": "team:payments"}]}],
            {"amount": 9},
            "decided by",
        ),
        ([LARGE, {"when": "payload.missing > 1"}], {"amount": 900}, "the rules cannot judge"),
    ],
)
async def test_the_result_must_meet_the_same_rule_or_a_weaker_one(stage, rules, edits, refusal):
    await stage.start(rules=rules)
    approval = await stage.ask(payload={"amount": 5000}, editable=["amount"])
    answer = await vote(stage, approval, stage.mlro, edits=edits)
    assert refusal in answer.json["detail"] if refusal else answer.json["status"] == "pending"


@pytest.mark.parametrize(
    ("edits", "why"),
    [
        ({"currency": "EUR"}, "did not mark this as editable"),
        ({"amount": "400"}, "must be a number"),
        ({"amount": True}, "must be a number"),
        ({"amount": None}, "fill this in"),
        ({"amount": 1e200}, "digits"),
        ({"api_key": "other"}, "masked"),
        ({"long": "short"}, "cannot be shown whole"),
        ({"hidden": "plain"}, "cannot be shown whole"),
        ({"env.0.name": "COLOUR"}, "could not be shown"),
        ({"memo": "pay\u202e001"}, "could not be shown"),
        ({"memo": "curl -H 'Authorization: Bearer madeUp12345'"}, "could not be shown"),
        ({"memo": "x" * 3001}, "at most 3,000"),
    ],
)
async def test_an_edit_that_cannot_work_is_a_400_that_names_its_path(sayso, edits, why):
    more = {"long": "x" * 3001, "hidden": "a\u200bb", "memo": "", "env": [{"name": "PASSWORD", "value": "madeUp1"}]}
    paths = ["amount", "api_key", "long", "hidden", "memo", "env.0.name"]
    approval = await sayso.ask(payload=REFUND | more, editable=paths)
    answer = await sayso.act(approval, "approve", edits=edits)
    assert (answer.status, answer.json["field"]) == (400, f"edits.{next(iter(edits))}")
    assert why in answer.json["detail"]
    assert (await vote(sayso, approval, sayso.stranger, edits=edits)).status == 404


@pytest.mark.parametrize(
    ("path", "why"),
    [("amuont", "Did you mean amount?"), ("payload.amount", "Did you mean amount?"), ("lines", "an object or a list"),
     ("lines.1.sku", "has nothing at"), ("none", "no type to keep"), ("a.b", "two values")],
)  # fmt: skip
async def test_a_path_that_cannot_work_is_refused_when_asking(sayso, path, why):
    answer = await sayso.try_ask(payload=REFUND | {"none": None, "a.b": 1, "a": {"b": 2}}, editable=["amount", path])
    assert (answer.status, answer.json["field"], why in answer.json["detail"]) == (400, "editable[1]", True)


@on_both_platforms
async def test_an_edit_voids_earlier_votes_and_a_form_that_was_open_must_be_read_again(sayso, platform):
    approval = await sayso.ask(payload=REFUND, editable=["amount", "currency"], quorum=2)
    chat, stale = sayso.chats[platform], await form_of(sayso, approval, platform, sayso.admin)
    await vote(sayso, approval, sayso.mlro)
    edited = (await vote(sayso, approval, sayso.deputy, edits={"amount": 400})).json
    assert (edited["status"], [each["by"] for each in edited["votes"]]) == ("pending", [sayso.deputy.email])
    assert "500 → 400" in (await sayso.told(sayso.mlro, "your approval no longer counts")).text

    again = (await chat.submit(stale, "Kept", values={"currency": "EUR"})).dialog
    assert "Someone else has changed this" in again.text
    assert "500 → 400" in again.text
    assert [each.initial for each in again.inputs] == ["400", "EUR", "Kept"]
    assert (await chat.submit(again, values={"currency": "USD"})).closed
    assert (await sayso.get(approval))["approved_payload"] == REFUND | {"amount": 400}


async def test_a_program_must_spell_out_the_edit_that_it_agrees_to(sayso):
    approval = await sayso.ask(payload=REFUND, editable=["amount"], quorum=2)
    await vote(sayso, approval, sayso.mlro, edits={"amount": 900})
    unaware = await vote(sayso, approval, sayso.deputy)
    assert (unaware.problem, "edits.amount" in unaware.json["detail"]) == ((409, "CONFLICT"), True)
    undone = (await vote(sayso, approval, sayso.deputy, edits={"amount": 500})).json
    assert (undone["status"], undone["edits"], len(undone["votes"])) == ("pending", {}, 1)
    assert (await vote(sayso, approval, sayso.mlro)).json["approved_payload"] == REFUND


@on_both_databases
async def test_edits_that_race_never_add_up_to_a_quorum(sayso):
    keys = [await sayso.key(person=person) for person in (sayso.mlro, sayso.deputy, sayso.admin)]
    approval = await sayso.ask(payload=REFUND, editable=["amount"], quorum=2)
    await asyncio.gather(*(sayso.act(approval, "approve", key, edits={"amount": n}) for n, key in enumerate(keys)))
    after = await sayso.get(approval)
    assert (after["status"], len(after["votes"])) == ("pending", 1)


async def test_an_edit_in_a_later_stage_goes_back_to_the_first(stage):
    await stage.start(rules=[{"stages": [{"assign_to": "user:lead@example.com"}, {"assign_to": "role:direct"}]}])
    approval = await stage.ask(payload=REFUND, editable=["amount"])
    card = await stage.card(approval, where=stage.lead)
    await stage.decide(stage.lead, card)
    edited = (await vote(stage, approval, stage.mlro, edits={"amount": 400})).json
    assert [each["status"] for each in edited["stages"]] == ["pending", "approved"]
    await stage.told(stage.lead, "no longer counts")
    await stage.decide(stage.lead, card)
    assert (await stage.get(approval))["approved_payload"]["amount"] == 400


async def test_an_edit_permits_once_only_and_one_click_opens_the_form(stage):
    await stage.start(rules=[{"match": {"action": "pay"}, "grants": {"scopes": ["window"]}}, {"one_click": True}])
    approval = await stage.ask(payload=REFUND, editable=["amount"], action="pay")
    assert (await stage.act(approval, "approve", edits={"amount": 4}, scope="window")).json["field"] == "scope"
    assert (await stage.act(approval, "approve", edits={"amount": 500}, scope="window")).json["edits"] == {}
    assert (await stage.ask(payload=REFUND, editable=["amount"], action="pay"))["approved_payload"] == REFUND
    assert "amount" in filled(await form_of(stage, await stage.ask(payload=REFUND, editable=["amount"]), "slack"))


@on_both_platforms
async def test_what_was_typed_survives_a_visit_to_details(sayso, platform):
    approval = await sayso.ask(payload=REFUND | {"log": "line\n" * 20_000}, editable=["amount", "currency"])
    chat, form = sayso.chats[platform], await form_of(sayso, approval, platform)
    details = (await chat.submit(form, "Kept", button="Details", values={"amount": "400", "currency": ""})).dialog
    back = (await chat.press((await chat.press(details, "Next")).dialog, "Back to the form")).dialog
    assert [each.initial or "" for each in back.inputs[:4]] == ["400", "", "", "Kept"]
    assert (await chat.submit(back, choices=["Make it empty"], values={"seen": "true"})).closed
    assert (await sayso.get(approval))["edits"] == {"amount": 400, "currency": ""}


@on_both_platforms
async def test_long_values_are_offered_whole_or_not_at_all(sayso, platform):
    texts = {f"part{number}": f"line {number}\n" * 370 for number in range(20)}
    approval = await sayso.ask(payload=texts, editable=list(texts))
    form = await form_of(sayso, approval, platform)
    offered = {name: text for name, text in filled(form).items() if name in texts}
    assert 0 < len(offered) < 20
    assert offered.items() <= texts.items()
    assert "Cannot be edited here" in form.text
    refused = await sayso.chats[platform].submit(form, values={name: text.upper() for name, text in offered.items()})
    assert "ick the box" in said(refused)


async def test_a_repeat_may_order_its_keys_otherwise_but_not_change_what_is_editable(sayso):
    ask = {"id": "sample", "title": "Sample"}
    await sayso.ask(**ask, payload={"a": 1, "b": 2}, editable=["a", "b"])
    assert (await sayso.try_ask(**ask, payload={"b": 2, "a": 1}, editable=["b", "a"])).status == 200
    assert (await sayso.try_ask(**ask, payload={"a": 1, "b": 2})).problem == (409, "CONFLICT")


async def test_those_whom_a_stricter_rule_would_ask_only_later_cannot_edit_their_way_into_it(stage):
    large = LARGE | {"quorum": 1, "escalate": [{"after": "20h", "to": "team:payments"}]}
    await stage.start(rules=[large, {"assign_to": "team:payments"}])
    small = await stage.ask(payload={"amount": 500}, editable=["amount"])
    assert "decided by the mlro role" in (await vote(stage, small, stage.lead, edits={"amount": 90000})).json["detail"]
    big = await stage.ask(payload={"amount": 5000}, editable=["amount"])
    assert (await vote(stage, big, stage.mlro, edits={"amount": 90000})).json["status"] == "approved"


async def test_an_edit_does_not_outlive_the_vote_that_justified_it(stage):
    everyone = [person.email for person in (stage.mlro, stage.lead, stage.member)]
    await stage.start(rules=[LARGE | {"quorum": 1}, {"assign_to": everyone, "quorum": 2}])
    form = {"type": "object", "properties": {"ticket": {"type": "string"}}, "required": ["ticket"]}
    approval = await stage.ask(payload={"amount": 500}, editable=["amount"], form=form)
    terms = {"edits": {"amount": 90000}, "values": {"ticket": "A"}}
    await vote(stage, approval, stage.mlro, **terms)

    assert (await vote(stage, approval, stage.lead, **terms | {"values": {"ticket": " "}})).status == 400
    changed = await vote(stage, approval, stage.lead, **terms | {"values": {"ticket": "B"}})

    assert (changed.json["field"], "decided by the mlro role" in changed.json["detail"]) == ("edits.amount", True)
    assert (await vote(stage, approval, stage.lead, **terms)).json["status"] == "approved"


@on_both_platforms
async def test_a_point_that_could_part_thousands_is_refused(sayso, platform):
    approval, chat = await sayso.ask(payload={"amount": 1500.25}, editable=["amount"]), sayso.chats[platform]
    refused = await chat.submit(await form_of(sayso, approval, platform), values={"amount": "1.200"})
    assert "“1.200” could mean 1200 or 1.2" in said(refused)
    assert (await chat.submit(refused.dialog, values={"amount": "1200"})).closed


async def test_a_stage_that_an_edit_opens_again_keeps_those_it_was_escalated_to(stage):
    stages = [{"assign_to": "team:payments"}, {"assign_to": "role:mlro"}]
    await stage.start(rules=[{"stages": stages, "escalate": [{"after": "1h", "to": stage.stranger.email}]}])
    approval = await stage.ask(payload={"amount": 500}, editable=["amount"])
    stage.pass_time("61m")
    await stage.quiet()
    await vote(stage, approval, stage.stranger)
    await vote(stage, approval, stage.mlro, edits={"amount": 400})
    assert (await vote(stage, approval, stage.stranger, edits={"amount": 400})).json["status"] == "approved"


@pytest.mark.parametrize(
    "change",
    [{"rules": [{"quorum": 2, "warning": "Check the account"}]}, {"rules": [{"quorum": 3}]}, {"mask": {"hide": "to"}}],
)
async def test_a_reload_leaves_a_standing_edit_open_to_a_yes(sayso, change):
    approval = await sayso.ask(payload={"to": "SAMPLE 1111"}, editable=["to"], quorum=2)
    await vote(sayso, approval, sayso.mlro, edits={"to": "SAMPLE 2222"})
    await sayso.reload(**change)
    assert (await vote(sayso, approval, sayso.deputy, edits={"to": "SAMPLE 3333"})).status == 400
    agreed = await vote(sayso, approval, sayso.deputy, edits={"to": "SAMPLE 2222"})
    assert agreed.json["approved_payload"] == {"to": "SAMPLE 2222"}
