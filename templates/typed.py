"""Single values of a payload that has a type, picked out for its title, its edits and the audit log."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from bot.domain.approvals.request import MAX_TITLE, RequestType
from bot.domain.common import payload
from bot.domain.common.texts import apart, cut_between_words
from bot.domain.edits import request_types, shapes
from bot.domain.edits.inputs import Input
from bot.domain.edits.request_types import LONGEST_IN_A_TITLE, value_at
from bot.domain.edits.shapes import Record, Steps
from bot.domain.masking.masks import MASK, Masks
from templates import values
from templates.places import is_hidden_key


@dataclass(frozen=True)
class TypedPayload:
    type: RequestType
    value: Any
    masks: Masks | None
    masked_paths: Collection[Steps]
    locale: str

    @property
    def shape(self) -> Record:
        return request_types.shape_of(self.type)

    def input_at(self, steps: Steps) -> Input | None:
        """Return what the type says of the value at these steps. An amount loses a currency that is masked."""
        found = shapes.input_at(self.shape, self.value, steps)
        if not found or not found.money or not (source := found.money.currency_from):
            return found
        if any(is_hidden_key(self.masks, steps[:depth], source) for depth in range(len(steps))):
            return replace(found, money=replace(found.money, currency=None))
        return found

    def title(self) -> str | None:
        """Return the type's title, filled in. A value is put in once, and is not read for more `{path}`s."""
        if not self.type.title:
            return None

        def shown(path: str) -> str:
            steps = request_types.title_steps(self.shape, path)
            found = self.input_at(steps)
            assert found
            if overlaps(steps, self.masked_paths):
                return MASK
            words = values.write(found, value_at(self.value, steps), self.locale)
            return apart(cut_between_words(" ".join(words.splitlines()), LONGEST_IN_A_TITLE))

        filled = request_types.IN_TITLE.sub(lambda found: shown(found[1]), self.type.title)
        return cut_between_words(filled, MAX_TITLE)

    def audited(self) -> Mapping[str, str]:
        """Return, as JSON text by dotted path, the values that the type marks for the audit log."""
        found = {}
        for steps, each in shapes.inputs_in(self.shape):
            if each.audit and (value := value_at(self.value, steps)) is not None:
                found[".".join(steps)] = payload.dump(MASK if overlaps(steps, self.masked_paths) else value)
        return found

    def masked_as_written(self) -> Iterator[str]:
        """Yield each masked amount or date as people write it, which is how a title or a reason would repeat it."""
        if not self.masked_paths:
            return
        for steps, found, value in shapes.values_in(self.shape, self.value):
            is_masked = any(steps[:depth] in self.masked_paths for depth in range(len(steps) + 1))
            if is_masked and (found.money or found.format):
                yield from values.spellings(found, value, self.locale)


def overlaps(steps: Steps, paths: Iterable[Steps]) -> bool:
    """True if one of these paths leads to the value at `steps`, into it, or to something that holds it."""
    return any(path[: len(steps)] == steps[: len(path)] for path in paths)
