"""The control in which someone enters one described value."""

import re
from collections.abc import Callable

from bot.domain.common.texts import cut, visible
from bot.domain.edits.formats import FORMATS
from bot.domain.edits.inputs import Input, InputKind
from bot.domain.edits.schemas import LONGEST_CHOICE
from templates import pickers
from templates.dialog import Control, ControlKind
from templates.words import say

_LONG = 100  # characters, past which a text gets several lines
_LONG_NUMBER = re.compile(r"(?<![.0-9])[0-9]{5,}")  # its thousands are parted by spaces, which no locale misreads


def control_for(control_id: str, found: Input, value: object, mask: Callable[[str], str] = str) -> Control:
    """Return the control for an input, filled with a value or with None."""
    text = found.as_typed(value).replace("\r\n", "\n")
    kind = _kind(found, text)
    if kind is ControlKind.DATE_TIME and (moment := pickers.moment_in(text)):
        text = pickers.control_text(moment)
    label = cut(mask(found.title or found.name), 200)
    if found.money and found.money.currency:
        label += f" ({found.money.currency})"
    return Control(
        id=control_id,
        kind=kind,
        label=label,
        text=text,
        hint=" ".join(filter(None, (cut(mask(found.description), 600), _limits(found, kind)))),
        required=found.required,
        options={str(position): _option_label(mask(words)) for position, (_, words) in enumerate(found.choices)},
        from_caller=True,
        is_code=found.is_code,
    )


def _kind(found: Input, text: str) -> ControlKind:
    """Choose a control. A number gets a line of text, since a number input may round its digits."""
    if found.kind is InputKind.CHOICES:
        return ControlKind.MULTI_SELECT
    if found.choices:
        return ControlKind.SELECT
    if found.format == "date":
        return ControlKind.DATE
    if found.format == "date-time" and (not text or pickers.moment_in(text)):
        return ControlKind.DATE_TIME
    is_long = "\n" in text or len(text) > _LONG or (found.most or 0) > 2 * _LONG
    if found.kind is InputKind.TEXT and not found.format and is_long:
        return ControlKind.TEXT
    return ControlKind.LINE


def _limits(found: Input, kind: ControlKind) -> str:
    if found.format and kind is ControlKind.LINE:
        return say("sentence", FORMATS[found.format])
    if found.money and not found.money.currency:  # it is yet to be chosen, and with it the size of a minor unit
        return "" if found.money.minor_units else say("limits", found)
    limits = say("limits", found.as_people_type_it())
    return _LONG_NUMBER.sub(lambda digits: f"{int(digits[0]):,}".replace(",", "\u202f"), limits)


def _option_label(label: str) -> str:
    if len(visible(label).encode("utf-16-le")) <= 2 * LONGEST_CHOICE:
        return visible(label)
    return cut(label, LONGEST_CHOICE - 10)
