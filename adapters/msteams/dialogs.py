"""The notes form, Details and private answers as Teams dialogs."""

from dataclasses import asdict, dataclass, replace

from adapters.msteams.connector import Json
from adapters.msteams.elements import adaptive, aside, attachment, button, field_elements, line
from bot.chat.clicks import Details
from bot.domain.approval import MAX_NOTE
from bot.domain.deliveries import Ref
from templates.details import Cursor
from templates.form import Form
from templates.words import say


@dataclass(frozen=True)
class Draft:
    """What Details keeps of the form that it was opened from, to go back to it."""

    card: Ref | None
    note: str = ""


def form_dialog(form: Form, card: Ref | None, error: str | None = None) -> Json:
    """Teams has no inline errors, so the form is sent again. It carries its choices, as the database may be down."""
    hint = say("note_hint", form.note_min_length)
    box = {"type": "Input.Text", "id": "note", "label": say("label", "note"), "isMultiline": True, "value": form.note}
    # Every button sends the note, so that Details can keep it. A required input would stop them all.
    required = {"isRequired": True, "errorMessage": hint} if form.note_min_length and not form.buttons else {}
    body = [line(error, color="Attention", weight="Bolder")] if error else []
    body += field_elements(form.request) or [line(form.title, weight="Bolder")]
    body += [line(form.left_out, weight="Bolder")] if form.left_out else []
    body += [box | {"maxLength": MAX_NOTE} | required, aside(hint)]
    if form.scopes:
        body.append(choice("scope", "expanded", form.scopes, form.scope) | {"wrap": True})
        body.append(choice("duration", "compact", form.durations, form.duration))
    if form.shows == "part":
        body.append({"type": "Input.Toggle", "id": "seen", "title": say("tick"), "wrap": True, "value": "false"})
    carried = asdict(replace(form, request=(), note=""))
    buttons = [button(form.verdict, {"form": carried, "card": card and asdict(card)})]
    buttons += [button(name, {"uid": form.uid, "draft": asdict(Draft(card))}) for name in form.buttons]
    return dialog(
        form.verdict, "large" if len(form.request) > 8 or form.left_out else "medium", adaptive(body, buttons)
    )


def details_dialog(uid: str, details: Details, start: Cursor, draft: Draft | None) -> Json:
    kept = {"uid": uid} | ({"draft": asdict(draft)} if draft else {})

    def turn(name: str, to: Cursor, revealed: bool = details.revealed) -> Json:
        return button(name, kept | {"start": to.field, "character": to.character, "revealed": revealed})

    page = details.page
    body = ([aside(say("revealed"))] if details.revealed else []) + field_elements(page.fields)
    body += [aside(say("more_pages"))] if page.next else []
    buttons = ([turn("next", page.next)] if page.next else []) + ([turn("first", Cursor())] if any(start) else [])
    buttons += [turn("reveal", Cursor(), True)] if details.can_reveal else []
    return dialog("details", "large", adaptive(body, buttons + ([button("back", kept)] if draft else [])))


def reply_dialog(words: str) -> Json:
    return {"task": {"type": "message", "value": words}}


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
