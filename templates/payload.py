"""A payload as fields, followed by what its `${a.b}` placeholders stand for in the request's context.

A value from the context is masked if it would be masked there, or in any place of the payload that it would fill.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from bot.domain.common import payload
from bot.domain.edits.shapes import Shape
from bot.domain.masking.credentials import Span
from bot.domain.masking.masks import MASK, Masks, find_in_fillings, mask_spans
from bot.domain.rules.request_context import placeholders, steps_to, value_at
from templates.fields import Field, Style
from templates.json_walker import JsonWalker, single_values_in
from templates.places import Place, key_label, place_of_key, secret_spans
from templates.words import say

_MOST_PLACEHOLDERS = 50  # that are shown
_MOST_USES = 10  # an object that is used more often is masked, unchecked
_MOST_FILLED = 100_000  # characters put in placeholders' places, beyond `_MOST_USES` times the context's own


class _Use(NamedTuple):
    """A text of the payload that may hold placeholders."""

    text: str
    at: Place


class PayloadFields(JsonWalker):
    """Reads a request's payload. Afterwards its record says what was masked."""

    masked_as_sent: Collection[tuple[str, ...]] = ()  # like `masked_at`, but before any edits

    def of(
        self, text: str, context: str = "null", as_sent: str | None = None, shape: Shape | None = None
    ) -> Iterator[Field]:
        """Yield the fields of a payload, with the `shape` of its type. The texts are JSON. Slow for a large payload.

        A `${a.b}` stays as it is, since a yes is for that very text. What `context` has there follows the payload.

        If reviewers have edited the payload, `as_sent` is the caller's. Only the caller's placeholders are looked up,
        and they stay masked as they were, so that an edit can show no more of the context than the caller did.
        """
        has_context = context != "null"
        yield from self._payload_fields(text, shape, has_context=has_context)
        uses = callers_uses = self._uses()
        if as_sent is not None and as_sent != text:
            sent = PayloadFields(self._masks, note_paths=True)
            for _ in sent._payload_fields(as_sent, None, has_context=has_context):
                pass
            self.add_record_of(sent)
            self.masked_as_sent = sent.masked_at or set()
            callers_uses = sent._uses()
            uses = list(dict.fromkeys([*callers_uses, *uses]))
        if not has_context or "${" not in (as_sent or text):
            return
        room = _MOST_FILLED + _MOST_USES * len(context)
        shown = list(_places_by_path(callers_uses))[:_MOST_PLACEHOLDERS]
        for number, field in enumerate(self._context_fields(shown, uses, payload.load(context), room)):
            if number == 0:
                yield Field(Style.HEADING, say("label", "context"), say("placeholders"), rank=1)
            yield field

    def _payload_fields(self, text: str, shape: Shape | None, *, has_context: bool) -> Iterator[Field]:
        value = payload.load(text)
        self._placeholder_texts = {} if has_context and "${" in text else None
        if value is not None and value != {}:
            label = "" if isinstance(value, dict) else say("label", "payload")
            yield from self.walk(value, Place(label, shape=shape))

    def _uses(self) -> list[_Use]:
        return [_Use(text, at) for (_, text), at in (self._placeholder_texts or {}).items()]

    def _context_fields(self, shown: Sequence[str], uses: Sequence[_Use], context: Any, room: int) -> Iterator[Field]:
        """Yield what the placeholders in `shown` stand for, and record what is masked behind any placeholder.

        `room` limits the characters that are filled in to try them.
        """
        places = _places_by_path(uses)
        texts = _texts_at(context, places)
        secrets = _secrets_where_used(self._masks, uses, texts, room) if self._masks else {}
        for text, spans in {(texts[path], spans) for path, spans in secrets.items()}:
            self.hidden_parts.update(text[start:end] for start, end in spans)
        in_masked_values = {path for text in self.hidden for _, path in placeholders(text)}
        self._note_hidden_at(context, in_masked_values)

        for path in shown:
            if any(path.startswith(f"{other}.") for other in shown):
                continue  # it is shown as a part of that other
            try:
                value, at, is_listed = self._look_up(context, path)
            except LookupError:
                continue  # such as a shell's ${HOME}
            label = key_label(self._masks, f"${{{path}}}")
            masked_text = mask_spans(texts[path], secrets[path]) if path in secrets else None
            is_hidden = is_listed or masked_text == MASK or self._holds_a_secret_where_used(value, places[path])
            if is_hidden or _overlaps_one_of(path, in_masked_values) or _holds_one_of(path, secrets):
                self.masked = True
                yield Field(Style.VALUE, label, MASK, rank=1)
                continue
            walker = JsonWalker(self._masks)
            yield from walker.walk(masked_text or value, replace(at, label=label))
            self.add_record_of(walker)
            if masked_text:
                self.masked = True

    def _note_hidden_at(self, context: Any, paths: Iterable[str]) -> None:
        """Record the context's values at these paths as masked."""
        values = {}  # by identity, since `a.0` and `a.00` lead to one value
        for path in paths:
            with suppress(LookupError):
                value = value_at(context, path)
                values[id(value)] = value
        self.hidden.update(single_values_in(list(values.values())))

    def _look_up(self, context: Any, path: str) -> tuple[Any, Place, bool]:
        """Return the context's value at a path, its place there, and whether `mask.hide` lists any step on the way.

        Raises LookupError if nothing is there.
        """
        value = context
        at = Place()
        is_listed = False
        for step, child in steps_to(context, path):
            at = place_of_key(self._masks, at, step, value if isinstance(value, dict) else {})
            value = child
            is_listed |= self.is_listed(at)
        return value, at, is_listed

    def _holds_a_secret_where_used(self, value: Any, places: Sequence[Place]) -> bool:
        """True for an object or a list of which some part would be masked in one of these places."""
        if not self._masks or not isinstance(value, dict | list):
            return False
        if len(places) > _MOST_USES:
            self.hidden.update(single_values_in(value))
            return True
        trial = JsonWalker(self._masks)
        for place in places:
            for _ in trial.walk(value, place):
                pass
        self.add_record_of(trial)
        return trial.masked


def _places_by_path(uses: Iterable[_Use]) -> dict[str, list[Place]]:
    """Return the places in the payload that use each placeholder."""
    places: dict[str, list[Place]] = {}
    for use in uses:
        for path in dict.fromkeys(path for _, path in placeholders(use.text)):
            places.setdefault(path, []).append(use.at)
    return places


def _holds_one_of(path: str, others: Iterable[str]) -> bool:
    inside = f"{path}."
    return any(other.startswith(inside) for other in others)


def _overlaps_one_of(path: str, others: Collection[str]) -> bool:
    """True if the path is one of the others, holds one, or is inside one."""
    steps = path.split(".")
    is_inside_one = any(".".join(steps[: count + 1]) in others for count in range(len(steps)))
    return is_inside_one or _holds_one_of(path, others)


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


def _secrets_where_used(
    masks: Masks, uses: Iterable[_Use], texts: dict[str, str], room: int
) -> dict[str, frozenset[Span]]:
    """Return, by path, the parts of these `texts` that would be masked if every placeholder were filled.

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
    secrets_by_path = {path: frozenset(each) for path, each in spans.items()}
    # Each text is read once, however many paths lead to it.
    by_text = {text: frozenset(masks.spans("", text, secret=True)) for text in {texts[path] for path in untried}}
    for path in untried:
        secrets_by_path[path] = by_text[texts[path]]
        if spans[path]:
            secrets_by_path[path] |= spans[path]
    return {path: each for path, each in secrets_by_path.items() if each}


def read_for_masks(text: str, masks: Masks | None, *, note_paths: bool = False) -> PayloadFields:
    """Return a reader that has been through this JSON text, and so knows what is masked in it. Slow if it is large."""
    reader = PayloadFields(masks, note_paths=note_paths)
    for _ in reader.of(text):
        pass
    return reader
