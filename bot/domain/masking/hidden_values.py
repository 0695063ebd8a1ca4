"""Finding a request's masked values where a title, a reason or a note repeats them."""

import re
import sys
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from urllib.parse import quote

from bot.domain.masking.credentials import Span
from bot.domain.masking.masks import mask_spans

_NOT_A_PLAIN_WORD = re.compile(r"[\d@]|[a-z][A-Z]")
_ESCAPED_IN_URLS = re.compile(r"[^\w.~-]", re.ASCII)
_SHORTEST = 5  # characters
_FEW = 8  # values, for which it is quicker to look for each in turn


class HiddenValues:
    """Any number of masked values, but for plain words: such a word could be the title's verb.

    A payload can hold a hundred thousand, so a text is not searched once for each. In alphabetical order, all texts
    that start with one value lie in one range. One binary search among the ranges' bounds therefore gives the longest
    value that starts at a position.
    """

    def __init__(self, values: Iterable[str] = ()) -> None:
        distinctive = filter(_is_distinctive, {value.strip() for value in values})
        self.values = sorted({spelling for value in distinctive for spelling in _spellings(value)})
        self._starts = {value[:_SHORTEST] for value in self.values}
        self._longest = max(map(len, self.values), default=0)
        self._bounds = [""]
        self._lengths = [0]  # of the longest value that the texts from each bound to the next start with
        for bound, length in _ranges(self.values):
            self._bounds.append(bound)
            self._lengths.append(length)

    def mask(self, text: str) -> str:
        """Return the text with each of the values masked."""
        return mask_spans(text, self.spans(text))

    def found_in(self, text: str) -> set[str]:
        return {text[start:end] for start, end in self.spans(text)}

    def spans(self, text: str) -> Iterator[Span]:
        """Yield each place where one of the values stands."""
        if len(self.values) <= _FEW and not any(value in text for value in self.values):
            return
        for start in range(len(text) - _SHORTEST + 1):
            if text[start : start + _SHORTEST] not in self._starts:
                continue
            length = self._lengths[bisect_right(self._bounds, text[start : start + self._longest]) - 1]
            if length:
                yield start, start + length


def _is_distinctive(value: str) -> bool:
    """True if the value is unlikely to stand in a text by chance.

    That is one word with a digit, an @ or a capital inside it, or several of which none begins with a small letter:
    a name, an address or a telephone number.
    """
    if len(value) < _SHORTEST or "\n" in value:
        return False
    words = value.split()
    if len(words) == 1:
        return bool(_NOT_A_PLAIN_WORD.search(value))
    return not any(word[0].islower() for word in words)


def _spellings(value: str) -> Iterator[str]:
    """Yield the value as it is, and as a link would hold it."""
    yield value
    if _ESCAPED_IN_URLS.search(value):
        escaped = quote(value, safe="", errors="replace")
        yield escaped
        yield escaped.replace("%20", "+")


def _ranges(values: Iterable[str]) -> Iterator[tuple[str, int]]:
    """Yield where each sorted value's range begins and ends, with the length of the longest value from there on."""
    begun = [""]  # each is the start of the next
    for value in (*values, ""):  # the empty text ends all that are left
        while not value.startswith(begun[-1]):
            if end := _first_text_after(begun.pop()):
                yield end, len(begun[-1])
        if value:
            begun.append(value)
            yield value, len(value)


def _first_text_after(value: str) -> str | None:
    """Return the first text that comes after all that start with the value, or None if no text does."""
    stem = value.rstrip(chr(sys.maxunicode))
    if not stem:
        return None
    return stem[:-1] + chr(ord(stem[-1]) + 1)
