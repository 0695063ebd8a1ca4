"""The Block Kit that the sandbox accepts, with Slack's limits."""

import html
import json
import re
from typing import Any

from sandbox.json_checks import Check, Invalid, flag, many, number, one_of, record, require, string, typed, unique
from sandbox.service import Mistake
from sandbox.world import Json

MESSAGE_CHARACTERS = 10_000  # Slack publishes no threshold; reports of refusals start a little above this
VIEW_BYTES = 250_000
ID = string(255)


def size(value: Any) -> int:
    return len(json.dumps(value, separators=(",", ":")))


def characters(value: Any) -> int:
    """Return a value's length as Slack stores it: in UTF-16 units, with & < > as entities."""
    stored = html.escape(json.dumps(value, ensure_ascii=False, separators=(",", ":")), quote=False)
    return len(stored.encode("utf-16-le", "surrogatepass")) // 2


def plain(most: int) -> Check:
    return typed({"plain_text": record({"text": string(most)}, emoji=flag)})


def text(most: int) -> Check:
    required = {"text": string(most)}
    return typed({"plain_text": record(required, emoji=flag), "mrkdwn": record(required, verbatim=flag)})


def option(label: Check) -> Check:
    return record({"text": label, "value": string(150)}, description=label)


def day(value: Any, at: str) -> None:
    require(isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value), "must be YYYY-MM-DD", at)


STYLE = one_of("primary", "danger")
CONFIRM = record({"title": plain(100), "text": text(300), "confirm": plain(30), "deny": plain(30)}, style=STYLE)
BUTTON = typed(
    {
        "button": record(
            {"text": plain(75)},
            action_id=ID,
            value=string(2000),
            url=string(3000),
            style=STYLE,
            confirm=CONFIRM,
            accessibility_label=string(75),
        )
    }
)
INPUT = typed(
    {
        "plain_text_input": record(
            {},
            action_id=ID,
            placeholder=plain(150),
            initial_value=string(3000, least=0),
            multiline=flag,
            min_length=number(0, 3000),
            max_length=number(1, 3000),
            focus_on_load=flag,
        ),
        "radio_buttons": record(
            {"options": many(option(text(75)), 10)},
            action_id=ID,
            initial_option=option(text(75)),
            focus_on_load=flag,
        ),
        "checkboxes": record(
            {"options": many(option(text(75)), 10)}, action_id=ID, initial_options=many(option(text(75)), 10)
        ),
        "multi_users_select": record({}, action_id=ID, placeholder=plain(150), max_selected_items=number(1, 100)),
        "datepicker": record({}, action_id=ID, initial_date=day, placeholder=plain(150)),
        "datetimepicker": record({}, action_id=ID, initial_date_time=number(1_000_000_000, 9_999_999_999)),
        "multi_static_select": record(
            {"options": many(option(plain(75)), 100)}, action_id=ID, initial_options=many(option(plain(75)), 100)
        ),
        "static_select": record(
            {"options": many(option(plain(75)), 100)},
            action_id=ID,
            initial_option=option(plain(75)),
            placeholder=plain(150),
            focus_on_load=flag,
        ),
    }
)
RUN_STYLE = record({}, bold=flag, italic=flag, strike=flag, code=flag)
RUN = typed(
    {
        "text": record({"text": string()}, style=RUN_STYLE),
        "user": record({"user_id": ID}),
        "usergroup": record({"usergroup_id": ID}),
        "link": record({"url": string(3000)}, text=string(), unsafe=flag, style=RUN_STYLE),
    }
)
RUNS = {"elements": many(RUN)}
RICH = typed(
    {
        "rich_text_section": record(RUNS),
        "rich_text_quote": record(RUNS, border=number(0, 1)),
        "rich_text_preformatted": record(RUNS, border=number(0, 1)),
        "rich_text_list": record(
            {
                "style": one_of("bullet", "ordered"),
                "elements": many(typed({"rich_text_section": record(RUNS)})),
            },
            indent=number(0, 8),
            border=number(0, 1),
        ),
    }
)
BLOCK = typed(
    {
        "header": record({"text": plain(150)}, block_id=ID),
        "section": record({}, block_id=ID, text=text(3000), fields=many(text(2000), 10), accessory=BUTTON, expand=flag),
        "context": record({"elements": many(text(3000), 10)}, block_id=ID),
        "divider": record({}, block_id=ID),
        "actions": record({"elements": many(BUTTON, 25)}, block_id=ID),
        "input": record({"label": plain(2000), "element": INPUT}, block_id=ID, hint=plain(2000), optional=flag),
        "rich_text": record({"elements": many(RICH)}, block_id=ID),
    }
)


def initial_options(element: Json) -> list[Json]:
    """Return the options that an input starts with, whether it takes one or several."""
    if "initial_option" in element:
        return [element["initial_option"]]
    return list(element.get("initial_options", []))


def blocks(most: int) -> Check:
    """Return a check for a list of blocks, with the rules that span several of their parts."""

    def check(value: Any, at: str) -> None:
        many(BLOCK, most, least=0)(value, at)
        unique(value, "block_id", at)
        for index, block in enumerate(value):
            here = f"{at}/{index}"
            element = block.get("element", {})
            unique(block.get("elements", []), "action_id", here)
            unique(element.get("options", []), "value", here)
            if block["type"] == "section":
                require("text" in block or "fields" in block, "must have text or fields", here)
            for chosen in initial_options(element):
                require(chosen in element["options"], "must be one of the options", here)
            lengths_fit = element.get("min_length", 0) <= element.get("max_length", 3000)
            require(lengths_fit, "min_length must not exceed max_length", here)

    return check


MESSAGE_BLOCKS = blocks(50)
MODAL = typed(
    {
        "modal": record(
            {"title": plain(24), "blocks": blocks(100)},
            submit=plain(24),
            close=plain(24),
            callback_id=ID,
            external_id=ID,
            private_metadata=string(3000, least=0),
            clear_on_close=flag,
            notify_on_close=flag,
        )
    }
)
HOME = typed(
    {"home": record({"blocks": blocks(100)}, callback_id=ID, external_id=ID, private_metadata=string(3000, least=0))}
)


def check_content(args: Json) -> None:
    """Refuse a message's text and blocks as Slack would."""
    if not args.get("text") and not args.get("blocks"):
        raise Mistake("no_text")
    if not isinstance(args.get("text") or "", str):
        raise Mistake("invalid_arguments", "text must be a string")
    try:
        MESSAGE_BLOCKS(args.get("blocks") or [], "/blocks")
    except Invalid as problem:
        raise Mistake("invalid_blocks", str(problem)) from None
    if characters(args.get("blocks")) > MESSAGE_CHARACTERS:
        raise Mistake("msg_blocks_too_long")


def check_home(view: Any, at: str = "/view") -> None:
    HOME(view, at)


def check_view(view: Any, at: str = "/view") -> None:
    MODAL(view, at)
    has_input = any(block["type"] == "input" for block in view["blocks"])
    require("submit" in view or not has_input, "must define submit to use an input block", at)
    require(size(view) <= VIEW_BYTES, "view is too large", at)
