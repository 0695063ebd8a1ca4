"""The notes form and Details as Slack modals."""

import json
from dataclasses import astuple

from adapters.slack.api import Json
from adapters.slack.blocks import button, context, fields, plain, rich_text, section, text
from bot.domain.approval import MAX_NOTE, Approval, Verdict
from bot.domain.deliveries import Ref
from templates.details import details_page
from templates.form import Form
from templates.words import say

FORM = "decide"
_PAGE_BUDGET = 60_000  # of Slack's 250 kB
_FIELDS_PER_BLOCK = 5


def form_modal(form: Form, card: Ref | None) -> Json:
    note = {"type": "plain_text_input", "multiline": True, "max_length": MAX_NOTE, "focus_on_load": True}
    hint = plain(say("note_hint", form.note_min_length))
    blocks = [
        rich_text(section(text(form.title, bold=True))),
        labelled_input("note", note) | {"optional": not form.note_min_length, "hint": hint},
    ]
    if form.scopes:
        blocks.append(labelled_input("scope", choice("radio_buttons", form.scopes, form.scope)))
        blocks.append(labelled_input("duration", choice("static_select", form.durations, form.duration)))
    return modal(form.verdict, blocks) | {
        "callback_id": FORM,
        "submit": plain(say("label", form.verdict)),
        "close": plain(say("label", "cancel")),
        "private_metadata": json.dumps([form.uid, form.verdict, card and astuple(card)]),
    }


def read_form(view: Json) -> tuple[str, Verdict, Ref | None]:
    uid, verdict, card = json.loads(view["private_metadata"])
    return uid, Verdict(verdict), Ref(*card) if card else None


def read_inputs(view: Json) -> dict[str, str | None]:
    inputs = {name: block[name] for name, block in view["state"]["values"].items()}
    return {name: (field.get("selected_option") or field).get("value") for name, field in inputs.items()}


def details_modal(approval: Approval, start: int) -> Json:
    page = details_page(approval, start, lambda field: fields([field]), _PAGE_BUDGET)
    starts = range(0, len(page.fields), _FIELDS_PER_BLOCK)
    blocks = [rich_text(*fields(page.fields[at : at + _FIELDS_PER_BLOCK])) for at in starts]
    if "next" in dict(page.buttons):
        blocks.append(context(say("more_pages")))
    if page.buttons:
        blocks.append({"type": "actions", "elements": [button(n, f"{approval.uid}:{at}") for n, at in page.buttons]})
    return modal("details", blocks)


def modal(title: str, blocks: list[Json]) -> Json:
    return {
        "type": "modal",
        "title": plain(say("label", title)),
        "close": plain(say("label", "close")),
        "blocks": blocks,
    }


def labelled_input(name: str, element: Json) -> Json:
    return {
        "type": "input",
        "block_id": name,
        "label": plain(say("label", name)),
        "element": element | {"action_id": name},
    }


def choice(kind: str, labels: dict[str, str], chosen: str | None = None) -> Json:
    options = {value: {"text": plain(label), "value": value} for value, label in labels.items()}
    return {"type": kind, "options": list(options.values())} | ({"initial_option": options[chosen]} if chosen else {})
