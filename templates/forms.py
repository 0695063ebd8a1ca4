"""The form that Approve and Reject open."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from bot.domain.approvals.policy import Scope, Verdict
from bot.domain.approvals.votes import MAX_NOTE
from bot.domain.common.durations import format_duration
from bot.domain.common.texts import cut
from bot.domain.deliveries.delivery import Ref
from bot.domain.rights import grants
from templates.budget import Layout, fit, fit_request
from templates.caller_controls import (
    caller_controls,
    has_new_typography,
    question_about_blanks,
    question_about_typography,
    room_taken,
    slot_of,
    typed_by_slot,
)
from templates.dialog import TICKED, Button, Control, ControlKind, Dialog, Draft, Shows
from templates.fields import Field, Style
from templates.view import ApprovalView
from templates.words import say

_FITS_A_SCREEN = 8  # fields
_LONGEST_HINT = 1000  # characters


def vote_form(view: ApprovalView, verdict: Verdict, layout: Layout, card: Ref | None = None) -> Dialog:
    """Return the form for a vote in chat. For a yes it holds the whole request, or says that it cannot."""
    approval = view.approval
    controls, about_controls = vote_controls(view, verdict, room=layout.dialog // 3)
    controls = [_with_hint_that_fits(control, layout) for control in controls]
    callers = [control for control in controls if control.from_caller]
    buttons, left_out = [], ""
    shows: Shows
    if verdict is Verdict.REJECT:
        heading = [each for each in view.head() if each.style in (Style.WARNING, Style.TITLE)]
        fields, shows = fit(heading, layout.cost, layout.dialog).fields, "title"
    else:
        # The controls count twice, since Teams carries them in its button too, and what is typed comes back with them.
        room = layout.dialog - 2 * room_taken(callers) - sum(_hint_cost(each, layout) for each in controls)
        request = fit_request(view, layout.cost, max(room, layout.dialog // 6))
        fields, shows = request.fields, "all"
        if not request.is_whole:
            shows, left_out = "part", say("left_out_of_form", request)
            controls.append(tick_control())
            buttons.append(Button("details"))
        if view.document.can_be_revealed:
            buttons.append(Button("reveal"))
    # The cursor would take a long form to its end, past what is to be read.
    if not callers and len(fields) <= _FITS_A_SCREEN and sum(len(field.value) for field in fields) < 500:
        controls[0] = replace(controls[0], has_focus=True)
    return Dialog(
        name=verdict,
        subject=approval.uid,
        draft=Draft(verdict, approval.uid, card, shows, approval.revision),
        title=cut(view.title, 150),
        fields=tuple(fields),
        left_out=left_out,
        about_controls=about_controls,
        controls=_with_long_texts_after_the_note(controls),
        submit=verdict,
        buttons=tuple(buttons),
    )


def _with_hint_that_fits(control: Control, layout: Layout) -> Control:
    """Cut a hint to half of the form. A grant's hint quotes the request, and in Teams markup is costly to draw."""
    while _hint_cost(control, layout) > layout.dialog // 2:
        control = replace(control, hint=cut(control.hint, len(control.hint) * 3 // 4))
    return control


def _hint_cost(control: Control, layout: Layout) -> int:
    """Return the room that a hint of ours takes. A caller's hint is counted with its control."""
    if control.from_caller or not control.hint:
        return 0
    return layout.cost(Field(Style.TITLE, "", control.hint))


def vote_controls(view: ApprovalView, verdict: Verdict, room: int | None = None) -> tuple[list[Control], str]:
    """Return what a voter fills in, and the words that go above that. `room` limits how many edits are offered."""
    approval = view.approval
    note = note_control(approval.policy.note_min_length)
    for_whom = say("voting_for", view.on_behalf_of, view.who) if view.on_behalf_of else ""
    if verdict is Verdict.REJECT:
        return [note], for_whom
    callers, about = caller_controls(view, room)
    about = f"{for_whom} {about}"
    grant_controls = list(_grant_controls(view))
    if not grant_controls:  # otherwise these words stand beside the choice
        about = f"{about.strip()} {_about_the_grant(view)}"
    return [*callers, note, *grant_controls], about.strip()


def note_control(min_length: int = 0) -> Control:
    hint = say("note_hint", min_length)
    label = say("label", "note")
    return Control("note", ControlKind.TEXT, label, hint=hint, required=min_length > 0, most=MAX_NOTE, if_blank=hint)


def tick_control() -> Control:
    """Return the checkbox by which a reviewer approves more than the form shows."""
    return Control("seen", ControlKind.CHECKBOX, say("label", "seen"), required=True, options={TICKED: say("tick")})


def refilled(
    controls: Iterable[Control], typed: Mapping[str, str], errors: Mapping[str, str] | None = None
) -> tuple[Control, ...]:
    """Return the controls with what was typed in an earlier drawing of them, and with their `errors`, by slot.

    If that empties any of the caller's, a question follows them: a client may have failed to send what they held.
    """
    texts = typed_by_slot(typed)
    filled: list[Control] = []
    emptied = []
    question_at = 0
    asks_about_typography = False
    for control in controls:
        slot = slot_of(control.id)
        text = texts.get(slot, control.text)
        if control.options and not control.from_caller and text not in control.options:
            text = control.text
        filled.append(replace(control, text=text, error=(errors or {}).get(slot, "")))
        if has_new_typography(control, text) and not asks_about_typography:
            asks_about_typography = True
            filled.append(question_about_typography(typed))
        if control.from_caller and control.text.strip() and not text.strip():
            emptied.append(control)
            question_at = len(filled)
    if not all(control.required for control in emptied):  # a blank that is required is simply refused
        filled.insert(question_at, question_about_blanks(emptied, typed))
    return tuple(filled)


def redrawn(form: Dialog, earlier: Draft, errors: Mapping[str, str] | None = None) -> Dialog:
    """Return a new vote form with all that was typed and chosen in an `earlier` drawing of it."""
    assert form.draft
    controls = refilled(form.controls, still_typed(earlier, form.draft.revision), errors)
    # A tick is left out, as a yes without it is refused anyway. So is a wrong entry, which may well be cleared.
    first_texts = {each.id: each.text for each in form.controls if each.kind is not ControlKind.CHECKBOX}
    entered = tuple(
        each.id
        for each in controls
        if each.id in first_texts and each.text.strip() and each.text != first_texts[each.id] and not each.error
    )
    return replace(form, controls=controls, draft=replace(form.draft, drawing=earlier.drawing + 1, entered=entered))


def still_typed(draft: Draft, revision: int) -> dict[str, str]:
    """Return what a form keeps when it is drawn at this revision. Its tick was for the request as it was."""
    typed = dict(draft.typed)
    if draft.revision != revision:
        typed.pop("seen", None)
    return typed


def lost_entries(draft: Draft) -> dict[str, str]:
    """Return an error, by slot, for each control that was drawn with the reviewer's own entry and came back blank."""
    return {slot_of(name): say("entry_lost") for name in draft.entered if not draft.typed.get(name, "").strip()}


def _scopes_for(view: ApprovalView) -> list[Scope]:
    return [Scope.ONCE] if view.on_behalf_of else grants.scopes_on_offer(view.approval)


def _about_the_grant(view: ApprovalView) -> str:
    """Say whether a window was asked for, whom and what a lasting yes would cover, and how soon a yes must be used."""
    approval = view.approval
    lasting = _scopes_for(view)[1:]
    sentences = []
    if approval.request.duration:
        sentences.append(say("window_wanted", approval, Scope.WINDOW in lasting))
    if lasting:
        sentences.append(view.document.mask(say("scope_covers", approval, lasting, view.who)))
    if limit := grants.use_within(approval):
        sentences.append(say("use_within", limit))
    return cut(" ".join(sentences), _LONGEST_HINT)


def _grant_controls(view: ApprovalView) -> Iterator[Control]:
    """Yield the choices of what a yes permits and for how long, where the policy leaves any."""
    approval = view.approval
    scopes = _scopes_for(view)
    if len(scopes) == 1:
        return
    options = {scope.value: say("scope_option", scope, approval) for scope in scopes}
    label, hint = say("label", "scope"), _about_the_grant(view)
    yield Control("scope", ControlKind.RADIO, label, Scope.ONCE.value, hint, required=True, options=options)
    timed = [scope for scope in scopes if grants.is_timed(approval, scope)]
    if timed:
        yield Control(
            "duration",
            ControlKind.SELECT,
            say("label", "duration" if timed == scopes[1:] else "window_duration"),
            format_duration(grants.default_duration(approval)),
            required=True,
            options={text: text for text in map(format_duration, grants.durations_on_offer(approval))},
        )


def _with_long_texts_after_the_note(controls: Sequence[Control]) -> tuple[Control, ...]:
    """Move the caller's long texts down, since in a small dialog they would push the note out of sight."""

    def sort_key(control: Control) -> int:
        if control.from_caller:
            return 2 if control.kind is ControlKind.TEXT else 0
        return 1 if control.id == "note" else 3

    return tuple(sorted(controls, key=sort_key))
