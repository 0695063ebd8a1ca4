"""A payload as fields: each value drawn as what it is, with its credentials masked. Nothing is left out here."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from itertools import islice
from typing import Any

import simplejson

from bot.domain.common import payload
from bot.domain.common.texts import COLOUR, without_colours
from bot.domain.masking.credentials import Span
from bot.domain.masking.masks import MASK, Masks, covered, in_fillings
from bot.domain.masking.secret_keys import describes, holds_secrets, is_secret, judge, looks_random
from bot.domain.rules.request_context import placeholders, steps_to
from templates import diffs
from templates.fields import Field, Style
from templates.words import say

_LONGEST_LABEL = 160
_LONGEST_CELL, _MOST_CELLS = 80, 8  # of an object in a list, for it to go on one line
_JSON_IN_JSON = 3
_MOST_PLACEHOLDERS, _MOST_USES = 50, 10  # an object that is used more often is masked, unchecked
_MOST_FILLED = 100_000  # characters put in placeholders' places, beyond `_MOST_USES` times the context's own
_NAME_KEYS = ("name", "key", "parameterkey")
_CODE_KEY = re.compile(r"(?i)(command|cmd|script|sql|query|statement|code)s?$")
_PROSE_KEY = re.compile(r"(?i)(body|message|text|description|comment|summary|notes?)$")
# Text that would pass for something else without quotes: a number, a keyword, a list, a mask, or nothing.
_NEEDS_QUOTES = re.compile(r"(-?\d[\d.]*(e[-+]?\d+)?|true|false|null|)\Z|[\s\"\[{]", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class _Place:
    label: str = ""
    path: tuple[str, ...] = ()
    key: str = ""  # the name that says what the value is
    among_secrets: bool = False
    shown: bool = False  # under `mask.show`
    in_json_text: int = 0
    rank: int = 0
    of_list: str | None = None
    position: int = 0


_Uses = dict[tuple[tuple[str, ...], str], _Place]  # the place of each text that holds a placeholder, by path and text


class PayloadFields:
    """`masks` is None for someone who has asked to see what is masked."""

    def __init__(self, masks: Masks | None, *, with_diffs: bool = True, note_paths: bool = False) -> None:
        self._masks, self._with_diffs = masks, with_diffs
        self._long_labels = 0
        self._uses: _Uses | None = None  # while there is a context to look placeholders up in
        self.masked = False
        self.masked_at: set[tuple[str, ...]] | None = set() if note_paths else None
        self.hidden: list[str] = []  # the first values that were masked whole, which a title may repeat

    def of(self, text: str, context: str = "null") -> Iterator[Field]:
        """Lazy, and slow for a large payload. A `${a.b}` stays as it is, since a yes is for that very text; what
        `context` has there follows the payload."""
        value = payload.load(text)
        self._uses = {} if context != "null" and "${" in text else None
        if value is not None and value != {}:
            yield from self._walk(value, _Place("" if isinstance(value, dict) else say("label", "payload")))
        if self._uses is not None:
            uses, self._uses = self._uses, None
            yield from self._standing_for(uses, payload.load(context), _MOST_FILLED + _MOST_USES * len(context))

    def _standing_for(self, uses: _Uses, context: Any, room: int) -> Iterator[Field]:
        heading = [Field(Style.HEADING, say("label", "context"), say("placeholders"), rank=1)]
        hidden = dict.fromkeys(path for text in self.hidden for _, path in placeholders(text))
        places: dict[str, list[_Place]] = {}
        for (_, text), place in uses.items():
            for path in dict.fromkeys(path for _, path in placeholders(text)):
                if path in places or len(places) < _MOST_PLACEHOLDERS:
                    places.setdefault(path, []).append(place)
        in_place = self._masked_in_place(uses, _words_at(context, list(places)), room)
        for path in hidden | places:
            is_inside_another = any(path.startswith(f"{other}.") for other in places)
            try:
                fields = self._filling(
                    path, places.get(path, []), context, MASK if path in hidden else in_place.get(path)
                )
            except LookupError:
                continue  # such as a shell's ${HOME}
            for field in fields if path in places and not is_inside_another else ():
                yield from heading
                heading = []
                yield field

    def _masked_in_place(self, uses: _Uses, words: dict[str, str], room: int) -> dict[str, str]:
        """By path, those of `words` that would be masked, or partly, if every placeholder were filled. Where there is
        no room left to try, they are taken for secrets."""
        if not (masks := self._masks):
            return {}
        spans: dict[str, set[Span]] = {path: set() for path in words}
        untried: set[str] = set()
        for (_, text), at in uses.items():
            held = [(span, path) for span, path in placeholders(text) if path in words and not at.shown]
            if (size := sum(len(words[path]) for _, path in held)) > room:
                untried.update(path for _, path in held)
            elif held:
                room -= size
                found = in_fillings(text, [(span, words[path]) for span, path in held], partial(_spans, masks, at))
                for (_, path), parts in zip(held, found, strict=True):
                    spans[path].update(parts)
        for path in untried:
            spans[path].update(masks.spans("", words[path], secret=True))
        return {path: covered(words[path], parts) for path, parts in spans.items() if parts}

    def _filling(self, path: str, places: list[_Place], context: Any, in_place: str | None) -> Iterator[Field]:
        """Masked if it would be in the context, or in any place of the payload that it would fill."""
        reader, label = PayloadFields(self._masks), self._key(f"${{{path}}}")
        at, value, is_hidden = _Place(), context, in_place == MASK
        for step, inner in steps_to(context, path):
            at, value = reader._under(at, step, value if isinstance(value, dict) else {}), inner
            is_hidden |= reader._is_hidden(value, at)

        def fields() -> Iterator[Field]:
            yield from (
                [Field(Style.VALUE, label, MASK, rank=1)]
                if is_hidden
                else reader._walk(in_place or value, replace(at, label=label))
            )
            self.masked |= is_hidden or bool(in_place) or reader.masked

        if self._masks and not is_hidden and isinstance(value, dict | list):
            trial = PayloadFields(self._masks)
            is_hidden = len(places) > _MOST_USES or any(
                trial.masked for each in places for _ in trial._walk(value, each)
            )
        self.hidden += [value] if is_hidden and isinstance(value, str) else []
        return fields()

    def _walk(self, value: Any, at: _Place) -> Iterator[Field]:
        if len(at.label) > _LONGEST_LABEL:  # said once, and not again for everything under it
            self._long_labels += 1
            short = say("long_key", self._long_labels)
            yield self._field(Style.VALUE, say("long_key_is", short), at.label, at)
            at = replace(at, label=short)
        if self._is_hidden(value, at):
            yield self._field(Style.VALUE, at.label, MASK, at)
        elif isinstance(value, dict) and value:
            yield from self._object(value, at)
        elif isinstance(value, list) and value:
            yield from self._list(value, at)
        elif not isinstance(value, str):
            yield self._field(Style.VALUE, at.label, self._scalar(value, at), at, is_number=True)
        elif (inner := _json_in(value) if at.in_json_text < _JSON_IN_JSON else None) is not None:
            yield self._field(Style.HEADING, at.label, say("json_text"), at)
            yield from self._walk(inner, replace(at, in_json_text=at.in_json_text + 1))
        else:
            yield self._text(value, at)

    def _object(self, value: dict[str, Any], at: _Place) -> Iterator[Field]:
        changes: dict[str, Field | None] = {}  # under the first key of each pair
        for key in value if self._with_diffs else ():
            other = diffs.counterpart(key, value)
            if (
                other
                and key not in changes
                and other not in changes
                and (change := self._change(value, key, other, at))
            ):
                changes |= {key: change, other: None}
        for key, item in value.items():
            if key in changes:
                yield from filter(None, [changes[key]])
            else:
                yield from self._walk(item, self._under(at, key, value))

    def _list(self, items: list[Any], at: _Place) -> Iterator[Field]:
        if not any(isinstance(item, dict | list) or _is_long(item) for item in items):
            places = (self._item(at, items, number) for number in range(1, len(items) + 1))
            is_a_command = len(items) < 200 and all(isinstance(item, str) for item in items)
            shown = self._masks.arguments(items) if self._masks and is_a_command and not at.shown else items
            if is_a_command:
                self._note_use(" ".join(items), _Place(path=at.path, shown=at.shown))
            for number in range(len(items)) if shown != items else ():
                self._note_mask((*at.path, str(number)), shown[number] != items[number])
            words = (self._scalar(item, place, quote=True) for item, place in zip(shown, places, strict=True))
            label = say("with_count", at.label, len(items)) if len(items) > 3 else at.label
            yield self._field(Style.VALUE, label, f"[{', '.join(words)}]", at)
            return
        at = replace(at, of_list=at.of_list or at.label)
        if len(items) > 1:
            yield self._field(Style.HEADING, at.label, say("items", len(items)), at)
        for number, item in enumerate(items, 1):
            place = self._item(at, items, number)
            if len(items) > 2 and (row := self._row(item, place)):
                yield self._field(Style.ROW, f"#{number}" if not at.position else place.label, row, place)
            else:
                yield from self._walk(item, place)

    def _row(self, item: Any, at: _Place) -> str | None:
        if not isinstance(item, dict) or not 0 < len(item) <= _MOST_CELLS or self._is_hidden(item, at):
            return None
        if any(isinstance(cell, dict | list) or _is_long(cell) or _is_long(key) for key, cell in item.items()):
            return None
        if any(diffs.counterpart(key, item) for key in item):
            return None
        cells = ((key, self._scalar(cell, self._under(at, key, item), "·" in str(cell))) for key, cell in item.items())
        return " · ".join(f"{self._key(key)}: {cell}" for key, cell in cells)

    def _change(self, parent: dict[str, Any], old: str, new: str, at: _Place) -> Field | None:
        if not parent[old] and not parent[new]:
            return None
        sides = [self._lines(parent[key], self._under(at, key, parent)) for key in (old, new)]
        if sides[0] is None or sides[1] is None or type(parent[old]) is not type(parent[new]) or len(at.label) > 100:
            return None
        label = " › ".join(filter(None, (at.label, f"{self._key(old)} → {self._key(new)}")))
        return self._field(Style.DIFF, label, diffs.diff(sides[0], sides[1]), at)

    def _lines(self, value: Any, at: _Place) -> list[tuple[str, str]] | None:
        """Each as it is, and as it may be shown. None for what a diff would not make clearer."""
        if self._is_hidden(value, at):
            return None
        if isinstance(value, dict) and value and len(payload.dump(value)) < 20_000:
            side = PayloadFields(self._masks, with_diffs=False)
            side.masked_at = self.masked_at
            raw = list(islice(PayloadFields(None, with_diffs=False)._walk(value, _Place()), 200))
            shown = list(islice(side._walk(value, replace(at, label="")), 200))
            self.masked |= side.masked
            self.hidden += side.hidden[: 100 - len(self.hidden)]
            if len(raw) == len(shown) < 200 and all(field.style in (Style.VALUE, Style.ROW) for field in shown):
                return [(f"{a.label}: {a.value}", f"{b.label}: {b.value}") for a, b in zip(raw, shown, strict=True)]
        if not isinstance(value, str) or ("\n" not in value and _json_in(value) is not None) or COLOUR.search(value):
            return None
        if (text := self._masked(value, at)) == MASK:
            return None
        lines = text.split("\n") if value else []
        raw_lines = value.split("\n") if value.count("\n") == text.count("\n") else [value] * len(lines)
        return list(zip(raw_lines, lines, strict=False))

    def _text(self, value: str, at: _Place) -> Field:
        value, had_colours = without_colours(value)
        label = say("colours_dropped", at.label) if had_colours else at.label
        text = self._masked(value, at)
        if text == MASK != value:
            return self._field(Style.VALUE, label, MASK, at)
        is_code = bool(_CODE_KEY.search(at.key[-20:]))
        if "\n" not in text and not (is_code and len(text.split()) > 1):
            return self._field(Style.VALUE, label, _quoted(value, text), at)
        is_prose = _PROSE_KEY.search(at.key[-20:]) and not re.search(r"^[ \t]", text, re.MULTILINE)
        style = Style.DIFF if diffs.is_diff(text) else Style.PROSE if is_prose else Style.CODE
        return self._field(style, label, text if text.strip() else f'"{text}"', at)

    def _scalar(self, value: Any, at: _Place, quote: bool = False) -> str:
        if self._is_hidden(value, at):
            return MASK
        if isinstance(value, str):
            text = self._masked(value, at)
            if text == MASK != value:
                return MASK
            return simplejson.dumps(text, ensure_ascii=False) if quote else _quoted(value, text)
        if self._masks and not at.shown and is_secret(at.key, value):
            self._note_mask(at.path)
            return MASK
        return f"{value:f}" if isinstance(value, Decimal) and -40 < value.adjusted() < 0 else simplejson.dumps(value)

    def _masked(self, value: str, at: _Place) -> str:
        self._note_use(value, at)
        if not self._masks or at.shown:
            return value
        text = covered(value, _spans(self._masks, at, value))
        self._note_mask(at.path, text != value)
        self.hidden += [value] * (text == MASK and len(self.hidden) < 100 and looks_random(value))
        return text

    def _is_hidden(self, value: Any, at: _Place) -> bool:
        if not self._masks or not self._masks.hide:
            return False
        if not self._masks.hides(at.path) and not (at.key and self._masks.hides([at.key])):
            return False
        self._note_mask(at.path)
        if len(self.hidden) < 100:
            leaves = (
                PayloadFields(None, with_diffs=False)._walk(value, _Place()) if isinstance(value, dict | list) else ()
            )
            self.hidden += [field.value.strip('"') for field in islice(leaves, 20)] or [str(value)]
        return True

    def _note_use(self, text: str, at: _Place) -> None:
        if self._uses is not None and "${" in text:
            self._uses[at.path, text] = at

    def _note_mask(self, path: tuple[str, ...], is_masked: bool = True) -> None:
        self.masked |= is_masked
        if is_masked and self.masked_at is not None:
            self.masked_at.add(path)

    def _under(self, at: _Place, key: str, parent: dict[str, Any]) -> _Place:
        name = key
        if key.lower() in ("value", "parametervalue"):  # how environments and headers are often written
            name = next((_name(item) for each, item in parent.items() if each.lower() in _NAME_KEYS), None) or key
        elif key in ("data", "stringData") and parent.get("kind") == "Secret":  # Kubernetes
            name = "secrets"
        path = (*at.path, key[:200])
        shown = at.shown or bool(self._masks and (self._masks.shows(path) or self._masks.shows([name])))
        label = f"{at.label} › {self._key(key)}" if at.label else self._key(key)
        among_secrets = holds_secrets(at.key)
        if key.lower() == "value" == name.lower() and not among_secrets:
            name = at.key or name  # as in `password: {value: …}`
        return _Place(label, path, name, among_secrets, shown, at.in_json_text, at.rank, at.of_list, at.position)

    def _item(self, at: _Place, items: list[Any], number: int) -> _Place:
        # [name, value] pairs, and the arguments of a command: ["--password", …]
        before = _name(items[number - 2]) if number > 1 else None
        item, is_a_name = items[number - 1], before and (before.startswith("--") or len(items) == 2)
        is_open = isinstance(item, str) and "${" in item  # so what fills it may be the secret
        named = before and is_a_name and (judge(before) != "plain" if is_open else is_secret(before, item))
        path, rank = (*at.path, str(number - 1)), 1 if number == len(items) else number  # the ends outlast the middle
        shown = at.shown or bool(self._masks and self._masks.shows(path))
        key = before if before and named else at.key
        label, position = f"{at.label} › #{number}", at.position or number
        return _Place(label, path, key, False, shown, at.in_json_text, at.rank + rank, at.of_list, position)

    def _key(self, key: str) -> str:
        key = self._masks.text(key) if self._masks and len(key) > 20 else key
        return key if key == key.strip() and key and not set(key) & set("›·:#→") else f'"{key}"'

    def _field(self, style: Style, label: str, value: str, at: _Place, *, is_number: bool = False) -> Field:
        # Outside lists, what will run comes first and then amounts. An item of a list stays together.
        first = -1 if style in (Style.CODE, Style.DIFF) else 0 if is_number or style is Style.HEADING else 1
        rank = 2 * at.rank + 1 if at.rank else first
        return Field(style, label, value, None, rank, at.of_list, at.position)


def _spans(masks: Masks, at: _Place, value: str) -> Iterable[Span]:
    secret = at.among_secrets and not describes(at.key) and is_secret("secret", value)
    return masks.spans(at.key, value, secret=secret)


def _words_at(context: Any, paths: list[str]) -> dict[str, str]:
    """For those that lead to a single value."""
    words = {}
    for path in paths:
        with suppress(LookupError):
            if not isinstance(value := list(steps_to(context, path))[-1][1], dict | list):
                words[path] = value if isinstance(value, str) else payload.dump(value)
    return words


def _name(value: Any) -> str | None:
    return value if isinstance(value, str) and re.fullmatch(r"[\w./-]{1,80}", value) else None


def _is_long(value: Any) -> bool:
    return isinstance(value, str) and (len(value) > _LONGEST_CELL or "\n" in value or _json_in(value) is not None)


def _quoted(value: str, shown: str) -> str:
    return f'"{shown}"' if _NEEDS_QUOTES.match(value) or value[-1].isspace() else shown


def _json_in(text: str) -> Any:
    """The object or list that a text spells out, as tools and models often send their arguments; else None."""
    if text[:20].lstrip()[:1] not in ("{", "["):
        return None
    try:
        return payload.check_depth(payload.load(text)) or None
    except ValueError:
        return None
