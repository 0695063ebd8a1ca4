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
FORMATS = {
    "date": "a date, such as 2030-01-31",
    "date-time": "a time with its zone, such as 2030-01-31T09:00:00Z or 2030-01-31T10:00:00+01:00",
    "email": "an e-mail address",
    "uri": "a full address, such as https://example.com/a",
}


class InputKind(StrEnum):
    TEXT = "string"
    INTEGER = "integer"
    NUMBER = "number"
    BOOLEAN = "boolean"
    CHOICE = "choice"
    CHOICES = "array"


class Typed(str):
    """What a form sent, as opposed to a program's JSON. Choices come as their positions, with commas between."""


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
        """The checked value, or None for a blank. Raises ValueError, which says what to write."""
        value = self._parse(given) if isinstance(given, Typed) else given
        if value is None:
            if self.required:
                raise ValueError("choose one" if self.choices else "fill this in")
            return None
        match self.kind:
            case InputKind.TEXT:
                return self._text(value)
            case InputKind.INTEGER | InputKind.NUMBER:
                return self._number(value)
            case InputKind.CHOICES:
                if not isinstance(value, list) or len(value) > len(self.choices):
                    raise ValueError("send a list of the options")
                positions = sorted(set(map(self._position, value)))
                self._check_range(len(positions), "choose {} {}")
                return [self.choices[at][0] for at in positions]
        return self.choices[self._position(value)][0]

    def as_typed(self, value: Any) -> str:
        """What a form is filled with."""
        if value is None:
            return ""
        if self.choices:
            return ",".join(str(self._position(each)) for each in (value if isinstance(value, list) else [value]))
        return f"{value:f}" if isinstance(value, Decimal) else str(value)

    def _parse(self, text: str) -> Any:
        if not text.strip():
            return None
        if self.choices:
            by_position = {str(at): value for at, (value, _) in enumerate(self.choices)}
            if not by_position.keys() >= set(parts := text.split(",")):
                raise ValueError("choose among the options")
            return [by_position[at] for at in parts] if self.kind is InputKind.CHOICES else by_position.get(text)
        if self.kind is InputKind.TEXT:
            return text.strip().replace("\r\n", "\n")
        # A comma parts thousands in one country and fractions in the next.
        if not re.fullmatch(r"[-+]?([0-9]+(\.[0-9]+)?|\.[0-9]+)", text.strip()):
            example = "1200" if self.kind is InputKind.INTEGER else "1200.50"
            raise ValueError(f"write a plain number, such as {example}, with no commas, spaces or units")
        if self.kind is InputKind.INTEGER and re.search(r"\.[0-9]{3}", text):
            raise ValueError("write a whole number, with nothing between the thousands")
        has_thousandths = isinstance(self.default, Decimal) and int(self.default.as_tuple().exponent) <= -3
        if re.fullmatch(r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}", text.strip()) and not has_thousandths:
            raise ValueError("the point could part thousands or a fraction; leave it out, or add a 0 at the end")
        return Decimal(text.strip())

    def _position(self, value: Any) -> int:
        for at, (choice, _) in enumerate(self.choices):
            if choice == value and isinstance(choice, bool) == isinstance(value, bool):
                return at
        raise ValueError(f"choose from {', '.join(payload.dump(choice) for choice, _ in self.choices[:12])}")

    def _text(self, value: Any) -> str:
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

    def _number(self, value: Any) -> int | Decimal:
        if not is_number(value):
            raise ValueError("this must be a number")
        if not has_few_digits(value):
            raise ValueError(f"write at most {MAX_DIGITS} digits")
        if self.kind is InputKind.INTEGER and value != int(value):
            raise ValueError("write a whole number")
        self._check_range(value, "write {} {}")
        return int(value) if self.kind is InputKind.INTEGER else Decimal(value)

    def _check_range(self, size: int | Decimal, advice: str) -> None:
        if self.least is not None and size < self.least:
            raise ValueError(advice.format("at least", self.least))
        if self.most is not None and size > self.most:
            raise ValueError(advice.format("at most", self.most))


def yes_or_no(name: str, **more: Any) -> Input:
    return Input(name, InputKind.BOOLEAN, choices=((True, "Yes"), (False, "No")), **more)


def is_number(value: Any) -> bool:
    return isinstance(value, int | Decimal) and not isinstance(value, bool)


def has_few_digits(number: int | Decimal) -> bool:
    _, digits, exponent = Decimal(number).as_tuple()
    return max(len(digits) + max(int(exponent), 0), -int(exponent)) < MAX_DIGITS


def fits_an_input(text: str) -> bool:
    return len(text[: MAX_TEXT + 1].encode("utf-16-le", "surrogatepass")) <= 2 * MAX_TEXT


def _has_format(text: str, name: str) -> bool:
    try:
        match name:
            case "date":
                return date.fromisoformat(text).isoformat() == text
            case "date-time":
                shape = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[-+]\d\d:\d\d)"
                return bool(re.fullmatch(shape, text, re.ASCII) and datetime.fromisoformat(text))
            case "uri":
                return bool(urlsplit(text).scheme and re.fullmatch(r"\S+", text))
    except ValueError:
        return False
    return is_email(text)
