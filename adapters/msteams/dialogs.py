"""The notes form, Details and private answers as Teams dialogs."""

import re
from dataclasses import asdict, dataclass, field, replace

from adapters.msteams.connector import Json
from adapters.msteams.elements import adaptive, aside, attachment, button, field_elements, line
from bot.chat.clicks import Details
from bot.domain.approvals.approval import MAX_NOTE
from bot.domain.deliveries.delivery import Ref
from templates.boxes import Box
from templates.details import Cursor
from templates.form import Form
from templates.words import say

_MARKUP = re.compile(r"[*`\\]|(?<![^\W_])_|_(?![^\W_])|(?<=\])\(|<(?=[/\w])|\{(?=\{)|&(?=#?\w+;)")


@dataclass(frozen=True)
class Draft:
    """What Details keeps of the form that it was opened from, to go back to it."""

    card: Ref | None
    note: str = ""
    typed: dict[str, str] = field(default_factory=dict)  # by box


def form_dialog(form: Form, card: Ref | None, error: str | None = None) -> Json:
    """Teams has no inline errors, so the form is sent again. It carries its choices, as the database may be down."""
    hint = say("note_hint", form.note_min_length)
    box = {"type": "Input.Text", "id": "note", "label": say("label", "note"), "isMultiline": True, "value": form.note}
    # Every button sends the note, so that Details can keep it. A required input would stop them all.
    required = {"isRequired": True, "errorMessage": hint} if form.note_min_length and not form.buttons else {}
    body = [line(error, color="Attention", weight="Bolder")] if error else []
    body += field_elements(form.request) or [line(form.title, weight="Bolder")]
    body += [line(form.left_out, weight="Bolder")] if form.left_out else []
    body += [line(form.about_boxes, size="Small", isSubtle=True) | {"separator": True}] if form.about_boxes else []
    body += [element for each in form.boxes if not each.is_multiline for element in _box(each)]
    body += [box | {"maxLength": MAX_NOTE} | required, aside(hint)]
    body += [element for each in form.boxes if each.is_multiline for element in _box(each)]  # these take much room
    if form.scopes:
        body.append(choice("scope", "expanded", form.scopes, form.scope) | {"wrap": True})
    if form.durations:
        body.append(choice("duration", "compact", form.durations, form.duration) | {"label": form.duration_label})
    if form.shows == "part":
        body.append({"type": "Input.Toggle", "id": "seen", "title": say("tick"), "wrap": True, "value": "false"})
    emptied = tuple(replace(each, text="", error="") for each in form.boxes)
    carried = asdict(replace(form, request=(), note="", boxes=emptied))
    draft = Draft(card, typed={each.id: "" for each in form.boxes})  # an empty input is left out of what comes back
    buttons = [button(form.verdict, {"form": carried, "card": card and asdict(card)})]
    buttons += [button(name, {"uid": form.uid, "draft": asdict(draft)}) for name in form.buttons]
    return dialog(
        form.verdict,
        "large" if len(form.request) + 2 * len(form.boxes) > 8 or form.left_out else "medium",
        adaptive(body, buttons),
    )


def _box(box: Box) -> list[Json]:
    # Also for a number, which Input.Number would pass through a double.
    element: Json = {"type": "Input.Text", "isMultiline": box.is_multiline}
    if box.options:
        choices = [{"title": _inert(label), "value": str(at)} for at, label in enumerate(box.options)]
        element = {"type": "Input.ChoiceSet", "choices": choices, "isMultiSelect": box.is_multiple, "wrap": True}
    elif box.is_date:
        element = {"type": "Input.Date"}
    label = _inert(box.label) + ("" if box.required else f" {say('label', 'optional')}")
    below = [line(box.error, color="Attention")] * bool(box.error)
    below += [line(box.hint, size="Small", isSubtle=True)] * bool(box.hint)
    return [
        element | {"id": box.id, "label": label, "value": box.text},
        *(each | {"spacing": "Small"} for each in below),
    ]


def _inert(words: str) -> str:
    """A label is Markdown, and cannot be made of runs. What would be markup becomes its full-width twin."""
    return _MARKUP.sub(lambda mark: chr(ord(mark[0]) + 0xFEE0), words)


def details_dialog(uid: str, details: Details, start: Cursor, draft: Draft | None) -> Json:
    kept = {"uid": uid} | ({"draft": asdict(draft), "from_details": True} if draft else {})

    def turn(name: str, to: Cursor, revealed: bool = details.revealed) -> Json:
        return button(name, kept | {"start": to.field, "character": to.character, "revealed": revealed})

    page = details.page
    body = ([aside(say("revealed"))] if details.revealed else []) + field_elements(page.fields)
    body += [aside(say("more_pages"))] if page.next else []
    buttons = ([turn("next", page.next)] if page.next else []) + ([turn("first", Cursor())] if any(start) else [])
    buttons += [turn("reveal", Cursor(), True)] if details.can_reveal else []
    return dialog("details", "large", adaptive(body, buttons + ([button("back", kept)] if draft else [])))


def reply_dialog(words: str) -> Json:
    """Not a `message` task, which some clients show blank."""
    return dialog("sayso", "small", adaptive([line(each) for each in words.split("\n")]))


def dialog(title: str, height: str, card: Json) -> Json:
    value = {"title": say("label", title), "width": "medium", "height": height, "card": attachment(card)}
    return {"task": {"type": "continue", "value": value}}


def choice(name: str, style: str, labels: dict[str, str], chosen: str) -> Json:
    choices = [{"title": label, "value": value} for value, label in labels.items()]
    return {
        "type": "Input.ChoiceSet",
        "id": name,
        "label": say("label", name),
        "style": style,
        "choices": choices,
        "value": chosen,
    }
