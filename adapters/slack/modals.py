"""Dialogs as Slack modals: drawing one, and reading back what was done in it."""

import json
from dataclasses import replace

from adapters.slack import earlier_modals
from adapters.slack.api import Json
from adapters.slack.blocks import actions, button, context, field_blocks, plain, rich_text, section, small_text, text
from adapters.slack.cards import SHOWS_ALL
from bot.domain.deliveries.delivery import Ref
from templates.dialog import FIRST_PAGE, Action, Button, Control, ControlKind, Cursor, Dialog, Draft
from templates.words import say

FORM = "decide"  # the `callback_id` of every form
_LONGEST_INPUT = 3000


def draw(dialog: Dialog) -> Json:
    blocks = []
    if dialog.message:
        blocks.append(_bold(dialog.message))
    if dialog.preface:
        blocks.append(context(dialog.preface))
    blocks += field_blocks(dialog.fields)
    if dialog.left_out:
        blocks.append(_bold(dialog.left_out))
    if dialog.postscript:
        blocks.append(context(dialog.postscript))
    if dialog.buttons:
        blocks.append(actions(button(each.name, _button_value(dialog.subject, each)) for each in dialog.buttons))
    if dialog.about_controls:
        blocks += [{"type": "divider"}, small_text(dialog.about_controls)]
    view = modal(dialog.name, [*blocks, *map(_input_block, dialog.controls)])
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
        draft = Draft(**kept | {"card": _ref(kept["card"])})
    else:
        draft = earlier_modals.read_draft(view, metadata)
    inputs = (view.get("state") or {}).get("values") or {}
    return replace(draft, typed={**draft.typed, **{name: _text_of(block[name]) for name, block in inputs.items()}})


def _ref(values: Json | None) -> Ref | None:
    return Ref(**values) if values else None


def _button_value(uid: str, pressed: Button) -> str:
    if not pressed.page:
        return uid
    value = f"{uid}:{pressed.page.field}:{pressed.page.character}"
    return f"{value}:revealed" if pressed.revealed else value


def _bold(words: str) -> Json:
    return rich_text(section(text(words, bold=True)))


def _input_block(control: Control) -> Json:
    element = {name: value for name, value in _element(control).items() if value not in (None, "", [])}
    block = {
        "type": "input",
        "block_id": control.id,
        "label": plain(control.label),
        "optional": not control.required,
        "element": element | {"action_id": control.id},
    }
    if control.hint:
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


def _text_of(state: Json) -> str:
    """Return what an input holds, as text. Where several can be chosen, they have commas between them."""
    chosen = [*(state.get("selected_users") or ()), *(each["value"] for each in state.get("selected_options") or ())]
    if chosen:
        return ",".join(chosen)
    return state.get("selected_date") or (state.get("selected_option") or state).get("value") or ""
