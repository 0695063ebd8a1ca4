"""Masking the texts that stand beside a payload: its title, its reason, notes and names."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from bot.domain.masking.masks import Masks, without

# A value that is unlikely to stand in a text by chance: it has a digit or an @, or is a name of several words.
_DISTINCTIVE_VALUE = re.compile(r"(?=.*[\d@])[^\s;|&]+|[A-Z\d][\w.-]*( [A-Z\d][\w.-]*)+")
_SHORTEST_DISTINCTIVE = 5


@dataclass(frozen=True)
class Masker:
    """Masks the credentials in a text, and any masked value of the payload or the context that the text repeats."""

    masks: Masks | None  # None for someone who has asked to see what is masked
    hidden: tuple[str, ...] = ()  # longest first, as one may hold another

    @classmethod
    def of(cls, masks: Masks | None, masked_values: Iterable[str]) -> Self:
        """Return a masker for these values, but for plain words: such a word could be the title's verb."""
        values = {each for each in masked_values if len(each) >= _SHORTEST_DISTINCTIVE}
        return cls(masks, tuple(sorted(filter(_DISTINCTIVE_VALUE.fullmatch, values), key=len, reverse=True)))

    def __call__(self, text: str) -> str:
        return self.masks.text(without(text, self.hidden)) if self.masks else text
