"""Numbers as people type them, on any keyboard. One that could mean two things is refused, and never guessed."""

import re
import unicodedata
from collections.abc import Collection
from decimal import Decimal
from typing import Any

MAX_DIGITS = 100
PLAIN_DECIMAL = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?")  # with no leading zero, which would make it a code

# Signs that have one meaning everywhere: `_` stands for what parts thousands, and `;` for what begins a fraction.
_SIGNS = str.maketrans(
    {"−": "-", "–": "-", "‐": "-", "\u066b": ";"}
    | dict.fromkeys(" '’‘\u066c", "_")
    | dict.fromkeys("\u200b\u200e\u200f\u061c", "")
    | dict.fromkeys("_;", "?")
)
# Thousands in threes, or as in India: 12,34,567.
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(_[0-9]{3})+|[1-9][0-9]?(_[0-9]{2})+_[0-9]{3}")
_AMBIGUOUS = re.compile(r"([1-9][0-9]{0,2})([.,])([0-9]{3})")


def read_number(typed: str, units: Collection[str] = ()) -> Decimal:
    """Return the number that a typed text stands for. Raises ValueError, which says what to write.

    `units` are the signs and codes that may stand beside it.
    """
    text = _in_ascii(typed)
    for unit in sorted(map(_in_ascii, units), key=len, reverse=True):
        text = re.sub(rf"(?i)^([-+]?){re.escape(unit)}_*|_*{re.escape(unit)}$", r"\1", text, count=1)
    sign = "-" if text.startswith("-") else ""
    digits = text[1:] if text.startswith(("-", "+")) else text
    if found := _AMBIGUOUS.fullmatch(digits):
        raise ValueError(_both_readings(sign, *found.groups()))
    whole, fraction = _split(digits)
    is_whole_sound = re.fullmatch("[0-9]*", whole) or _GROUPED.fullmatch(whole)
    if not is_whole_sound or not re.fullmatch("[0-9]*", fraction) or not whole + fraction:
        raise ValueError(
            "write a number, such as 1200 or 1200.50" + (", with no other currency's sign" if units else "")
        )
    whole = whole.replace("_", "") or "0"
    return Decimal(f"{sign}{whole}.{fraction}" if fraction else sign + whole)


def is_number(value: Any) -> bool:
    return isinstance(value, int | Decimal) and not isinstance(value, bool)


def has_few_digits(number: int | Decimal) -> bool:
    """True if the number has fewer than `MAX_DIGITS` digits when it is written out with no exponent."""
    _, digits, exponent = Decimal(number).as_tuple()
    return max(len(digits) + max(int(exponent), 0), -int(exponent)) < MAX_DIGITS


def places_in(number: int | Decimal) -> int:
    """Return how many digits stand after the decimal point."""
    return max(-int(Decimal(number).as_tuple().exponent), 0)


def shifted(number: int | Decimal, places: int) -> Decimal:
    """Return the number times ten to the power of `places`. Decimal's own arithmetic would round a long one."""
    sign, digits, exponent = Decimal(number).as_tuple()
    return Decimal(f"{Decimal((sign, digits, int(exponent) + places)):f}")


def _in_ascii(typed: str) -> str:
    """Return a text with the digits, signs and spaces of every script as the few that `read_number` knows."""
    text = ""
    for char in typed.strip():
        if char.isdecimal():
            text += str(unicodedata.decimal(char))
        elif char.isnumeric():  # such as ², which the next branch would make a digit
            text += "?"
        else:
            text += unicodedata.normalize("NFKC", char)
    return text.translate(_SIGNS)


def _split(digits: str) -> tuple[str, str]:
    """Return what stands before and after the decimal sign, with `_` for each sign that parts thousands."""
    signs = re.findall("[.,;_]", digits)
    last = signs[-1] if signs else "_"
    whole, fraction = digits, ""
    if last != "_" and signs.count(last) == 1:
        whole, _, fraction = digits.rpartition(last)
    if len(set(re.findall("[.,_]", whole))) == 1:  # a mixture is left as it is, and so refused
        whole = re.sub("[.,]", "_", whole)
    return whole, fraction


def _both_readings(sign: str, before: str, separator: str, after: str) -> str:
    as_thousands = f"{sign}{before}{after}"
    as_fraction = f"{sign}{before}.{after}".rstrip("0").rstrip(".")
    way_to_write_it = f"{as_fraction}0" if not after.endswith("0") else as_fraction
    return (
        f"“{sign}{before}{separator}{after}” could mean {as_thousands} or {as_fraction}. "
        f"Write {as_thousands} for the one, or {way_to_write_it} for the other"
    )
