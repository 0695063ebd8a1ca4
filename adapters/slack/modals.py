"""Dialogs as Slack modals: drawing one, and reading back what was done in it."""

import json
from dataclasses import replace
from datetime import UTC, datetime

from adapters.slack import earlier_modals
from adapters.slack.api import Json
from adapters.slack.blocks import actions, button, context, field_blocks, plain, rich_text, section, small_text, text
from adapters.slack.cards import SHOWS_ALL
from bot.domain.common.texts import cut
from bot.domain.deliveries.delivery import Ref
from templates import pickers
from templates.dialog import FIRST_PAGE, Action, Button, Control, ControlKind, Cursor, Dialog, Draft
from templates.words import say

FORM = "decide"  # the `callback_id` of every form
_LONGEST_INPUT = 3000
_LONGEST_HINT = 1000
_STATE_KEYS = {"value", "selected_date", "selected_date_time", "selected_option", "selected_options", "selected_users"}


def draw(dialog: Dialog) -> Json:
    blocks = []
    if dialog.message:
        blocks.append(_bold(dialog.message))
    if dialog.preface:
        blocks.append(context(dialog.preface))
    blocks += field_blocks(dialog.fields)
    if dialog.title and not dialog.fields:
        blocks.append(_bold(dialog.title))
    if dialog.left_out:
        blocks.append(_bold(dialog.left_out))
    if dialog.postscript:
        blocks.append(context(dialog.postscript))
    buttons = [button(each.name, _button_value(dialog.subject, each), each.label) for each in dialog.buttons]
    adds_rows = dialog.name == "ask"  # such buttons belong under the inputs, and the others under the request
    if buttons and not adds_rows:
        blocks.append(actions(buttons))
    if dialog.about_controls:
        blocks += [{"type": "divider"}, small_text(dialog.about_controls)]
    blocks += [_input_block(control, dialog.draft) for control in dialog.controls]
    if buttons and adds_rows:
        blocks.append(actions(buttons))
    view = modal(dialog.name, blocks)
    if dialog.draft:
        view["private_metadata"] = json.dumps(dialog.draft.as_json(), ensure_ascii=False, separators=(",", ":"))
    if dialog.submit:
        view |= {
            "callback_id": FORM,
            "submit": plain(say("label", dialog.submit)),
            "close": plain(say("label", "cancel")),
        }
    return view


def modal(title: str, blocks: list[Json]) -> Json:
    return {
        "type": "modal",
        "title": plain(say("label", title)),
        "close": plain(say("label", "close")),
        "blocks": blocks,
    }


def read_button(body: Json) -> Action:
    """Read a press of a button on a card, in a queue or in a modal."""
    pressed = body["actions"][0]
    value: str = pressed["value"]
    subject, field, character, revealed, *_ = [*value.removesuffix(SHOWS_ALL).split(":"), "", "", ""]
    # The first release's buttons have no `character`, and counted in other steps, so they lead to the first page.
    page = Cursor(int(field), int(character)) if character else FIRST_PAGE
    draft = read_draft(body["view"]) if "view" in body else None
    return Action(pressed["action_id"], subject, draft, page, bool(revealed), showed_all=value.endswith(SHOWS_ALL))


def read_draft(view: Json) -> Draft | None:
    """Read the draft that a modal carries, with what the modal's own inputs hold now."""
    metadata = view.get("private_metadata")
    if not metadata:
        return None
    if metadata.startswith("{"):
        kept = json.loads(metadata)
        draft = Draft(**kept | {"card": _ref(kept["card"]), "entered": tuple(kept.get("entered", ()))})
    else:
        draft = earlier_modals.read_draft(view, metadata)
    return replace(draft, typed={**draft.typed, **_inputs_of(view, draft)})


def block_id(control_id: str, draft: Draft | None) -> str:
    """Return the id of a control's block, which is new each time that the form is drawn.

    Slack goes on with what it holds for a block whose id it knows, and can then send null for an input that looks full.
    """
    return f"{control_id}.{draft.drawing}" if draft and draft.drawing else control_id


def _inputs_of(view: Json, draft: Draft) -> dict[str, str]:
    """Return what a modal's inputs hold, by control. One that Slack did not send holds what it was drawn with."""
    texts = {}
    never_blank = set()  # a choice that is required cannot be cleared, so its null is Slack's own
    for drawn in view.get("blocks") or ():
        if element := drawn.get("element"):
            texts[element["action_id"]] = _initial_text(element)
            if "initial_option" in element and not drawn.get("optional"):
                never_blank.add(element["action_id"])
    for block, states in ((view.get("state") or {}).get("values") or {}).items():
        for name, state in (states or {}).items():
            if block != block_id(name, draft) or not _STATE_KEYS & (state or {}).keys():
                continue  # left from an earlier drawing, or sent with no value at all
            text = _text_of(state)
            if text or name not in never_blank:
                texts[name] = text
    return texts


def _ref(values: Json | None) -> Ref | None:
    return Ref(**values) if values else None


def _button_value(uid: str, pressed: Button) -> str:
    if not pressed.page:
        return uid
    value = f"{uid}:{pressed.page.field}:{pressed.page.character}"
    return f"{value}:revealed" if pressed.revealed else value


def _bold(words: str) -> Json:
    return rich_text(section(text(words, bold=True)))


def _input_block(control: Control, draft: Draft | None) -> Json:
    element = {name: value for name, value in _element(control).items() if value not in (None, "", [])}
    block = {
        "type": "input",
        "block_id": block_id(control.id, draft),
        "label": plain(control.label),
        "optional": not control.required,
        "element": element | {"action_id": control.id},
    }
    if control.error:  # Slack marks an input itself only in a modal that is not drawn again
        block["hint"] = plain(cut(f"{say('warning_line', control.error)} {control.hint}".strip(), _LONGEST_HINT))
    elif control.hint:
        block["hint"] = plain(control.hint)
    return block


def _element(control: Control) -> Json:
    """Return a control's element. Slack refuses empty values, so the caller drops those."""
    options = [{"text": plain(label), "value": value} for value, label in control.options.items()]
    chosen = [option for option in options if option["value"] in control.text.split(",")]
    match control.kind:
        case ControlKind.LINE | ControlKind.TEXT:
            return {
                "type": "plain_text_input",
                "multiline": control.kind is ControlKind.TEXT,
                "initial_value": control.text,
                "max_length": control.most and min(control.most, _LONGEST_INPUT),
                "focus_on_load": control.has_focus,
            }
        case ControlKind.DATE:
            return {"type": "datepicker", "initial_date": control.text}
        case ControlKind.DATE_TIME:  # Slack shows it in the reader's own zone
            moment = pickers.moment_in(control.text)
            return {"type": "datetimepicker", "initial_date_time": int(moment.timestamp()) if moment else None}
        case ControlKind.SELECT:
            return {"type": "static_select", "options": options, "initial_option": next(iter(chosen), None)}
        case ControlKind.RADIO:
            return {"type": "radio_buttons", "options": options, "initial_option": next(iter(chosen), None)}
        case ControlKind.MULTI_SELECT:
            return {"type": "multi_static_select", "options": options, "initial_options": chosen}
        case ControlKind.CHECKBOX:
            return {"type": "checkboxes", "options": options, "initial_options": chosen}
        case ControlKind.PEOPLE:
            return {"type": "multi_users_select", "max_selected_items": control.most}


def _initial_text(element: Json) -> str:
    """Return what an input was drawn with, as text."""
    chosen = element.get("initial_options") or [element.get("initial_option")]
    options = ",".join(option["value"] for option in chosen if option)
    time = _time_text(element.get("initial_date_time"))
    return element.get("initial_value") or element.get("initial_date") or time or options


def _text_of(state: Json) -> str:
    """Return what an input holds, as text. Where several can be chosen, they have commas between them."""
    chosen = [*(state.get("selected_users") or ()), *(each["value"] for each in state.get("selected_options") or ())]
    if chosen:
        return ",".join(chosen)
    picked = state.get("selected_date") or _time_text(state.get("selected_date_time"))
    return picked or (state.get("selected_option") or state).get("value") or ""


def _time_text(seconds: int | None) -> str:
    return "" if seconds is None else pickers.control_text(datetime.fromtimestamp(seconds, UTC))
