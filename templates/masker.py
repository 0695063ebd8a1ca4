"""Masking the texts that stand beside a payload: its title, its reason, notes and names."""

from dataclasses import dataclass, field

from bot.domain.masking.hidden_values import HiddenValues
from bot.domain.masking.masks import Masks, mask_spans


@dataclass(frozen=True)
class Masker:
    """Masks the credentials in a text, and any masked value of the request or its answers that the text repeats."""

    masks: Masks | None  # None for someone who has asked to see what is masked
    hidden: HiddenValues
    _done: dict[str, str] = field(default_factory=dict, init=False, compare=False, repr=False)

    def __call__(self, text: str) -> str:
        if not self.masks:
            return text
        if text not in self._done:  # each copy of a card asks for the same names and notes
            # Both are looked for in the text as written, since a mask inside a credential would spoil its pattern.
            self._done[text] = mask_spans(text, [*self.hidden.spans(text), *self.masks.spans("", text)])
        return self._done[text]
