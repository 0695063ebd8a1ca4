"""One labelled piece of a card, a form or a page. Everything that is shown of an approval is a list of these."""

from dataclasses import dataclass, replace
from enum import Enum, auto

from bot.domain.common.texts import visible


class Style(Enum):
    WARNING = auto()  # the rule's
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
    of_list: str | None = None  # the label of the outermost list that it heads, or is in
    position: int = 0  # in that list, from 1

    def printable(self) -> "Field":
        """With nothing invisible left in it. This is what an adapter is given."""
        is_code = self.style in (Style.CODE, Style.DIFF)
        label, value = visible(self.label), visible(self.value, multiline=self.style in _MULTILINE, is_code=is_code)
        return self if (label, value) == (self.label, self.value) else replace(self, label=label, value=value)
