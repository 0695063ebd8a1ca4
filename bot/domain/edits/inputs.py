"""One value that a reviewer may set: an editable part of the payload, or a field of the caller's form."""

import re
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from typing import Any
from urllib.parse import urlsplit

from bot.domain.common import payload
from bot.domain.people.names import is_email

MAX_TEXT = 3000  # UTF-16 units; a Slack input holds no more
MAX_DIGITS = 100
FORMATS = {  # each with how an error message describes it
    "date": "a date, such as 2030-01-31",
    "date-time": "a time with its zone, such as 2030-01-31T09:00:00Z or 2030-01-31T10:00:00+01:00",
    "email": "an e-mail address",
    "uri": "a full address, such as https://example.com/a",
}
_PLAIN_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]+)?|\.[0-9]+)")
_AMBIGUOUS_NUMBER = re.compile(r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}")  # `1.200`, which is 1200 in some countries
_DATE_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[-+]\d\d:\d\d)", re.ASCII)  # with its zone


class InputKind(StrEnum):
    TEXT = "string"
    INTEGER = "integer"
    NUMBER = "number"
    BOOLEAN = "boolean"
    CHOICE = "choice"
    CHOICES = "array"


class FormText(str):
    """Text that a form sent, as opposed to a program's JSON. Choices come as their positions, with commas between."""


@dataclass(frozen=True)
class Input:
    name: str
    kind: InputKind
    title: str = ""
    description: str = ""
    required: bool = True
    default: Any = None
    format: str | None = None
    least: int | Decimal | None = None  # of a number, of a text's length, or of how many are chosen
    most: int | Decimal | None = None
    choices: tuple[tuple[Any, str], ...] = ()  # each value with its label

    def read(self, given: Any) -> Any:
        """Return an answer as a checked value, or None for a blank. Raises ValueError, which says what to write."""
        value = self._parse(given) if isinstance(given, FormText) else given
        if value is None:
            if self.required:
                raise ValueError("choose one" if self.choices else "fill this in")
            return None
        match self.kind:
            case InputKind.TEXT:
                return self._checked_text(value)
            case InputKind.INTEGER | InputKind.NUMBER:
                return self._checked_number(value)
            case InputKind.CHOICES:
                return self._checked_choices(value)
            case InputKind.CHOICE | InputKind.BOOLEAN:
                return self.choices[self._position(value)][0]

    def as_typed(self, value: Any) -> str:
        """Return a value as the text that fills this input in a form."""
        if value is None:
            return ""
        if self.choices:
            chosen = value if isinstance(value, list) else [value]
            return ",".join(str(self._position(each)) for each in chosen)
        return f"{value:f}" if isinstance(value, Decimal) else str(value)

    def _parse(self, text: str) -> Any:
        """Return the value that a form's text stands for, or None for a blank."""
        if not text.strip():
            return None
        if self.choices:
            return self._parse_positions(text)
        if self.kind is InputKind.TEXT:
            return text.strip().replace("\r\n", "\n")
        return self._parse_number(text.strip())

    def _parse_positions(self, text: str) -> Any:
        values_by_position = {str(position): value for position, (value, _) in enumerate(self.choices)}
        positions = text.split(",")
        if any(position not in values_by_position for position in positions):
            raise ValueError("choose among the options")
        if self.kind is InputKind.CHOICES:
            return [values_by_position[position] for position in positions]
        if len(positions) > 1:
            raise ValueError("choose only one")
        return values_by_position[text]

    def _parse_number(self, text: str) -> Decimal:
        # A comma parts thousands in one country and fractions in the next.
        if not _PLAIN_NUMBER.fullmatch(text):
            example = "1200" if self.kind is InputKind.INTEGER else "1200.50"
            raise ValueError(f"write a plain number, such as {example}, with no commas, spaces or units")
        if self.kind is InputKind.INTEGER and re.search(r"\.[0-9]{3}", text):
            raise ValueError("write a whole number, with nothing between the thousands")
        default_has_thousandths = isinstance(self.default, Decimal) and int(self.default.as_tuple().exponent) <= -3
        if _AMBIGUOUS_NUMBER.fullmatch(text) and not default_has_thousandths:
            raise ValueError("the point could part thousands or a fraction; leave it out, or add a 0 at the end")
        return Decimal(text)

    def _position(self, value: Any) -> int:
        """Return a value's position among the choices, or raise ValueError."""
        for position, (choice, _) in enumerate(self.choices):
            if choice == value and isinstance(choice, bool) == isinstance(value, bool):  # in Python, True == 1
                return position
        raise ValueError(f"choose from {', '.join(payload.dump(choice) for choice, _ in self.choices[:12])}")

    def _checked_text(self, value: Any) -> str:
        if not isinstance(value, str):
            raise ValueError("this must be text")
        if re.search("[\ud800-\udfff]", value):
            raise ValueError("this holds half of a surrogate pair; send valid Unicode")
        if not fits_an_input(value):
            raise ValueError(f"write at most {MAX_TEXT:,} characters")
        self._check_range(len(value), "write {} {} characters")
        if self.format and not _has_format(value, self.format):
            raise ValueError(f"write {FORMATS[self.format]}")
        return value

    def _checked_number(self, value: Any) -> int | Decimal:
        if not is_number(value):
            raise ValueError("this must be a number")
        if not has_few_digits(value):
            raise ValueError(f"write at most {MAX_DIGITS} digits")
        if self.kind is InputKind.INTEGER and value != int(value):
            raise ValueError("write a whole number")
        self._check_range(value, "write {} {}")
        return int(value) if self.kind is InputKind.INTEGER else Decimal(value)

    def _checked_choices(self, value: Any) -> list[Any]:
        """Return the chosen values once each, in the order of the options."""
        if not isinstance(value, list) or len(value) > len(self.choices):
            raise ValueError("send a list of the options")
        positions = sorted(set(map(self._position, value)))
        self._check_range(len(positions), "choose {} {}")
        return [self.choices[position][0] for position in positions]

    def _check_range(self, size: int | Decimal, advice: str) -> None:
        """Raise ValueError if `size` is out of range. `advice` has slots for "at least" or "at most", and the limit."""
        if self.least is not None and size < self.least:
            raise ValueError(advice.format("at least", self.least))
        if self.most is not None and size > self.most:
            raise ValueError(advice.format("at most", self.most))


def yes_or_no(name: str, default: bool | None = None) -> Input:
    return Input(name, InputKind.BOOLEAN, default=default, choices=((True, "Yes"), (False, "No")))


def is_number(value: Any) -> bool:
    return isinstance(value, int | Decimal) and not isinstance(value, bool)


def has_few_digits(number: int | Decimal) -> bool:
    """True if the number has fewer than `MAX_DIGITS` digits when it is written out with no exponent."""
    _, digits, exponent = Decimal(number).as_tuple()
    return max(len(digits) + max(int(exponent), 0), -int(exponent)) < MAX_DIGITS


def fits_an_input(text: str) -> bool:
    """True if the text has at most `MAX_TEXT` UTF-16 units."""
    return len(text[: MAX_TEXT + 1].encode("utf-16-le", "surrogatepass")) <= 2 * MAX_TEXT


def _has_format(text: str, name: str) -> bool:
    try:
        match name:
            case "date":
                return date.fromisoformat(text).isoformat() == text
            case "date-time":
                return bool(_DATE_TIME.fullmatch(text) and datetime.fromisoformat(text))
            case "uri":
                return bool(urlsplit(text).scheme and re.fullmatch(r"\S+", text))
            case _:
                return is_email(text)
    except ValueError:
        return False
