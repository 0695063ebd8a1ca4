"""What voters have edited and filled in, as fields."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import simplejson

from bot.domain.approvals.approval import Approval
from bot.domain.common import payload
from bot.domain.edits import forms, terms
from bot.domain.edits.inputs import Input
from bot.domain.masking.masks import MASK, Masks
from templates import diffs
from templates.fields import Field, Style
from templates.masker import Masker
from templates.words import say

_FITS_A_LINE = 80  # characters, before and after together


@dataclass(frozen=True)
class ValueWriter:
    """Writes an edited value, or an answer to the form, as people may see it."""

    mask: Masker
    shown_paths: Collection[str] | None  # the editable paths that hold nothing masked; None for all
    form: Sequence[Input]

    def __call__(self, path: str, text: str) -> str:
        """Write the JSON `text`, which stands at a `ValueChange.path`."""
        part, _, name = path.partition(".")
        value = payload.load(text)
        if part == "payload":
            return _in_words(value) if self.shown_paths is None or name in self.shown_paths else MASK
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
        (field,) = (each for each in self.form if each.name == name)
        return _answer(field, value)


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


def edit_and_answer_fields(approval: Approval, mask: Masker, write: ValueWriter) -> tuple[list[Field], list[Field]]:
    """Return a field for each change, with its before and after, and one for each other answer to the form."""
    if not approval.terms:
        return [], []
    titles = {f"values.{each.name}": each.title for each in forms.inputs_of(approval.request.form)}

    def label(path: str) -> str:
        return mask(titles.get(path) or path.partition(".")[2])

    changes = terms.changes(approval)
    edits = [_change(label(path), write(path, before), write(path, after)) for path, before, after in changes]
    changed_paths = {change.path for change in changes}
    answers = []
    for name, text in approval.terms.values.items():
        path = f"values.{name}"
        if path not in changed_paths:
            words = write(path, text)
            answers.append(Field(Style.PROSE if "\n" in words else Style.VALUE, label(path), words, rank=-2))
    return edits, answers


def _answer(field: Input, value: Any) -> str:
    if value in (None, []):
        return say("label", "blank")
    chosen = value if isinstance(value, list) else [value]
    return ", ".join(label for choice, label in field.choices if choice in chosen) or _in_words(value)


def _in_words(value: Any) -> str:
    """Write a value as JSON, but a text without quotes wherever that cannot mislead."""
    if isinstance(value, str) and value and ("\n" in value or (value == value.strip() and "→" not in value)):
        return value
    if isinstance(value, Decimal):
        return f"{value:f}"
    return simplejson.dumps(value, ensure_ascii=False)


def _change(label: str, before: str, after: str) -> Field:
    if len(before + after) <= _FITS_A_LINE and "\n" not in before + after:
        return Field(Style.VALUE, label, f"{before} → {after}", rank=-2)
    old, new = ([(line, line) for line in text.split("\n")] for text in (before, after))
    return Field(Style.DIFF, label, diffs.diff(old, new), rank=-2)
