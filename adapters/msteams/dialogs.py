"""Dialogs as Teams task modules: drawing one, and reading back what was done in it."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from typing import Annotated

from pydantic import Field, TypeAdapter

from adapters.msteams import earlier_dialogs
from adapters.msteams.api import Json
from adapters.msteams.elements import adaptive, aside, attachment, button, field_elements, line
from templates import pickers
from templates.dialog import FIRST_PAGE, SUBMIT, TICKED, Action, Control, ControlKind, Cursor, Dialog, Draft, Reply
from templates.words import say

_MARKUP = re.compile(r"[*`\\]|(?<![^\W_])_|_(?![^\W_])|(?<=\])\(|<(?=[/\w])|\{(?=\{)|&(?=#?\w+;)")
_FITS_A_MEDIUM_DIALOG = 8  # fields
_TIME_OF_DAY = "@time"  # after a control's id: Teams has one input for the day and another for the time
_Position = Annotated[int, Field(ge=0, le=10_000_000)]


@dataclass(frozen=True)
class Submission:
    """A button's data. All of it is the client's word."""

    button: str
    uid: str = ""
    start: _Position = 0
    character: _Position | None = None  # the first release's buttons lack it, and counted `start` in other steps
    revealed: bool = False
    showed_all: bool = False
    listed: bool = False  # the button is in a queue, and not on a card
    inputs: tuple[str, ...] = ()  # the ids of the dialog's inputs, since an empty one is left out of what comes back
    zone: str = ""  # in which the dialog's times were drawn
    times: Mapping[str, str] = field(default_factory=dict)  # what each control for a time was drawn with
    dialog: Dialog | None = None  # on a submit button: the form, to draw again even if the database is down


_SUBMISSION = TypeAdapter(Submission)
_DRAFT = TypeAdapter(Draft)


def draw(dialog: Dialog, zone: tzinfo = UTC) -> Json:
    """Draw a dialog. `zone` is the reader's, since the pickers of Teams know none."""
    body = []
    if dialog.message:
        body.append(line(dialog.message, color="Attention", weight="Bolder"))
    if dialog.preface:
        body.append(aside(dialog.preface))
    if dialog.fields:
        body += field_elements(dialog.fields)
    elif dialog.title:
        body.append(line(dialog.title, weight="Bolder"))
    if dialog.left_out:
        body.append(line(dialog.left_out, weight="Bolder"))
    if dialog.postscript:
        body.append(aside(dialog.postscript))
    if dialog.about_controls:
        body.append(line(dialog.about_controls, size="Small", isSubtle=True) | {"separator": True})
    for control in dialog.controls:
        # Every button sends the inputs, so that Details can keep them. A required input would stop all those buttons.
        body += _control_elements(control, zone, client_checks=not dialog.buttons)
    return _task(dialog.name, _height(dialog), adaptive(body, list(_buttons(dialog, zone))))


def draw_reply(reply: Reply, submission: Submission, action: Action, zone: tzinfo) -> Json:
    """Draw words for one person. Teams cannot mark an input, so a form that must stay open is sent again."""
    form = reply.redrawn
    if reply.keeps_form_open and not form and submission.dialog and action.draft:
        form = replace(submission.dialog, draft=replace(action.draft, typed={}))
        typed = action.draft.typed
        form = replace(form, controls=tuple(replace(each, text=typed.get(each.id, "")) for each in form.controls))
    if reply.keeps_form_open and form:
        return draw(replace(form, message=reply.text), zone)
    return words_dialog(reply.text)


def words_dialog(words: str) -> Json:
    """Show words in a small dialog. Not as a `message` task, which some clients show blank."""
    return _task("sayso", "small", adaptive([line(each) for each in words.split("\n")]))


def read(data: Json) -> tuple[Submission, Action]:
    """Read a button's data, which also holds the dialog's inputs. Raises ValueError, LookupError or TypeError."""
    data = earlier_dialogs.upgrade(data)
    submission = _SUBMISSION.validate_python(data)
    draft = None
    if kept := data.get("draft"):
        # What was typed goes round pydantic, which would refuse half a surrogate pair and so lose a note.
        typed = {name: _as_text(text) for name, text in dict(kept["typed"]).items()}
        typed |= {name: _as_text(data.get(name)) for name in submission.inputs}
        for name, drawn_with in submission.times.items():
            day, time = _as_text(data.get(name)), _as_text(data.get(name + _TIME_OF_DAY))
            typed[name] = pickers.from_local_parts(day, time, pickers.zone_named(submission.zone), drawn_with)
        draft = replace(_DRAFT.validate_python({**kept, "typed": {}}), typed=typed)
    page = FIRST_PAGE if submission.character is None else Cursor(submission.start, submission.character)
    return submission, Action(
        submission.button, submission.uid, draft, page, submission.revealed, submission.showed_all
    )


def _as_text(value: object) -> str:
    """Return an input's value as text, since a client may send a number or a switch as such."""
    if value is None:
        return ""
    return str(value).lower() if isinstance(value, bool) else str(value)


def _buttons(dialog: Dialog, zone: tzinfo) -> Iterator[Json]:
    data: Json = {"uid": dialog.subject}
    if dialog.draft:
        data |= {"draft": dialog.draft.as_json(), "inputs": [control.id for control in dialog.controls]}
    if times := {each.id: each.text for each in dialog.controls if each.kind is ControlKind.DATE_TIME}:
        data |= {"zone": str(zone), "times": times}
    if dialog.submit:
        yield button(dialog.submit, data | {"button": SUBMIT, "dialog": _carried(dialog)})
    for each in dialog.buttons:
        page = {}
        if each.page:
            page = {"start": each.page.field, "character": each.page.character, "revealed": each.revealed}
        yield button(each.name, data | page, _inert(each.label))


def _carried(dialog: Dialog) -> Json:
    """Return the least that a form can be drawn again from: its controls, and not the request."""
    controls = (vars(replace(control, text="", error="")) for control in dialog.controls)
    return {
        "name": dialog.name,
        "subject": dialog.subject,
        "title": dialog.title,
        "left_out": dialog.left_out,
        "about_controls": dialog.about_controls,
        "controls": [{name: value for name, value in each.items() if value or name == "label"} for each in controls],
        "submit": dialog.submit,
        "buttons": [{"name": each.name, "label": each.label} for each in dialog.buttons],
    }


def _height(dialog: Dialog) -> str:
    if dialog.name in ("details", "ask") or dialog.left_out:
        return "large"
    callers_controls = sum(control.from_caller for control in dialog.controls)
    return "large" if len(dialog.fields) + 2 * callers_controls > _FITS_A_MEDIUM_DIALOG else "medium"


def _control_elements(control: Control, zone: tzinfo, *, client_checks: bool) -> Iterator[Json]:
    element = _input(control) | {"id": control.id}
    if control.kind is ControlKind.DATE_TIME:
        day, time = pickers.local_parts(control.text, zone)
        yield element | {"value": day}
        label = _inert(say("time_in", control.label, str(zone)))
        element = {"type": "Input.Time", "id": control.id + _TIME_OF_DAY, "label": label, "value": time}
    if client_checks and control.required and control.if_blank:
        # An input has one message for all its checks.
        element |= {"isRequired": True, "errorMessage": f"{control.if_blank} {element.get('errorMessage', '')}".strip()}
    yield element
    if control.error:
        yield line(control.error, color="Attention") | {"spacing": "Small"}
    if control.hint:  # as plain text, since even a hint of ours may name a caller's action or agent
        yield line(control.hint, size="Small", isSubtle=True) | {"spacing": "Small"}


def _input(control: Control) -> Json:
    label, options = control.label, control.options
    if control.from_caller:
        label = _inert(label) if control.required else f"{_inert(label)} {say('label', 'optional')}"
        options = {value: _inert(words) for value, words in options.items()}
    filled = {"label": label, "value": control.text}
    choices = [{"title": words, "value": value} for value, words in options.items()]
    choice_set = filled | {"type": "Input.ChoiceSet", "style": "compact", "choices": choices, "wrap": True}
    match control.kind:
        case ControlKind.LINE | ControlKind.TEXT:
            limit = {"maxLength": control.most, "errorMessage": say("too_long", control.most)} if control.most else {}
            return filled | limit | {"type": "Input.Text", "isMultiline": control.kind is ControlKind.TEXT}
        case ControlKind.DATE | ControlKind.DATE_TIME:
            return filled | {"type": "Input.Date"}
        case ControlKind.SELECT:
            return choice_set
        case ControlKind.RADIO:
            return choice_set | {"style": "expanded"}
        case ControlKind.MULTI_SELECT:
            return choice_set | {"isMultiSelect": True}
        case ControlKind.PEOPLE:
            directory = {"type": "Data.Query", "dataset": "graph.microsoft.com/users"}
            return choice_set | {"isMultiSelect": True, "choices.data": directory}
        case ControlKind.CHECKBOX:
            title = options.get(TICKED, label)
            return {"type": "Input.Toggle", "title": title, "wrap": True, "value": control.text or "false"}


def _inert(words: str) -> str:
    """Replace what would be markup by its full-width twin, since a label is Markdown and cannot be made of runs."""
    return _MARKUP.sub(lambda mark: chr(ord(mark[0]) + 0xFEE0), words)


def _task(title: str, height: str, card: Json) -> Json:
    value = {"title": say("label", title), "width": "medium", "height": height, "card": attachment(card)}
    return {"task": {"type": "continue", "value": value}}
