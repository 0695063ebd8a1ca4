"""The notes form, Details and private answers as Teams dialogs."""

from dataclasses import asdict

from adapters.msteams.cards import BUDGET, adaptive, aside, attachment, button, fields, line
from adapters.msteams.connector import Json
from bot.domain.approval import MAX_NOTE, Approval
from bot.domain.deliveries import Ref
from templates.details import details_page
from templates.form import Form
from templates.words import say


def form_dialog(form: Form, card: Ref | None, note: str = "", error: str | None = None) -> Json:
    """Teams has no inline errors, so the form is sent again. It carries itself, since the database may be down."""
    hint = say("note_hint", form.note_min_length)
    box = {"type": "Input.Text", "id": "note", "label": say("label", "note"), "isMultiline": True, "value": note}
    box |= {"maxLength": MAX_NOTE} | ({"isRequired": True, "errorMessage": hint} if form.note_min_length else {})
    body = [line(form.title, weight="Bolder"), box, line(error, color="Attention") if error else aside(hint)]
    if form.scopes:
        body.append(choice("scope", "expanded", form.scopes, form.scope))
        body.append(choice("duration", "compact", form.durations, form.duration))
    submit = button(form.verdict, {"form": asdict(form), "card": card and asdict(card)})
    return dialog(form.verdict, "medium", adaptive(body, [submit]))


def details_dialog(approval: Approval, start: int) -> Json:
    page = details_page(approval, start, lambda field: fields([field]), BUDGET)
    more = [aside(say("more_pages"))] if "next" in dict(page.buttons) else []
    buttons = [button(name, {"uid": approval.uid, "start": at}) for name, at in page.buttons]
    return dialog("details", "large", adaptive([*fields(page.fields), *more], buttons))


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
