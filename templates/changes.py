"""What voters have edited and filled in, as fields."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

import simplejson

from bot.domain.approvals.approval import Approval
from bot.domain.common import payload
from bot.domain.common.texts import apart
from bot.domain.edits.inputs import Input
from bot.domain.edits.terms import ValueChange
from bot.domain.masking.masks import MASK, Masks
from templates import diffs, values
from templates.fields import Field, Style
from templates.masker import Masker
from templates.words import say

_FITS_A_LINE = 80  # characters, before and after together
EDIT_RANK = -2  # an edit is among the last things to be left out


class Edit(NamedTuple):
    """A value before and after an edit, as people may see it."""

    before: str
    after: str

    @property
    def fits_a_line(self) -> bool:
        return len(self.before + self.after) <= _FITS_A_LINE and "\n" not in self.before + self.after

    @property
    def line(self) -> str:
        return f"{apart(self.before)} → {apart(self.after)}"

    def field(self, label: str, line_style: Style = Style.VALUE) -> Field:
        if self.fits_a_line:
            return Field(line_style, label, self.line, rank=EDIT_RANK)
        old, new = ([(line, line) for line in text.split("\n")] for text in self)
        return Field(Style.DIFF, label, diffs.diff(old, new), rank=EDIT_RANK)


@dataclass(frozen=True)
class ValueWriter:
    """Writes an edited value, or an answer to the form, as people may see it."""

    mask: Masker
    shown_paths: Collection[str] | None  # the editable paths that hold nothing masked; None for all
    form: Sequence[Input]
    described: Mapping[str, Input] = field(default_factory=dict)  # what the type says of editable values, by path
    locale: str = "en_US"

    def label(self, path: str) -> str:
        """Return what people call the value at a `ValueChange.path`."""
        part, _, name = path.partition(".")
        inputs = self.described if part == "payload" else {each.name: each for each in self.form}
        return self.mask(inputs[name].title if name in inputs and inputs[name].title else name)

    def change(self, change: ValueChange) -> Field:
        """Return a change as a field of its own."""
        path, before, after = change
        style = Style.PLAIN if path.removeprefix("payload.") in self.described else Style.VALUE
        return Edit(self(path, before), self(path, after)).field(self.label(path), style)

    def __call__(self, path: str, text: str) -> str:
        """Write the JSON `text`, which stands at a `ValueChange.path`."""
        part, _, name = path.partition(".")
        value = payload.load(text)
        if part == "payload":
            if self.shown_paths is not None and name not in self.shown_paths:
                return MASK
            if name in self.described and value is not None:
                return values.write(self.described[name], value, self.locale)
            return _in_words(value)
        words = self._answer_in_words(name, value)
        masks = self.mask.masks
        if masks and masks.hides([name]):
            return MASK
        if not masks or masks.shows([name]):
            return words
        return self.mask.hidden.mask(masks.value(name, words))

    def masks_answer(self, name: str, text: str) -> bool:
        """True if people may not see all of this JSON `text`, as the answer to the form's field of that name."""
        return self(f"values.{name}", text) != self._answer_in_words(name, payload.load(text))

    def _answer_in_words(self, name: str, value: Any) -> str:
        (found,) = (each for each in self.form if each.name == name)
        return values.write(found, value, self.locale) if found.money else _answer(found, value)


def masked_answers(approval: Approval, masks: Masks | None) -> Iterator[str]:
    """Yield what is masked of the answers to the form, which a note may repeat."""
    if not masks or not approval.terms:
        return
    for name, text in (*approval.terms.values.items(), *approval.terms.replaced.items()):
        words = _in_words(payload.load(text))
        if masks.hides([name]):
            yield words
        elif not masks.shows([name]):
            yield from (words[start:end] for start, end in masks.spans(name, words))


def answer_fields(approval: Approval, write: ValueWriter) -> list[Field]:
    """Return a field for each answer to the form that no later voter has changed."""
    if not approval.terms:
        return []
    answers = []
    for name, text in approval.terms.values.items():
        if name not in approval.terms.replaced:
            words = write(f"values.{name}", text)
            style = Style.PROSE if "\n" in words else Style.VALUE
            answers.append(Field(style, write.label(f"values.{name}"), words, rank=EDIT_RANK))
    return answers


def _answer(found: Input, value: Any) -> str:
    if value in (None, []):
        return say("label", "blank")
    chosen = value if isinstance(value, list) else [value]
    return ", ".join(label for choice, label in found.choices if choice in chosen) or _in_words(value)


def _in_words(value: Any) -> str:
    """Write a value as JSON, but a text without quotes wherever that cannot mislead."""
    if isinstance(value, str) and value and ("\n" in value or (value == value.strip() and "→" not in value)):
        return value
    if isinstance(value, Decimal):
        return f"{value:f}"
    return simplejson.dumps(value, ensure_ascii=False)
