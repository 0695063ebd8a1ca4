"""The form that Approve and Reject open. For a yes it holds the whole request, or says that it cannot."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from bot.domain.approvals.approval import Approval, Verdict
from bot.domain.common.durations import format_duration
from bot.domain.common.texts import cut
from bot.domain.rights import grants
from templates.boxes import Box, boxes_for, refilled
from templates.budget import Layout, fit, fit_request
from templates.fields import Field, Style
from templates.view import ApprovalView
from templates.words import say

Shows = Literal["title", "part", "all"]  # of the request


@dataclass(frozen=True)
class Form:
    uid: str
    verdict: Verdict
    title: str
    note_min_length: int
    # Labels by value. Each is empty when there is nothing to choose.
    scopes: dict[str, str] = field(default_factory=dict)
    durations: dict[str, str] = field(default_factory=dict)
    scope: str = "once"
    duration: str = ""
    duration_label: str = ""
    shows: Shows = "title"
    left_out: str = ""
    request: tuple[Field, ...] = ()
    buttons: tuple[str, ...] = ()  # beside the one that submits
    note: str = ""
    boxes: tuple[Box, ...] = ()
    about_boxes: str = ""
    revision: int = 0  # of the terms that it shows


@dataclass(frozen=True)
class Answers:
    """What came back from a form."""

    verdict: Verdict
    shows: Shows
    note: str | None = None
    scope: str | None = None
    duration: str | None = None
    ticked: bool = False
    typed: Mapping[str, str] = field(default_factory=dict)  # by box
    revision: int = 0


def choices_for(approval: Approval, verdict: Verdict, title: str = "") -> Form:
    """Without the request."""
    form = Form(approval.uid, verdict, title, approval.policy.note_min_length, revision=approval.revision)
    scopes = grants.scopes_on_offer(approval)
    if verdict is Verdict.REJECT or len(scopes) == 1:
        return form
    form = replace(form, scopes={scope.value: say("scope_option", scope) for scope in scopes})
    if not (timed := [scope for scope in scopes if grants.is_timed(approval, scope)]):
        return form
    return replace(
        form,
        duration_label=say("label", "duration" if timed == scopes[1:] else "window_duration"),
        durations={text: text for text in map(format_duration, grants.durations_on_offer(approval))},
        duration=format_duration(grants.default_duration(approval)),
    )


def form_for(view: ApprovalView, verdict: Verdict, layout: Layout) -> Form:
    form = choices_for(view.approval, verdict, cut(view.title, 150))
    if verdict is Verdict.REJECT:
        heading = [each for each in view.head() if each.style in (Style.WARNING, Style.TITLE)]
        return replace(form, request=tuple(fit(heading, layout.cost, layout.form).fields))
    boxes, about_boxes = boxes_for(view, layout.form // 3)
    # Twice, since Teams carries them in its button too, and what is typed takes room when the form comes back.
    request = fit_request(view, layout.cost, max(layout.form - 2 * sum(box.size for box in boxes), layout.form // 6))
    can_reveal = bool(view.masks and view.masks.reveal and view.has_masks)
    return replace(
        form,
        shows="all" if request.is_whole else "part",
        left_out="" if request.is_whole else say("left_out_of_form", request),
        request=tuple(request.fields),
        buttons=(*["details"] * (not request.is_whole), *["reveal"] * can_reveal),
        boxes=boxes,
        about_boxes=about_boxes,
    )


def with_answers(form: Form, answers: Answers, errors: Mapping[str, str] | None = None) -> Form:
    """To send it back with nothing lost."""
    scope = answers.scope if answers.scope in form.scopes else form.scope
    duration = answers.duration if answers.duration in form.durations else form.duration
    form = replace(form, boxes=refilled(form.boxes, answers.typed, errors or {}))
    return replace(form, note=answers.note or "", scope=scope or form.scope, duration=duration or form.duration)


def with_draft(form: Form, note: str, typed: Mapping[str, str]) -> Form:
    """On the way back from Details."""
    return with_answers(form, Answers(form.verdict, form.shows, note, typed=typed))
