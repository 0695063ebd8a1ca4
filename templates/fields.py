"""One labelled piece of a card, a form or a page. Everything that is shown of an approval is a list of these."""

from dataclasses import dataclass, replace
from enum import Enum, auto

from bot.domain.common.texts import visible


class Style(Enum):
    WARNING = auto()  # the rule's warning
    TITLE = auto()
    REASON = auto()
    VALUE = auto()  # one line, beside its label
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

    def printable(self) -> "Field":
        """Return the field with every invisible character spelt out. An adapter is given only such fields."""
        is_code = self.style in (Style.CODE, Style.DIFF)
        label = visible(self.label)
        value = visible(self.value, multiline=self.style in _MULTILINE, is_code=is_code)
        if label == self.label and value == self.value:
            return self
        return replace(self, label=label, value=value)
