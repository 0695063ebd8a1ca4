"""A yes that carries values."""

import pytest

from tests.integration.domain.test_edits import form_of, vote
from tests.support.stage import on_both_platforms, said

FIELDS = {
    "reason": {
        "type": "string",
        "title": "Why",
        "oneOf": [{"const": "a,b", "title": "Duplicate"}, {"const": "f", "title": "Fraud"}],
    },
    "days": {"type": "integer", "minimum": 1, "maximum": 30, "default": 7},
    "until": {"type": "string", "format": "date"},
    "ticket": {"type": "string", "minLength": 3, "description": "From the support desk"},
    "tell": {"type": "array", "items": {"type": "string", "enum": ["legal", "sales, EMEA", "support"]}, "maxItems": 2},
    "urgent": {"type": "boolean"},
    "fee": {"type": "number"},
}
FORM = {"type": "object", "properties": FIELDS, "required": ["reason", "days", "ticket"]}
LEAST = {"reason": "f", "ticket": "T-1"}


@on_both_platforms
async def test_values_are_checked_beside_their_fields_and_come_back_typed(sayso, platform):
    approval, chat = await sayso.ask(form=FORM), sayso.chats[platform]
    form = await form_of(sayso, approval, platform)
    typed = {"days": "31", "until": "2030-01-31", "ticket": "T", "tell": "0,1", "fee": "2.50"}

    refused = await chat.submit(form, "Kept", ["No"], values=typed)
    assert all(why in said(refused) for why in ("Choose one.", "Write at most 30.", "Write at least 3 characters."))
    assert len(refused.field_errors) == (3 if platform == "slack" else 0)

    # Slack keeps what was typed by itself. Teams has only what we send back.
    kept = typed | {"urgent": "1", "note": "Kept"} if platform == "slack" else {}
    assert (
        await chat.submit(refused.dialog, None, ["Duplicate"], values=kept | {"days": "30", "ticket": "T-1"})
    ).closed
    told = (await sayso.callback(approval, "approval.approved")).json["data"]
    assert told["decision"]["note"] == "Kept"
    assert told["values"] == {
        "reason": "a,b",
        "days": 30,
        "until": "2030-01-31",
        "ticket": "T-1",
        "tell": ["legal", "sales, EMEA"],
        "urgent": False,
        "fee": 2.5,
    }
    await sayso.all_say([*await sayso.cards(approval), await sayso.told(sayso.requester, "Approved")], "Duplicate")
    assert (await sayso.audit(approval))[-1]["values"]["fee"] == "2.50"


@on_both_platforms
async def test_later_voters_see_the_values_and_changing_them_is_an_edit(sayso, platform):
    approval, chat = await sayso.ask(form=FORM, quorum=2), sayso.chats[platform]
    await vote(sayso, approval, sayso.mlro, values=LEAST | {"fee": 2.5})
    assert (await vote(sayso, approval, sayso.deputy)).problem == (409, "CONFLICT")
    form = await form_of(sayso, approval, platform, sayso.deputy)
    assert "Fraud" in form.text

    again = (await chat.submit(form, values={"days": "3", "fee": ""})).dialog
    assert (await chat.submit(again, choices=["Make it empty"])).closed
    notice = await sayso.told(sayso.mlro, "your approval no longer counts")
    await sayso.all_say([notice, *await sayso.cards(approval)], "7 → 3")
    assert (await chat.submit(await form_of(sayso, approval, platform))).closed
    assert (await sayso.get(approval))["values"] == LEAST | {"days": 3}


async def test_neither_a_grant_nor_a_rule_says_yes_to_a_form_and_a_no_needs_no_values(stage):
    await stage.start(rules=[{"match": {"action": "read"}, "decide": "approve"}, {"grants": {"scopes": ["window"]}}])
    await stage.act(await stage.ask(action="pay"), "approve", scope="window")
    for action in ("pay", "read"):
        assert (await stage.ask(action=action))["status"] == "approved"
        approval = await stage.ask(action=action, form=FORM)
        assert (await stage.act(approval, "reject")).json["values"] is None


@pytest.mark.parametrize(
    "values",
    [{"reason": "Fraud"}, {"days": "7"}, {"days": None}, {"until": "20300131"}, {"until": "2030-02-30"}, {"urgent": 1},
     {"tell": "legal"}, {"tell": ["legal", "support", "sales, EMEA"]}, {"ticket": 123}, {"tikcet": "T-1"}],
)  # fmt: skip
async def test_a_wrong_value_is_a_400_that_names_its_field(sayso, values):
    answer = await sayso.act(await sayso.ask(form=FORM), "approve", values=LEAST | values)
    assert (answer.status, answer.json["field"]) == (400, f"values.{next(iter(values))}")


@pytest.mark.parametrize(
    ("field", "place"),
    [
        ({"type": "object", "properties": {}}, ".type"),
        ({"type": ["string", "null"]}, ".type"),
        ({"type": "string", "pattern": "^a"}, ".pattern"),
        ({"type": "string", "format": "password"}, ".format"),
        ({"type": "string", "enum": []}, ".enum"),
        ({"type": "string", "enum": ["a", "a"]}, ".enum[1]"),
        ({"type": "string", "enum": [["a"]]}, ".enum[0]"),
        ({"type": "integer", "minimum": 2, "maximum": 1}, ".minimum"),
        ({"type": "integer", "default": "7"}, ".default"),
        ({"type": "string", "default": "pay\u202e001"}, ".default"),
        ({"type": "string", "default": "ok\U000e0041"}, ".default"),
        ({"type": "array"}, ".items"),
        ("string", ".type"),
    ],
)
async def test_a_schema_that_cannot_work_is_refused_when_asking(sayso, field, place):
    answer = await sayso.try_ask(form={"type": "object", "properties": {"a": field}})
    assert (answer.status, answer.json["field"]) == (400, f"form.properties.a{place}")


@on_both_platforms
async def test_the_largest_form_opens_beside_a_large_request_and_its_words_stay_text(sayso, platform):
    fields = {
        f"f{n}": {"title": f"[{n}](https://evil.example) *x*" + "é" * 60, "enum": list("abcdefg")} for n in range(20)
    }
    approval = await sayso.ask(form={"properties": fields, "required": list(fields)}, payload={"log": "a b\n" * 50_000})
    form = await form_of(sayso, approval, platform)
    assert form.text.count("https://evil.example") == 20
    assert "Choose one" in said(await sayso.chats[platform].submit(form, "n" * 1000, values={"seen": "true"}))


@pytest.mark.parametrize("required", [[], ["suffix"]])
async def test_an_option_that_stands_for_an_empty_text_is_an_answer(sayso, required):
    options = [{"const": "", "title": "No suffix"}, {"const": "-rc", "title": "Candidate"}]
    approval = await sayso.ask(quorum=2, form={"properties": {"suffix": {"oneOf": options}}, "required": required})
    card = await sayso.card(approval)
    await sayso.decide(sayso.mlro, card, choices=["No suffix"])
    await sayso.decide(sayso.deputy, card)
    ended = await sayso.get(approval)
    assert (ended["status"], ended["values"]) == ("approved", {"suffix": ""})
