"""The forms for asking by hand: the choice of a type, the form that a type makes, and the form in free words."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from bot.domain.approvals.request import MAX_ASSIGNEES, MAX_REASON, MAX_TITLE, RequestType
from bot.domain.common import payload
from bot.domain.common.texts import cut
from bot.domain.edits import filling, request_types, shapes
from bot.domain.edits.filling import MOST_INPUTS, Rows
from bot.domain.edits.inputs import Input
from bot.domain.edits.shapes import Record, Steps
from templates.controls import control_for
from templates.dialog import Button, Control, ControlKind, Dialog, Draft
from templates.words import say

CHOICE = "type"  # the id of the control in which a type is chosen
FIELD = "field_"  # and then a digest: the id of the control for one of a type's values
ADD = "add_"  # and then the number of a list: the name of the button that adds a row to it
_TIMEOUTS = ("1h", "4h", "1d", "7d")


def choice_form(draft: Draft, options: Mapping[str, str]) -> Dialog:
    control = Control(CHOICE, ControlKind.SELECT, say("what_to_ask"), required=True, options=options, from_caller=True)
    return Dialog("ask", draft.subject, draft, controls=(control,), submit="continue")


def free_form(draft: Draft, groups: Mapping[str, str]) -> Dialog:
    """Return the form in free words. `groups` has the label of each group that may be asked, by its value."""
    controls = [
        _control("title", ControlKind.LINE, required=True, most=MAX_TITLE, if_blank=say("title_needed")),
        _reason(),
    ]
    if groups:
        controls.append(_control("assignee", ControlKind.SELECT, options=groups))
    controls += [
        _control("people", ControlKind.PEOPLE, hint=say("people_hint"), most=MAX_ASSIGNEES),
        _control("timeout", ControlKind.SELECT, text="1d", required=True, options={each: each for each in _TIMEOUTS}),
    ]
    return Dialog("ask", draft.subject, draft, controls=tuple(controls), submit="send")


def typed_form(draft: Draft, request_type: RequestType, rows: Rows) -> Dialog:
    """Return the form that a type makes. The rules say who decides, so it offers no choice of that."""
    shape = request_types.shape_of(request_type)
    controls = []
    for steps, found in filling.inputs_for(shape, rows):
        titled = shapes.input_at(shape, None, steps)
        assert titled
        controls.append(control_for(control_id(steps, found), replace(found, title=titled.title), found.default))
    return Dialog(
        "ask",
        draft.subject,
        draft,
        title=request_type.name,
        about_controls=say("blank_rows") if rows else "",
        controls=(*controls, _reason()),
        submit="send",
        buttons=tuple(_add_buttons(shape, rows)),
    )


def control_id(steps: Steps, found: Input) -> str:
    """Return the id of a value's control. It changes with whatever would give the typed text another meaning."""
    return f"{FIELD}{payload.digest(steps, found.kind, found.choices, found.format, found.money)[:12]}"


def _add_buttons(shape: Record, rows: Rows) -> Iterator[Button]:
    for number, (steps, each) in enumerate(filling.lists_in(shape)):
        with_one_more = {**rows, steps: rows[steps] + 1}
        if rows[steps] != each.most and len(list(filling.inputs_for(shape, with_one_more))) <= MOST_INPUTS:
            yield Button(f"{ADD}{number}", label=say("add_to", cut(each.title or each.name, 40)))


def _reason() -> Control:
    return _control("reason", ControlKind.TEXT, most=MAX_REASON)


def _control(name: str, kind: ControlKind, **more: Any) -> Control:
    return Control(name, kind, say("label", name), **more)
