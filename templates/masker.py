"""Masking the texts that stand beside a payload: its title, its reason, notes and names."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

from bot.domain.masking.masks import Masks, mask_values

# A value that is unlikely to stand in a text by chance: it has a digit or an @, or is a name of several words.
_DISTINCTIVE_VALUE = re.compile(r"(?=.*[\d@])[^\s;|&]+|[A-Z\d][\w.-]*( [A-Z\d][\w.-]*)+")
_SHORTEST_DISTINCTIVE = 5


@dataclass(frozen=True)
class Masker:
    """Masks the credentials in a text, and any masked value of the payload or the context that the text repeats."""

    masks: Masks | None  # None for someone who has asked to see what is masked
    hidden: tuple[str, ...] = ()  # longest first, as one may hold another
    _done: dict[str, str] = field(default_factory=dict, init=False, compare=False, repr=False)

    @classmethod
    def of(cls, masks: Masks | None, masked_values: Iterable[str]) -> Self:
        """Return a masker for these values, but for plain words: such a word could be the title's verb."""
        values = {each for each in masked_values if len(each) >= _SHORTEST_DISTINCTIVE}
        return cls(masks, tuple(sorted(filter(_DISTINCTIVE_VALUE.fullmatch, values), key=len, reverse=True)))

    def __call__(self, text: str) -> str:
        if not self.masks:
            return text
        if text not in self._done:  # each copy of a card asks for the same names and notes
            self._done[text] = self.masks.text(mask_values(text, self.hidden))
        return self._done[text]
