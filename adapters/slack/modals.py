"""The notes form and Details as Slack modals."""

import json
from collections.abc import Mapping
from dataclasses import astuple, dataclass, field

from adapters.slack.api import Json
from adapters.slack.blocks import actions, button, context, field_blocks, plain, quiet, rich_text, section, text
from bot.chat.clicks import Details
from bot.domain.approvals.approval import MAX_NOTE, Verdict
from bot.domain.deliveries.delivery import Ref
from templates.boxes import Box, changed
from templates.details import Cursor
from templates.form import Answers, Form, Shows
from templates.words import say

FORM = "decide"
_FITS_A_SCREEN = 8  # fields
_LONGEST_METADATA = 3000


@dataclass(frozen=True)
class Draft:
    """What Details keeps of the form that it was opened from, to go back to it."""

    note: str
    card: Ref | None
    typed: Mapping[str, str] = field(default_factory=dict)

    @property
    def metadata(self) -> str:
        kept = [*(astuple(self.card) if self.card else ()), *([self.typed] if self.typed else ())]
        return f"{json.dumps(kept or None, ensure_ascii=False)}\n{self.note}"

    @property
    def fits(self) -> bool:
        return len(self.metadata.encode("utf-16-le", "surrogatepass")) <= 2 * _LONGEST_METADATA


def form_modal(form: Form, card: Ref | None, message: str = "") -> Json:
    # The cursor would take a long form to its end, past what is to be read.
    is_short = len(form.request) <= _FITS_A_SCREEN and sum(len(field.value) for field in form.request) < 500
    is_short &= not form.boxes
    note: Json = {"type": "plain_text_input", "multiline": True, "max_length": MAX_NOTE, "focus_on_load": is_short}
    note |= {"initial_value": form.note} if form.note else {}
    blocks = [rich_text(section(text(message, bold=True)))] if message else []
    blocks += field_blocks(form.request)
    blocks += [rich_text(section(text(form.left_out, bold=True)))] if form.left_out else []
    blocks += [actions(button(name, form.uid) for name in form.buttons)] if form.buttons else []
    hint = plain(say("note_hint", form.note_min_length))
    blocks += [{"type": "divider"}, quiet(form.about_boxes)] if form.about_boxes else []
    blocks += [_box(box) for box in form.boxes if not box.is_multiline]
    blocks.append(labelled_input("note", note) | {"optional": not form.note_min_length, "hint": hint})
    blocks += [_box(box) for box in form.boxes if box.is_multiline]  # these would push the rest out of sight
    if form.scopes:
        blocks.append(labelled_input("scope", choice("radio_buttons", form.scopes, form.scope)))
    if form.durations:
        durations = labelled_input("duration", choice("static_select", form.durations, form.duration))
        blocks.append(durations | {"label": plain(form.duration_label)})
    if form.shows == "part":
        blocks.append(labelled_input("seen", choice("checkboxes", {"true": say("tick")})))
    return modal(form.verdict, blocks) | {
        "callback_id": FORM,
        "submit": plain(say("label", form.verdict)),
        "close": plain(say("label", "cancel")),
        "private_metadata": json.dumps([form.uid, form.verdict, card and astuple(card), form.shows, form.revision]),
    }


def read_form(view: Json) -> tuple[str, Ref | None, Answers]:
    uid, verdict, card, *later = json.loads(view["private_metadata"])
    shows: Shows = later[0] if later else "title"
    values = read_inputs(view)
    note, scope, duration, seen = (values.get(name) for name in ("note", "scope", "duration", "seen"))
    typed, revision = changed({name: text or "" for name, text in values.items()}), later[1] if later[1:] else 0
    answers = Answers(Verdict(verdict), shows, note, scope, duration, bool(seen), typed, revision)
    return uid, Ref(*card) if card else None, answers


def _box(box: Box) -> Json:
    element: Json
    if box.options:
        options = [{"text": plain(label), "value": str(at)} for at, label in enumerate(box.options)]
        chosen = [option for option in options if option["value"] in box.text.split(",")]
        element = {"type": "multi_static_select" if box.is_multiple else "static_select", "options": options}
        initial: Json = {"initial_options": chosen} if box.is_multiple else {"initial_option": chosen and chosen[0]}
    elif box.is_date:
        element, initial = {"type": "datepicker"}, {"initial_date": box.text}
    else:  # also for a number, whose digits a number input may round
        element, initial = {"type": "plain_text_input", "multiline": box.is_multiline}, {"initial_value": box.text}
    element |= {"action_id": box.id} | {name: value for name, value in initial.items() if value}
    block = {"type": "input", "block_id": box.id, "label": plain(box.label), "optional": not box.required}
    return block | {"element": element} | ({"hint": plain(box.hint)} if box.hint else {})


def read_inputs(view: Json) -> dict[str, str | None]:
    """Where several can be chosen, they come with commas between."""

    def value(field: Json) -> str | None:
        chosen = [*(field.get("selected_users") or ()), *(o["value"] for o in field.get("selected_options") or ())]
        return ",".join(chosen) or field.get("selected_date") or (field.get("selected_option") or field).get("value")

    return {name: value(block[name]) for name, block in view["state"]["values"].items()}


def read_draft(view: Json | None) -> Draft | None:
    """From a form, or from the Details that one has led to."""
    if view and view.get("callback_id") == FORM:
        _, card, answers = read_form(view)
        return Draft(answers.note or "", card, answers.typed)
    if view and view.get("type") == "modal" and view.get("private_metadata"):
        line, _, note = view["private_metadata"].partition("\n")
        kept = json.loads(line) or []
        typed = kept.pop() if kept and isinstance(kept[-1], dict) else {}
        return Draft(note, Ref(*kept) if kept else None, typed)
    return None


def details_modal(uid: str, details: Details, start: Cursor, draft: Draft | None) -> Json:
    def turn(name: str, to: Cursor, revealed: bool = details.revealed) -> Json:
        return button(name, f"{uid}:{to.field}:{to.character}" + ":revealed" * revealed)

    page = details.page
    blocks = ([context(say("revealed"))] if details.revealed else []) + field_blocks(page.fields)
    blocks += [context(say("more_pages"))] if page.next else []
    buttons = ([turn("next", page.next)] if page.next else []) + ([turn("first", Cursor())] if any(start) else [])
    buttons += [turn("reveal", Cursor(), True)] if details.can_reveal else []
    buttons += [button("back", uid)] if draft else []
    return modal("details", blocks + ([actions(buttons)] if buttons else [])) | (
        {"private_metadata": draft.metadata} if draft else {}
    )


def read_turn(value: str) -> tuple[str, Cursor, bool]:
    """The value of a button that opens Details, or turns its page. One with no `character` counted in other steps."""
    uid, field, character, revealed = [*value.split(":"), "", "", ""][:4]
    return uid, Cursor(int(field), int(character)) if character else Cursor(), bool(revealed)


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
