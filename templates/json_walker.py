"""Any JSON value as fields: each part drawn as what it is, with its credentials masked. Nothing is left out here."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from itertools import islice
from typing import Any

import simplejson

from bot.domain.common import payload
from bot.domain.common.texts import COLOUR, apart, without_colours
from bot.domain.edits.editable import CODE_KEY
from bot.domain.edits.inputs import Input
from bot.domain.edits.shapes import Record, Steps
from bot.domain.masking.credentials import Span
from bot.domain.masking.masks import MASK, Masks, mask_spans
from bot.domain.masking.secret_keys import is_secret
from templates import diffs, values
from templates.changes import EDIT_RANK, Edit
from templates.fields import BETWEEN_CELLS, Field, Style
from templates.places import Place, described_fields, key_label, place_of_item, place_of_key, secret_spans
from templates.words import say

_LONGEST_LABEL = 160
# An object in a list goes on one line if it keeps within these two.
_LONGEST_CELL = 80
_MOST_CELLS = 8
_DEEPEST_JSON_TEXT = 3  # JSON in a text, in JSON in a text, and so on
_MOST_DIFFED_FIELDS = 199  # of an object that is one side of a diff
_PROSE_KEY = re.compile(r"(?i)(body|message|text|description|comment|summary|notes?)$")
# Text that would pass for something else without quotes: a number, a keyword, a list, a mask, or nothing.
_NEEDS_QUOTES = re.compile(r"(-?\d[\d.]*(e[-+]?\d+)?|true|false|null|)\Z|[\s\"\[{]", re.IGNORECASE)


class JsonWalker:
    """Turns JSON values into fields, and keeps a record of what it masked on the way.

    `masks` is None for someone who has asked to see what is masked. The record grows only as fields are consumed.
    """

    def __init__(
        self,
        masks: Masks | None,
        *,
        with_diffs: bool = True,
        note_paths: bool = False,
        locale: str = "en_US",
        edits: Mapping[Steps, Edit] | None = None,
    ) -> None:
        """`locale` is for the values that a type describes. Each of `edits` is shown in place of its value."""
        self._masks = masks
        self._with_diffs = with_diffs
        self._locale = locale
        self._edits = edits or {}
        self._masks_noted = 0
        self._long_labels = 0
        # The place of each text that holds a `${`, by its path and the text. None unless a subclass wants them.
        self._placeholder_texts: dict[tuple[tuple[str, ...], str], Place] | None = None
        self.masked = False  # whether anything was masked
        self.masked_at: set[tuple[str, ...]] | None = set() if note_paths else None
        # What was masked, which a title may repeat.
        self.hidden: set[str] = set()  # whole values
        self.hidden_parts: set[str] = set()  # credentials inside longer texts

    def walk(self, value: Any, at: Place) -> Iterator[Field]:
        """Yield the fields of a value that stands at this place."""
        if len(at.label) > _LONGEST_LABEL:  # said once, and not again for everything under it
            self._long_labels += 1
            short_label = say("long_key", self._long_labels)
            yield _field(Style.VALUE, say("long_key_is", short_label), at.label, at)
            at = replace(at, label=short_label)
        if self.hide_if_listed(value, at):
            yield _field(_line_style(at), at.label, MASK, at)
        elif at.path in self._edits and not at.json_text_depth:
            shown_edit = self._edits[at.path].field(at.label, _line_style(at))
            yield replace(shown_edit, of_list=at.of_list, position=at.position)
        elif isinstance(value, dict) and value:
            yield from self._object_fields(value, at)
        elif isinstance(value, list) and value:
            shown = self._masked_as_a_command(value, at)
            if all(map(_fits_in_a_cell, value)) and not self._holds_an_edit(at.path):
                yield self._one_line_list(value, shown, at)
            else:
                yield from self._list_fields(value, shown, at)
        elif not isinstance(value, str):
            yield _field(_line_style(at), at.label, self._scalar(value, at), at, is_number=True)
        elif at.json_text_depth < _DEEPEST_JSON_TEXT and (inner := _json_in(value)):
            yield _field(Style.HEADING, at.label, say("json_text"), at)
            yield from self.walk(inner, replace(at, json_text_depth=at.json_text_depth + 1, shape=None))
        else:
            yield self._text_field(value, at)

    def is_listed(self, at: Place) -> bool:
        """True if the operator lists this place under `mask.hide`."""
        masks = self._masks
        if not masks or not masks.hide:
            return False
        return masks.hides(at.path) or bool(at.key and masks.hides([at.key]))

    def hide_if_listed(self, value: Any, at: Place) -> bool:
        """Like `is_listed`, and a value that is listed is recorded as masked."""
        if not self.is_listed(at):
            return False
        self._note_mask(at.path)
        self.hidden.update(single_values_in(value))
        return True

    def add_record_of(self, other: "JsonWalker") -> None:
        """Take over what another walker has masked."""
        self.masked |= other.masked
        self.hidden |= other.hidden
        self.hidden_parts |= other.hidden_parts

    # Objects and lists

    def _object_fields(self, value: dict[str, Any], at: Place) -> Iterator[Field]:
        described = described_fields(self._masks, at, value)
        for key, shape in described.items():
            if key in value:
                yield from self.walk(value[key], place_of_key(self._masks, at, key, value, shape))
        others = {key: item for key, item in value.items() if key not in described} if described else value
        if described and others:  # so that a caller's own key cannot pass for one of the type's labels
            yield _field(Style.HEADING, say("other_fields", at.label), say("not_in_the_type"), at)
        diffs_by_key, afters = ({}, set()) if described else self._diffs_in(value, at)
        for key, item in others.items():
            if key in diffs_by_key:
                yield diffs_by_key[key]
            elif key not in afters:
                yield from self.walk(item, place_of_key(self._masks, at, key, value))

    def _list_fields(self, items: list[Any], shown: list[Any], at: Place) -> Iterator[Field]:
        at = replace(at, of_list=at.of_list or at.label)
        if len(items) > 1:
            yield _field(Style.HEADING, at.label, say("items", len(items)), at)
        for index, item in enumerate(shown):
            place = place_of_item(self._masks, at, items, index)
            row = self._row(item, place) if len(items) > 2 or at.shape else None
            if row:
                # An inner list's rows say whose they are, and so does a row with no heading above it.
                label = place.label if at.position or len(items) == 1 else f"#{index + 1}"
                row_field = _field(Style.ROW, label, row, place)
                if self._holds_an_edit(place.path):
                    yield replace(row_field, rank=EDIT_RANK)
                else:
                    yield replace(row_field, ends_in_amount=_ends_in_amount(item, place))
            elif item == MASK and items[index] != MASK:
                yield _field(Style.VALUE, place.label, MASK, place)
            else:
                yield from self.walk(item, place)

    def _one_line_list(self, items: list[Any], shown: list[Any], at: Place) -> Field:
        cells = [
            self._scalar(item, place_of_item(self._masks, at, items, index), quote=True)
            for index, item in enumerate(shown)
        ]
        label = say("with_count", at.label, len(items)) if len(items) > 3 else at.label
        if at.shape:
            return _field(Style.PLAIN, label, " · ".join(map(apart, cells)), at)
        return _field(Style.VALUE, label, f"[{', '.join(map(apart, cells))}]", at)

    def _masked_as_a_command(self, items: list[Any], at: Place) -> list[Any]:
        """Return a list of texts masked as a command's arguments, where one can say that the next is a secret.

        Any other list comes back as it is.
        """
        if not all(isinstance(item, str) for item in items):
            return items
        self._note_placeholders(" ".join(items), Place(path=at.path, shown=at.shown))
        if not self._masks or at.shown:
            return items
        shown = list(items)
        for index, spans in enumerate(self._masks.in_arguments(items)):
            argument = items[index]
            if not spans or _json_in(argument):  # JSON is masked by its own keys
                continue
            place = place_of_item(self._masks, at, items, index)
            if not self.hide_if_listed(argument, place):
                shown[index] = self._masked_text(argument, place, also=spans)
        return shown

    def _row(self, item: Any, at: Place) -> str | None:
        """Return a small, flat object as one line, or None if the item needs fields of its own."""
        if not isinstance(item, dict) or not 0 < len(item) <= _MOST_CELLS or self.hide_if_listed(item, at):
            return None
        if not all(_fits_in_a_cell(value) and _fits_in_a_cell(key) for key, value in item.items()):
            return None
        described = described_fields(self._masks, at, item)
        if described and not item.keys() <= described.keys():
            return None
        if not described and any(diffs.counterpart(key, item) for key in item):
            return None
        edits = {key: self._edits[path] for key in item if (path := (*at.path, key)) in self._edits}
        if at.path in self._edits or not all(edit.fits_a_line for edit in edits.values()):
            return None
        cells = []
        for key in filter(item.__contains__, described or item):
            place = place_of_key(self._masks, replace(at, label=""), key, item, described.get(key))
            holds_separator = "·" in str(item[key])
            shown = edits[key].line if key in edits else self._scalar(item[key], place, quote=holds_separator)
            cells.append(f"{apart(place.label)}: {apart(shown)}")
        return BETWEEN_CELLS.join(cells)

    # A before and an after

    def _diffs_in(self, parent: dict[str, Any], at: Place) -> tuple[dict[str, Field], set[str]]:
        """Return an object's diffs by the key of each before, and the keys of the afters that those diffs show."""
        diffs_by_key: dict[str, Field] = {}
        afters: set[str] = set()
        if not self._with_diffs:
            return diffs_by_key, afters
        for key in parent:
            after = diffs.counterpart(key, parent)
            if not after or key in afters or after in afters or after in diffs_by_key:
                continue
            if self._holds_an_edit((*at.path, key)) or self._holds_an_edit((*at.path, after)):
                continue
            if diff := self._diff_field(parent, key, after, at):
                diffs_by_key[key] = diff
                afters.add(after)
        return diffs_by_key, afters

    def _diff_field(self, parent: dict[str, Any], old_key: str, new_key: str, at: Place) -> Field | None:
        """Return two values of an object as one diff, or None if they are clearer apart."""
        old = parent[old_key]
        new = parent[new_key]
        if not old and not new:
            return None
        old_lines = self._diff_side(old, place_of_key(self._masks, at, old_key, parent))
        new_lines = self._diff_side(new, place_of_key(self._masks, at, new_key, parent))
        if old_lines is None or new_lines is None or type(old) is not type(new) or len(at.label) > 100:
            return None
        label = f"{key_label(self._masks, old_key)} → {key_label(self._masks, new_key)}"
        if at.label:
            label = f"{at.label} › {label}"
        return _field(Style.DIFF, label, diffs.diff(old_lines, new_lines), at)

    def _diff_side(self, value: Any, at: Place) -> list[diffs.Line] | None:
        """Return a value's lines for a diff, or None for a value that a diff would not make clearer."""
        if self.hide_if_listed(value, at):
            return None
        if isinstance(value, dict):
            return self._object_lines(value, at)
        if isinstance(value, str):
            return self._text_lines(value, at)
        return None

    def _object_lines(self, value: dict[str, Any], at: Place) -> list[diffs.Line] | None:
        """Return a line for each of an object's fields, or None unless it is small and each field is one line."""
        if not value or len(payload.dump(value)) >= 20_000:
            return None
        walker = JsonWalker(self._masks, with_diffs=False)
        walker.masked_at = self.masked_at
        unmasked = list(islice(_unmasked_fields(value), _MOST_DIFFED_FIELDS + 1))
        shown = list(islice(walker.walk(value, replace(at, label="")), _MOST_DIFFED_FIELDS + 1))
        self.add_record_of(walker)
        if len(shown) != len(unmasked) or len(shown) > _MOST_DIFFED_FIELDS:
            return None
        if any(field.style not in (Style.VALUE, Style.ROW) for field in shown):
            return None
        return [(f"{a.label}: {a.value}", f"{b.label}: {b.value}") for a, b in zip(unmasked, shown, strict=True)]

    def _text_lines(self, value: str, at: Place) -> list[diffs.Line] | None:
        """Return a text's lines, or None if it is JSON on one line, has colours, or is masked whole."""
        if ("\n" not in value and _json_in(value)) or COLOUR.search(value):
            return None
        text = self._masked_text(value, at)
        if text == MASK:
            return None
        if not value:
            return []
        shown_lines = text.split("\n")
        if value.count("\n") != text.count("\n"):  # a mask took several lines, so each line is compared as the whole
            return [(value, line) for line in shown_lines]
        return list(zip(value.split("\n"), shown_lines, strict=True))

    # Single values

    def _text_field(self, value: str, at: Place) -> Field:
        value, had_colours = without_colours(value)
        label = say("colours_dropped", at.label) if had_colours else at.label
        text = self._masked_text(value, at)
        if _is_masked_whole(value, text):
            return _field(_line_style(at), label, MASK, at)
        is_a_command = CODE_KEY.search(at.key[-20:]) and len(text.split()) > 1
        if isinstance(at.shape, Input) and text == value and not had_colours:
            is_worded = at.shape.is_numeric or at.shape.choices or at.shape.format
            if is_worded or ("\n" not in text and not is_a_command):
                words = values.write(at.shape, value, self._locale)
                return _field(Style.PLAIN, label, words, at, is_number=at.shape.is_numeric)
        if "\n" not in text and not is_a_command:
            return _field(Style.VALUE, label, _quoted_if_needed(value, text), at)
        return _field(_block_style(at.key, text), label, text if text.strip() else f'"{text}"', at)

    def _scalar(self, value: Any, at: Place, *, quote: bool = False) -> str:
        """Return a value as it is shown within a line. With `quote`, a text that has no type gets JSON's quotes."""
        masks_before = self._masks_noted
        exact = self._exact_scalar(value, at, quote=quote)
        if at.shape is None or self._masks_noted != masks_before or value == MASK:
            return exact
        if isinstance(at.shape, Input):
            return values.write(at.shape, value, self._locale)
        return say("label", "blank")  # an object or a list that is empty or null

    def _exact_scalar(self, value: Any, at: Place, *, quote: bool) -> str:
        if self.hide_if_listed(value, at):
            return MASK
        if isinstance(value, str):
            text = self._masked_text(value, at)
            if _is_masked_whole(value, text):
                return MASK
            return simplejson.dumps(text, ensure_ascii=False) if quote else _quoted_if_needed(value, text)
        if self._masks and not at.shown and is_secret(at.key, value):
            self._note_mask(at.path)
            self.hidden.add(str(value))
            return MASK
        if isinstance(value, Decimal) and -40 < value.adjusted() < 0:
            return f"{value:f}"  # 0.0000001, not 1E-7
        return simplejson.dumps(value)

    def _masked_text(self, value: str, at: Place, also: Iterable[Span] = ()) -> str:
        """Return a text with its secrets masked, and `also` these spans of it."""
        self._note_placeholders(value, at)
        if not self._masks or at.shown:
            return value
        spans = [*secret_spans(self._masks, at, value), *also]
        text = mask_spans(value, spans)
        if text == value:
            return value
        self._note_mask(at.path)
        if text == MASK:
            self.hidden.add(value)
            spans += self._masks.spans("", value)  # such as the token in `Bearer TOKEN`, which may be repeated alone
        self.hidden_parts.update(value[start:end] for start, end in spans)
        return text

    def _note_placeholders(self, text: str, at: Place) -> None:
        if self._placeholder_texts is not None and "${" in text:
            self._placeholder_texts[at.path, text] = at

    def _note_mask(self, path: tuple[str, ...]) -> None:
        self.masked = True
        self._masks_noted += 1
        if self.masked_at is not None:
            self.masked_at.add(path)

    def _holds_an_edit(self, path: Steps) -> bool:
        return any(edited[: len(path)] == path for edited in self._edits)


def _line_style(at: Place) -> Style:
    return Style.PLAIN if at.shape else Style.VALUE


def _ends_in_amount(row: dict[str, Any], at: Place) -> bool:
    if not isinstance(at.shape, Record):
        return False
    cells = [shape for name, shape in at.shape.fields.items() if name in row]
    return any(isinstance(last, Input) and last.money for last in cells[-1:])


def _field(style: Style, label: str, value: str, at: Place, *, is_number: bool = False) -> Field:
    """Return a field with its rank. Outside lists, what will run comes first, and then amounts."""
    if at.list_rank:
        rank = 2 * at.list_rank + 1  # the same for all of an item, so that the item stays together
    elif style in (Style.CODE, Style.DIFF):
        rank = -1
    elif is_number or style is Style.HEADING:
        rank = 0
    else:
        rank = 1
    return Field(style, label, value, None, rank, at.of_list, at.position)


def single_values_in(value: Any) -> Iterator[str]:
    """Yield every text and number in a value, as text. That includes those in a text that spells out JSON."""
    left = [value]
    while left:
        each = left.pop()
        if isinstance(each, dict):
            left += each.values()
        elif isinstance(each, list):
            left += each
        elif isinstance(each, str) and (inner := _json_in(each)):
            left.append(inner)
        else:
            yield without_colours(str(each))[0].strip()


def _unmasked_fields(value: Any) -> Iterator[Field]:
    return JsonWalker(None, with_diffs=False).walk(value, Place())


def _is_masked_whole(value: str, shown: str) -> bool:
    """True if the mask is ours. A caller's own "[masked]" is not, and gets quotes."""
    return shown == MASK and value != MASK


def _block_style(key: str, text: str) -> Style:
    """Return the style for a text that gets lines of its own. Indented text is code, whatever its key."""
    if diffs.is_diff(text):
        return Style.DIFF
    if _PROSE_KEY.search(key[-20:]) and not re.search(r"^[ \t]", text, re.MULTILINE):
        return Style.PROSE
    return Style.CODE


def _fits_in_a_cell(value: Any) -> bool:
    """True for a value that can share a line with others."""
    if isinstance(value, str):
        return len(value) <= _LONGEST_CELL and "\n" not in value and not _json_in(value)
    return not isinstance(value, dict | list)


def _quoted_if_needed(value: str, shown: str) -> str:
    """Return the text that is `shown` for a value, in quotes if the value could be misread without them."""
    if _NEEDS_QUOTES.match(value) or value[-1].isspace() or "→" in value:  # an arrow would read as an edit
        return f'"{shown}"'
    return shown


def _json_in(text: str) -> Any:
    """Return the object or list that a text spells out, or None if it is empty or there is none.

    Tools and models often send their arguments as such a text.
    """
    if text[:20].lstrip()[:1] not in ("{", "["):
        return None
    try:
        return payload.check_depth(payload.load(text)) or None
    except ValueError:
        return None
