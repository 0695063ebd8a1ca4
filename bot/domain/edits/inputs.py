"""One value that is described: a field of a form or of a type, or an editable part of a payload."""

import re
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import StrEnum
from typing import Any

from bot.domain.common import payload
from bot.domain.edits.formats import FORMATS, has_format, standard_date_time
from bot.domain.edits.money import Money
from bot.domain.edits.numbers import MAX_DIGITS, has_few_digits, is_number, places_in, read_number, shifted

MAX_TEXT = 3000  # UTF-16 units; a Slack input holds no more
_DECIMAL_TEXT = re.compile(r"-?[0-9]+(\.[0-9]+)?")
# A postcode or a telephone number. Reading it as a number would drop its first character.
_LEADING_ZERO_OR_PLUS = re.compile(r"0[0-9]+|\+[0-9 ]+")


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
    excludes_least: bool = False
    excludes_most: bool = False
    choices: tuple[tuple[Any, str], ...] = ()  # each value with its label
    money: Money | None = None
    is_quoted: bool = False  # a number that the JSON holds as a text, such as "80.00"
    is_code: bool = False  # a text that a program will read, where a curled quote is no quote
    audit: bool = False  # its value goes in the audit log

    @property
    def is_numeric(self) -> bool:
        return self.kind in (InputKind.INTEGER, InputKind.NUMBER)

    @property
    def range(self) -> str:
        """The bounds in words, such as "more than 0 and at most 500". Empty if there are none."""
        bounds = []
        if self.least is not None:
            bounds.append(f"{'more than' if self.excludes_least else 'at least'} {Decimal(self.least):f}")
        if self.most is not None:
            bounds.append(f"{'less than' if self.excludes_most else 'at most'} {Decimal(self.most):f}")
        return " and ".join(bounds)

    @property
    def expectation(self) -> str:
        """What a program must send, in words."""
        options = ", ".join(payload.dump(choice) for choice, _ in self.choices[:12])
        match self.kind:
            case InputKind.BOOLEAN:
                return "true or false"
            case InputKind.CHOICE:
                return f"one of {options}"
            case InputKind.CHOICES:
                return " ".join(filter(None, ("a list of", self.range, f"different values among {options}")))
            case InputKind.TEXT:
                kind = FORMATS[self.format] if self.format else "a text"
                return f"{kind}, of {self.range} characters" if self.range else kind
        kind = "a whole number" if self.kind is InputKind.INTEGER else "a number"
        if self.is_quoted:
            kind = 'a plain decimal in a text, such as "1250.50"'
        return f"{kind}, {self.range}" if self.range else kind

    def read(self, given: Any) -> Any:
        """Return an answer as a checked value, or None for a blank. Raises ValueError, which says what to write."""
        value = self._parse(given) if isinstance(given, FormText) else given
        if value is None:
            if self.required:
                raise ValueError("choose one" if self.choices else "fill this in")
            return None
        if self.kind is InputKind.TEXT and isinstance(value, str) and not fits_an_input(value):
            raise ValueError(f"write at most {MAX_TEXT:,} characters")
        return self.check(value)

    def check(self, value: Any) -> Any:
        """Return a JSON value as it is kept, or raise ValueError if it does not fit."""
        match self.kind:
            case InputKind.TEXT:
                return self._checked_text(value)
            case InputKind.INTEGER | InputKind.NUMBER if self.is_quoted:
                if not isinstance(value, str) or not _DECIMAL_TEXT.fullmatch(value):
                    raise ValueError('this must be a plain decimal in a text, such as "1200.50"')
                self._checked_number(Decimal(value))
                return value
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
        if self.money and self.money.minor_units:
            value = shifted(Decimal(value), -self.money.minor_places)
        if not isinstance(value, Decimal):
            return str(value)
        return f"{value:f}0" if self.money and places_in(value) == 1 else f"{value:f}"  # JSON has 80.5 for 80.50

    def as_people_type_it(self) -> "Input":
        """Return the input for an amount in whole units, where the payload has it in cents. Any other is as it is."""
        if not self.money or not self.money.minor_units:
            return self
        places = self.money.minor_places
        least, most, default = (
            None if each is None else shifted(Decimal(each), -places) for each in (self.least, self.most, self.default)
        )
        money = replace(self.money, minor_units=False)
        return replace(
            self, kind=InputKind.NUMBER, least=least, most=most, default=default, money=money, is_quoted=False
        )

    def _parse(self, text: str) -> Any:
        """Return the JSON value that a form's text stands for, or None for a blank."""
        if not text.strip():
            return None
        if self.choices:
            return self._parse_positions(text)
        if self.is_quoted and not self.money and _LEADING_ZERO_OR_PLUS.fullmatch(text.strip()):
            return text.strip()
        if self.is_numeric:
            number = self._parse_number(text)
            return f"{number:f}" if self.is_quoted else number
        if self.format == "date-time":
            return standard_date_time(text.strip())
        return text.strip().replace("\r\n", "\n")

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
        """Return a typed number in the payload's own units. Its bounds are checked in the units that were typed."""
        number = read_number(text, self.money.signs if self.money else ())
        if not self.money:
            return number
        self._check_decimals(number, self.money)
        if not self.money.minor_units:
            return number
        self.as_people_type_it().check(number)
        return shifted(number, self.money.minor_places).to_integral()

    def _check_decimals(self, amount: Decimal, money: Money) -> None:
        """Refuse a typed fraction of a cent, which is a slip unless the value or its bounds already have one."""
        known = () if money.minor_units else (self.default, self.least, self.most)
        most = max([money.places, *(places_in(Decimal(each)) for each in known if each is not None)])
        if shifted(amount, most) != int(shifted(amount, most)):
            raise ValueError(f"write at most {most} decimals" if most else "write a whole amount")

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
        self._check_range(len(value), "write {} characters")
        if self.format and not has_format(value, self.format):
            raise ValueError(f"write {FORMATS[self.format]}")
        return value

    def _checked_number(self, value: Any) -> int | Decimal:
        if not is_number(value):
            raise ValueError("this must be a number")
        if not has_few_digits(value):
            raise ValueError(f"write at most {MAX_DIGITS} digits")
        if self.kind is InputKind.INTEGER and value != int(value):
            raise ValueError("write a whole number")
        self._check_range(value, "write {}")
        return int(value) if self.kind is InputKind.INTEGER else Decimal(value)

    def _checked_choices(self, value: Any) -> list[Any]:
        """Return the chosen values once each, in the order of the options."""
        if not isinstance(value, list) or len(value) > len(self.choices):
            raise ValueError("send a list of the options")
        positions = sorted(set(map(self._position, value)))
        self._check_range(len(positions), "choose {}")
        return [self.choices[position][0] for position in positions]

    def _check_range(self, size: int | Decimal, advice: str) -> None:
        """Raise ValueError if `size` is out of range. `advice` has a slot for the bound that it passes."""
        if self.least is not None and (size < self.least or (self.excludes_least and size == self.least)):
            raise ValueError(advice.format(replace(self, most=None).range))
        if self.most is not None and (size > self.most or (self.excludes_most and size == self.most)):
            raise ValueError(advice.format(replace(self, least=None).range))


def yes_or_no(name: str, default: bool | None = None) -> Input:
    return Input(name, InputKind.BOOLEAN, default=default, choices=((True, "Yes"), (False, "No")))


def fits_an_input(text: str) -> bool:
    """True if the text has at most `MAX_TEXT` UTF-16 units."""
    return len(text[: MAX_TEXT + 1].encode("utf-16-le", "surrogatepass")) <= 2 * MAX_TEXT
