"""A payload as fields, followed by what its `${a.b}` placeholders stand for in the request's context.

A value from the context is masked if it would be masked there, or in any place of the payload that it would fill.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from bot.domain.common import payload
from bot.domain.masking.credentials import Span
from bot.domain.masking.masks import MASK, Masks, find_in_fillings, mask_spans
from bot.domain.rules.request_context import placeholders, steps_to, value_at
from templates.fields import Field, Style
from templates.json_walker import JsonWalker
from templates.places import Place, key_label, place_of_key, secret_spans
from templates.words import say

_MOST_PLACEHOLDERS = 50
_MOST_USES = 10  # an object that is used more often is masked, unchecked
_MOST_FILLED = 100_000  # characters put in placeholders' places, beyond `_MOST_USES` times the context's own


class _Use(NamedTuple):
    """A text of the payload that may hold placeholders."""

    text: str
    at: Place


class PayloadFields(JsonWalker):
    """Reads a request's payload. Afterwards `masked`, `masked_at` and `hidden` say what was masked."""

    def of(self, text: str, context: str = "null") -> Iterator[Field]:
        """Yield the fields of a payload. Both arguments are JSON text. Slow for a large payload.

        A `${a.b}` stays as it is, since a yes is for that very text. What `context` has there follows the payload.
        """
        value = payload.load(text)
        self._placeholder_texts = {} if context != "null" and "${" in text else None
        if value is not None and value != {}:
            label = "" if isinstance(value, dict) else say("label", "payload")
            yield from self.walk(value, Place(label))
        if self._placeholder_texts is None:
            return
        uses = [_Use(used, at) for (_, used), at in self._placeholder_texts.items()]
        room = _MOST_FILLED + _MOST_USES * len(context)
        for number, field in enumerate(self._context_fields(uses, payload.load(context), room)):
            if number == 0:
                yield Field(Style.HEADING, say("label", "context"), say("placeholders"), rank=1)
            yield field

    def _context_fields(self, uses: Sequence[_Use], context: Any, room: int) -> Iterator[Field]:
        """Yield what each placeholder stands for. `room` limits the characters that are filled in to try them."""
        hidden_paths = dict.fromkeys(path for text in self.hidden for _, path in placeholders(text))
        places = _places_by_path(uses)
        masked_texts: dict[str, str] = {}
        if self._masks:
            masked_texts = _masked_where_used(self._masks, uses, _texts_at(context, places), room)
        masked_texts |= dict.fromkeys(hidden_paths, MASK)  # a placeholder in a value that was masked whole

        for path in hidden_paths | places:
            try:
                value, at, is_listed = self._look_up(context, path)
            except LookupError:
                continue  # such as a shell's ${HOME}
            masked_text = masked_texts.get(path)
            is_hidden = is_listed or masked_text == MASK or self._holds_a_secret_where_used(value, places.get(path, []))
            if is_hidden and isinstance(value, str):
                self.hidden.append(value)
            is_inside_another = any(path.startswith(f"{other}.") for other in places)
            if path not in places or is_inside_another:
                continue
            label = key_label(self._masks, f"${{{path}}}")
            walker = JsonWalker(self._masks)
            if is_hidden:
                yield Field(Style.VALUE, label, MASK, rank=1)
            else:
                yield from walker.walk(masked_text or value, replace(at, label=label))
            if is_hidden or masked_text or walker.masked:
                self.masked = True

    def _look_up(self, context: Any, path: str) -> tuple[Any, Place, bool]:
        """Return the context's value at a path, its place there, and whether `mask.hide` lists any step on the way.

        Raises LookupError if nothing is there.
        """
        walker = JsonWalker(self._masks)  # so that the context's paths stay out of the payload's record
        value = context
        at = Place()
        is_listed = False
        for step, child in steps_to(context, path):
            at = place_of_key(self._masks, at, step, value if isinstance(value, dict) else {})
            value = child
            is_listed |= walker.hide_if_listed(value, at)
        return value, at, is_listed

    def _holds_a_secret_where_used(self, value: Any, places: Sequence[Place]) -> bool:
        """True for an object or a list of which some part would be masked in one of these places."""
        if not self._masks or not isinstance(value, dict | list):
            return False
        if len(places) > _MOST_USES:
            return True
        trial = JsonWalker(self._masks)
        for place in places:
            for _ in trial.walk(value, place):
                if trial.masked:
                    return True
        return False


def _places_by_path(uses: Iterable[_Use]) -> dict[str, list[Place]]:
    """Return the places in the payload that use each placeholder, for the first `_MOST_PLACEHOLDERS` of them."""
    places: dict[str, list[Place]] = {}
    for use in uses:
        for path in dict.fromkeys(path for _, path in placeholders(use.text)):
            if path in places or len(places) < _MOST_PLACEHOLDERS:
                places.setdefault(path, []).append(use.at)
    return places


def _texts_at(context: Any, paths: Iterable[str]) -> dict[str, str]:
    """Return the text that would fill each placeholder, for the paths that lead to a single value."""
    texts = {}
    for path in paths:
        try:
            value = value_at(context, path)
        except LookupError:
            continue
        if isinstance(value, str):
            texts[path] = value
        elif not isinstance(value, dict | list):
            texts[path] = payload.dump(value)
    return texts


def _masked_where_used(masks: Masks, uses: Iterable[_Use], texts: dict[str, str], room: int) -> dict[str, str]:
    """Return, masked and by path, those `texts` that would be masked or partly masked if every placeholder were filled.

    At most `room` characters are filled in. A text that there is no room left to try is taken for a secret.
    """
    spans: dict[str, set[Span]] = {path: set() for path in texts}
    untried: set[str] = set()
    for use in uses:
        held = [(span, path) for span, path in placeholders(use.text) if path in texts]
        if use.at.shown or not held:
            continue
        size = sum(len(texts[path]) for _, path in held)
        if size > room:
            untried.update(path for _, path in held)
            continue
        room -= size
        fillings = [(span, texts[path]) for span, path in held]
        found = find_in_fillings(use.text, fillings, partial(secret_spans, masks, use.at))
        for (_, path), secrets in zip(held, found, strict=True):
            spans[path].update(secrets)
    for path in untried:
        spans[path].update(masks.spans("", texts[path], secret=True))
    return {path: mask_spans(texts[path], secrets) for path, secrets in spans.items() if secrets}
