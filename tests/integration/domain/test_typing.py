"""What people type into a form, and what they read afterwards, for requests with no type."""

import json

import pytest

from tests.integration.domain.test_edits import form_of, vote
from tests.support.stage import on_both_platforms, said


@on_both_platforms
async def test_an_edit_is_shown_once_and_the_headline_does_not_stand_as_if_true(sayso, platform):
    approval = await sayso.ask(
        title="Refund $500", payload={"order": "A", "amount": 500, "to": "B"}, editable=["amount"]
    )
    card = await sayso.card(approval, platform)
    await vote(sayso, approval, sayso.mlro, edits={"amount": 400})
    await sayso.all_say([card], "order: A\namount: 500 → 400\nto: B")
    assert (card.text.count("400"), "Edited, first asked as “Refund $500”" in card.text) == (1, True)


@on_both_platforms
async def test_a_decimal_in_a_text_stays_one_and_meets_the_rules_as_a_number(stage, platform):
    large = {"name": "large", "when": "payload.amount | float > 1000", "assign_to": "role:mlro", "quorum": 2}
    await stage.start(rules=[large])
    approval, chat = await stage.ask(payload={"amount": "80.00"}, editable=["amount"]), stage.chats[platform]
    form = await form_of(stage, approval, platform)
    for typed, why in {"5.000": "could mean 5000 or 5", "sixty": "Write a number", "5.000,00": "needs 2"}.items():
        refused = await chat.submit(form, values={"amount": typed})
        assert why in said(refused)
    await chat.submit(refused.dialog, values={"amount": "62,50"})
    assert (await stage.get(approval))["approved_payload"] == {"amount": "62.50"}


@on_both_platforms
async def test_a_comma_is_a_decimal_sign_where_it_can_be_nothing_else(sayso, platform):
    approval = await sayso.ask(payload={"amount": 120.55}, editable=["amount"])
    await sayso.decide(sayso.mlro, await sayso.card(approval, platform), values={"amount": "87,40"})
    assert (await sayso.get(approval))["edits"] == {"amount": 87.4}


TIME_FORM = {"properties": {"at": {"type": "string", "format": "date-time", "title": "Starts"}}, "required": ["at"]}


async def test_slack_picks_a_time(sayso):
    approval = await sayso.ask(form=TIME_FORM)
    form = await form_of(sayso, approval, "slack")
    assert "datetimepicker" in json.dumps(form.body)
    await sayso.slack.submit(form, values={"Starts": "2027-03-02T22:00+01:00"})
    assert (await sayso.get(approval))["values"] == {"at": "2027-03-02T21:00:00Z"}


async def test_teams_picks_a_day_and_a_time_in_the_readers_zone(sayso, monkeypatch):
    activity = sayso.msteams.activity
    monkeypatch.setattr(sayso.msteams, "activity", lambda *a, **k: activity(*a, **k, localTimezone="Europe/Berlin"))
    approval = await sayso.ask(form=TIME_FORM)
    form = await form_of(sayso, approval, "msteams")
    day, time = form.inputs[:2]
    assert ("Input.Time" in json.dumps(form.body), "Europe/Berlin" in time.label) == (True, True)
    half = await sayso.msteams.submit(form, values={day.id: "2027-03-02"})
    assert (half.closed, half.dialog.inputs[0].initial) == (False, "2027-03-02")
    await sayso.msteams.submit(half.dialog, values={time.id: "22:00"})
    assert (await sayso.get(approval))["values"] == {"at": "2027-03-02T21:00:00Z"}


@on_both_platforms
async def test_plain_direction_marks_are_kept_and_overrides_are_spelt_out(sayso, platform):
    payload = {"sum": "\u200f1,250.50\xa0\u200f₪", "total": "\u200f١٬٢٥٠٫٥٠\xa0ر.س.\u200f", "file": "שלום\u202egpj.exe"}
    text = (await sayso.card(await sayso.ask(payload=payload), platform)).text
    assert ("U+200F" in text, "1,250.50" in text, "⟨U+202E⟩" in text) == (False, True, True)


@on_both_platforms
async def test_a_value_is_isolated_from_its_labels_direction(sayso, platform):
    text = (await sayso.card(await sayso.ask(payload={"الحساب": "1234 5678 9012", "الرصيد": -250}), platform)).text
    for label, value in (("الحساب", "1234 5678 9012"), ("الرصيد", "-250")):
        assert f"\u2068{label}\u2069: \u2068{value}\u2069" in text


@on_both_platforms
async def test_curled_quotes_in_a_command_are_pointed_out_first(sayso, platform):
    approval, chat = await sayso.ask(payload={"command": "deploy 'prod'"}, editable=["command"]), sayso.chats[platform]
    curled = "deploy —dry-run ‘staging’"
    warned = await chat.submit(await form_of(sayso, approval, platform), values={"command": curled})
    assert "Your keyboard may have put them in" in warned.dialog.text + said(warned)
    assert not (await chat.submit(warned.dialog)).closed
    await chat.submit(warned.dialog, choices=["Keep them exactly as typed"])
    assert (await sayso.get(approval))["edits"] == {"command": curled}


async def test_forms_from_the_mcp_sdk_are_taken(sayso):
    empty = await sayso.ask(form={"type": "object", "title": "Confirm", "properties": {}})
    await sayso.decide(sayso.mlro, await sayso.card(empty))
    assert (await sayso.get(empty))["status"] == "approved"

    bounded = await sayso.ask(form={"properties": {"n": {"type": "number", "exclusiveMinimum": 0, "title": "N"}}})
    assert (await vote(sayso, bounded, sayso.mlro, values={"n": 0})).status == 400
    assert (await vote(sayso, bounded, sayso.mlro, values={"n": 0.1})).json["status"] == "approved"


@pytest.mark.parametrize(
    "field",
    [
        {"type": "integer", "minimum": 0.2, "maximum": 0.8},
        {"type": "integer", "exclusiveMinimum": 1, "exclusiveMaximum": 2},
        {"type": "number", "minimum": 1, "exclusiveMaximum": 1},
        {"type": "string", "maxLength": 0},
        {"type": "string", "format": "date", "maxLength": 8},
    ],
    ids=str,
)
async def test_a_form_that_nobody_can_answer_is_refused(sayso, field):
    answer = await sayso.try_ask(form={"properties": {"it": field}, "required": ["it"]})
    assert (answer.status, answer.json["field"]) == (400, "form.properties.it")


async def test_a_request_with_a_form_can_be_lowered_to_what_a_rule_would_approve(stage):
    await stage.start(rules=[{"when": "payload.amount < 100", "decide": "approve"}, {"assign_to": "role:mlro"}])
    form = {"properties": {"why": {"type": "string"}}}
    approval = await stage.ask(payload={"amount": 500}, editable=["amount"], form=form, assign_to=None)
    assert (await vote(stage, approval, stage.mlro, edits={"amount": 50})).json["status"] == "approved"


async def test_an_edit_into_another_rule_names_who_would_have_to_decide(stage):
    finance = {"when": "payload.amount > 1000", "assign_to": "team:payments", "note": {"min_length": 20}}
    await stage.start(rules=[finance])
    approval = await stage.ask(payload={"amount": 500}, editable=["amount"])
    refused = await stage.decide(stage.mlro, await stage.card(approval), values={"amount": "5000"})
    assert "is decided by the payments team" in said(refused)


async def test_an_earlier_voter_is_told_who_changed_what_even_if_it_was_set_back(sayso):
    approval = await sayso.ask(payload={"amount": 1500}, editable=["amount"], quorum=2)
    card = await sayso.card(approval)
    await sayso.decide(sayso.mlro, card, values={"amount": "1200"})
    await sayso.decide(sayso.deputy, card, values={"amount": "1500"})
    assert "Sample Deputy" in (await sayso.told(sayso.mlro, "1200 → 1500")).text


async def test_digits_that_name_something_are_taken_to_the_letter(sayso):
    sent = {"zip": "10115", "poNumber": "4512", "to": "12345678", "max_per_order": "80"}
    approval = await sayso.ask(payload=sent, editable=list(sent))
    card = await sayso.card(approval)
    for wrong in ({"max_per_order": "sixty"}, {"to": "+49 171 234 567"}):
        assert not (await sayso.decide(sayso.mlro, card, values=wrong)).closed
    typed = {"zip": "01067", "poNumber": "PO-4512", "to": "00123456"}
    await sayso.decide(sayso.mlro, card, values=typed | {"max_per_order": "1 200"})
    assert (await sayso.get(approval))["edits"] == typed | {"max_per_order": "1200"}
