"""One labelled piece of a card, a form or a page. Everything that is shown of an approval is a list of these."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto

from bot.domain.common.texts import apart, has_right_to_left, visible


class Style(Enum):
    WARNING = auto()  # the rule's warning
    TITLE = auto()
    REASON = auto()
    VALUE = auto()  # one line, beside its label, exactly as the JSON has it
    PLAIN = auto()  # the same, as a type has it written for people
    ROW = auto()  # a whole object of a list, on one line
    HEADING = auto()  # says what the fields after it are: "12 items"
    PROSE = auto()
    CODE = auto()
    DIFF = auto()
    LINK = auto()
    FACT = auto()  # who asks, and through what
    STATUS = auto()
    NOTE = auto()
    REMARK = auto()


BETWEEN_CELLS = " · "
_MULTILINE = (Style.REASON, Style.PROSE, Style.CODE, Style.DIFF, Style.NOTE)


@dataclass(frozen=True, slots=True)
class Field:
    style: Style
    label: str
    value: str
    url: str | None = None  # set only if it may be tapped
    rank: int = 0  # where there is no room for all, the lowest are kept
    of_list: str | None = None  # the label of the outermost list that the field heads, or is in
    position: int = 0  # in that list, from 1
    ends_in_amount: bool = False  # for a row: its last cell is money

    @property
    def with_amount_apart(self) -> tuple["Field", str]:
        """The field without an amount at its end, and that amount, for where amounts can line up in a column."""
        rest, _, amount = self.value.rpartition(BETWEEN_CELLS)
        if not self.ends_in_amount or not rest:
            return self, ""
        return replace(self, value=rest), amount

    @property
    def isolated(self) -> tuple[str, str]:
        """The label and the value, for sharing a line. Where a direction could pass between them, each is isolated.

        After an Arabic label, "1234 5678" would otherwise be drawn as "5678 1234".
        """
        line = self.label + self.value
        if not has_right_to_left(line) and "\u200f" not in line:
            return self.label, self.value
        return f"\u2068{self.label}\u2069", f"\u2068{self.value}\u2069"

    def printable(self) -> "Field":
        """Return the field with every invisible character spelt out. An adapter is given only such fields."""
        is_code = self.style in (Style.CODE, Style.DIFF)
        label = visible(self.label)
        value = visible(self.value, multiline=self.style in _MULTILINE, is_code=is_code)
        if label == self.label and value == self.value:
            return self
        return replace(self, label=label, value=value)


def facts_line(facts: Iterable[Field]) -> str:
    """Return facts as one line."""
    return " · ".join(f"{fact.label} {apart(fact.value)}".lstrip() for fact in facts)
