"""A form keeps what the reviewer chose, and an input that a client failed to send is not an edit."""

import pytest

from sandbox.slack import display
from tests.integration.domain.test_edits import form_of, vote
from tests.support.stage import on_both_platforms

DELETE = {"where": "id = 42", "table": "orders", "password": "madeUp1"}
WINDOWS = [{"grants": {"scopes": ["once", "window"], "max_duration": "1h"}}]


def initial(dialog):
    return {each.label: each.initial or "" for each in dialog.inputs}


async def after_reveal(chat, form, note=None, **values):
    revealed = (await chat.submit(form, note, button="Reveal masked values", values=values)).dialog
    return (await chat.press(revealed, "Back to the form")).dialog


@on_both_platforms
@pytest.mark.parametrize(("answer", "edits"), [("Keep what was there", {}), ("Make it empty", {"where": ""})])
async def test_a_filled_box_that_comes_back_blank_is_emptied_only_if_the_reviewer_says_so(
    sayso, platform, answer, edits
):
    approval, chat = await sayso.ask(payload=DELETE, editable=["where"]), sayso.chats[platform]
    form = await form_of(sayso, approval, platform)

    for _ in range(2):  # pressing Approve again is no answer
        form = (await chat.send(form, {}, None)).dialog
        assert all(words in form.text for words in ("This came back blank", "If you leave “where” blank"))

    assert (await chat.submit(form, choices=[answer])).closed
    assert (await sayso.get(approval))["approved_payload"] == DELETE | edits


@on_both_platforms
async def test_an_answer_about_one_blank_does_not_cover_another(sayso, platform):
    approval, chat = await sayso.ask(payload=DELETE, editable=["where", "table"]), sayso.chats[platform]
    asked = (await chat.submit(await form_of(sayso, approval, platform), values={"table": ""})).dialog
    again = (await chat.submit(asked, choices=["Make it empty"], values={"where": ""})).dialog
    assert "If you leave “where”, “table” blank" in again.text
    assert (await chat.submit(again, values={"where": "id = 43", "table": "orders"})).closed
    assert (await sayso.get(approval))["edits"] == {"where": "id = 43"}


@on_both_platforms
async def test_the_largest_form_can_come_back_with_every_box_blank(sayso, platform):
    texts = {f"part{number}": "sample" for number in range(20)}
    fields = {f"f{number}": {"type": "string", "title": "é" * 150, "default": "sample"} for number in range(20)}
    body = texts | {"log": "a b\n" * 20_000}
    approval, chat = (
        await sayso.ask(payload=body, editable=list(texts), form={"properties": fields}),
        sayso.chats[platform],
    )
    again = (await chat.send(await form_of(sayso, approval, platform), {"seen": "true"}, None)).dialog
    assert (await chat.submit(again, choices=["Keep what was there"])).closed
    decided = await sayso.get(approval)
    assert (decided["edits"], decided["values"]) == ({}, dict.fromkeys(fields, "sample"))


async def test_an_input_that_slack_leaves_out_holds_what_it_was_drawn_with(sayso, monkeypatch):
    approval = await sayso.ask(payload=DELETE, editable=["where", "table"])
    form = await after_reveal(sayso.slack, await form_of(sayso, approval, "slack"), "Kept", table="refunds")
    monkeypatch.setattr(display, "state", lambda *_: {"values": {}})
    assert (await sayso.slack.submit(form)).closed
    decided = await sayso.get(approval)
    assert (decided["edits"], decided["decision"]["note"]) == ({"table": "refunds"}, "Kept")


async def test_each_drawing_in_slack_has_new_block_ids_and_can_still_be_marked(sayso):
    approval = await sayso.ask(payload=DELETE, editable=["where"], note={"min_length": 5})
    forms = [await form_of(sayso, approval, "slack")]
    for _ in range(2):
        forms.append(await after_reveal(sayso.slack, forms[-1]))
    ids = [each.id for form in forms for each in form.inputs]
    assert len(set(ids)) == len(ids) == 6
    assert list((await sayso.slack.submit(forms[-1], "ok")).field_errors) == ids[-1:]


@on_both_platforms
async def test_what_the_reviewer_had_entered_is_not_dropped_in_silence(stage, platform):
    await stage.start(rules=WINDOWS)
    approval, chat = await stage.ask(payload=DELETE, action="db.delete"), stage.chats[platform]
    form = await form_of(stage, approval, platform)
    form = await after_reveal(chat, form, "Kept", scope="window", duration="15m")

    again = (await chat.send(form, {}, None)).dialog

    assert (await stage.get(approval))["status"] == "pending"
    # In Slack, the modal itself says what its choices were drawn with.
    assert again.text.count("did not come back") == (1 if platform == "slack" else 3)
    assert ("15m" in initial(again).values()) == (platform == "slack")
    assert (await chat.submit(again)).closed


@on_both_platforms
async def test_a_form_keeps_its_choices_across_reveal_and_says_that_the_request_changed(stage, platform):
    await stage.start(rules=[WINDOWS[0] | {"quorum": 2}])
    approval = await stage.ask(payload=DELETE | {"amount": 500}, editable=["amount", "where"], action="db.delete")
    chat, form = stage.chats[platform], await form_of(stage, approval, platform)
    chosen = {"scope": "window", "duration": "15m", "where": "id = 43"}
    kept = await after_reveal(chat, form, "Kept", **chosen)
    assert list(initial(kept).values()) == ["500", "id = 43", "Kept", "window", "15m"]
    revealed = (await chat.press(kept, "Reveal masked values")).dialog

    await vote(stage, approval, stage.deputy, edits={"amount": 9999})
    back = (await chat.press(revealed, "Back to the form")).dialog

    assert all(words in back.text for words in ("Someone else has changed this", "500 → 9999"))
    assert list(initial(back).values())[:3] == ["9999", "id = 43", "Kept"]
