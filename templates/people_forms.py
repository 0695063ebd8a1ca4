"""The forms for a question, a reply, a hand-over and an absence."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

from bot.domain.approvals.comments import MAX_COMMENT, CommentKind
from bot.domain.approvals.policy import Delegates
from bot.domain.approvals.votes import MAX_NOTE
from bot.domain.common.texts import cut
from bot.domain.lifecycle.handing_over import delegates_in_words
from bot.domain.people.absence import Absence
from templates import card
from templates.budget import Layout, fit
from templates.dialog import TICKED, Button, Control, ControlKind, Dialog, Draft
from templates.fields import Field, Style
from templates.view import ApprovalView
from templates.words import say

_COMMENTS_SHOWN = 4  # above the input


def comment_form(view: ApprovalView, kind: CommentKind, layout: Layout, *, offers_hand_over: bool) -> Dialog:
    """Return the form for a question or a reply, under the latest comments."""
    name: Literal["question", "reply"] = "question" if kind is CommentKind.QUESTION else "reply"
    fields = [Field(Style.TITLE, "", view.title, rank=-3), *card.comments(view)[-_COMMENTS_SHOWN:]]
    return Dialog(
        name=name,
        subject=view.approval.uid,
        draft=Draft(name, view.approval.uid),
        title=cut(view.title, 150),
        fields=tuple(fit(fields, layout.cost, layout.dialog // 2).fields),
        controls=(comment_control(view, kind),),
        submit="send_comment",
        buttons=(Button("hand_over"),) if offers_hand_over else (),
    )


def comment_control(view: ApprovalView, kind: CommentKind) -> Control:
    hint = say("comment_hint")
    if kind is CommentKind.QUESTION:
        hint = f"{say('question_hint', view.approval)} {hint}"
    label = say("label", f"your_{kind}")
    return Control("text", ControlKind.TEXT, label, hint=hint, required=True, most=MAX_COMMENT, has_focus=True)


def hand_over_form(view: ApprovalView, note: str = "") -> Dialog:
    uid = view.approval.uid
    controls = with_texts(hand_over_controls(view), {"note": note})
    return Dialog(
        "hand_over", uid, Draft("hand_over", uid), title=cut(view.title, 150), controls=controls, submit="hand_over"
    )


def hand_over_controls(view: ApprovalView) -> list[Control]:
    hint = say("hand_over_hint", delegates_in_words(view.approval.policy.delegates))
    return [
        Control("to", ControlKind.PEOPLE, say("label", "to"), hint=hint, required=True, most=1),
        Control("note", ControlKind.TEXT, say("label", "note"), hint=say("hand_over_note_hint"), most=MAX_NOTE),
    ]


def away_form(allowed: Delegates, timezone: str, absence: Absence | None, message: str = "") -> Dialog:
    """Return the form for an absence. It has the dates of any that the person has, and `message` above them."""
    controls = [
        Control("until", ControlKind.DATE, say("label", "until"), required=True),
        Control("from", ControlKind.DATE, say("label", "from"), hint=say("from_hint")),
        Control("timezone", ControlKind.LINE, say("label", "timezone"), timezone, say("timezone_hint"), required=True),
    ]
    if allowed:
        hint = say("delegate_hint", delegates_in_words(allowed))
        controls.insert(2, Control("delegate", ControlKind.PEOPLE, say("label", "to"), hint=hint, most=1))
    if allowed and absence and absence.delegate:  # a picker in chat cannot be filled with an e-mail
        options = {TICKED: cut(say("keep_delegate", absence.delegate.name), 75)}
        controls.insert(
            2, Control("keep", ControlKind.CHECKBOX, say("label", "keep_delegate"), TICKED, options=options)
        )
    texts = {}
    if absence:
        texts = {"until": str(absence.last_day), "from": str(absence.first_day), "timezone": absence.timezone}
    about = f"{message} {say('about_absence')}".strip()
    return Dialog(
        "away", "", Draft("away", ""), about_controls=about, controls=with_texts(controls, texts), submit="save"
    )


def with_texts(controls: Sequence[Control], typed: Mapping[str, str]) -> tuple[Control, ...]:
    return tuple(replace(control, text=typed.get(control.id, control.text)) for control in controls)
