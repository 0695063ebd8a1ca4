"""What voters have edited and filled in, as fields."""

from __future__ import annotations

from dataclasses import replace
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import simplejson

from bot.domain.common import payload
from bot.domain.edits import forms
from bot.domain.edits.inputs import Input
from bot.domain.edits.terms import changes
from bot.domain.masking.masks import MASK
from templates import diffs
from templates.fields import Field, Style
from templates.words import say

if TYPE_CHECKING:
    from templates.view import ApprovalView

_FITS_A_LINE = 80  # characters, before and after together


def terms_fields(view: ApprovalView) -> list[Field]:
    """Each edit, before and after, and then the form's answers."""
    approval, terms = view.approval, view.approval.terms
    if not terms:
        return []
    titles = {f"values.{each.name}": each.title for each in forms.inputs_of(approval.request.form)}

    def label(name: str) -> str:
        return view.masked(titles.get(name) or name.partition(".")[2])

    changed = {name: (shown(view, name, old), shown(view, name, new)) for name, old, new in changes(approval)}
    fields = [Field(Style.HEADING, say("label", "edited"), ", ".join(map(view.who, terms.editors)))] * bool(changed)
    fields += [_change(label(name), *pair) for name, pair in changed.items()]
    given = ((f"values.{name}", text) for name, text in terms.values.items())
    answers = {name: shown(view, name, text) for name, text in given if name not in changed}
    fields += [Field(Style.HEADING, say("label", "answers"), say("given_with_the_yes"))] * bool(answers)
    fields += [Field(Style.PROSE if "\n" in text else Style.VALUE, label(name), text) for name, text in answers.items()]
    return [replace(field, rank=-2) for field in fields]


def shown(view: ApprovalView, name: str, text: str) -> str:
    """One side of a change, by its name in `terms.changes`."""
    request, masks, value = view.approval.request, view.masks, payload.load(text)
    kind, _, key = name.partition(".")
    if kind == "payload":
        is_masked = view.approval.erased_at or any(
            each.path == key and view.is_masked(each) for each in request.editable
        )
        return MASK if is_masked else _in_words(value)
    (found,) = (each for each in forms.inputs_of(request.form) if each.name == key)
    words = _answer(found, value)
    return words if not masks or masks.shows([key]) else MASK if masks.hides([key]) else masks.value(key, words)


def _answer(found: Input, value: Any) -> str:
    if value in (None, []):
        return say("label", "blank")
    labels = [label for choice, label in found.choices if choice in (value if isinstance(value, list) else [value])]
    return ", ".join(labels) or _in_words(value)


def _in_words(value: Any) -> str:
    if isinstance(value, str) and value and ("\n" in value or (value == value.strip() and "→" not in value)):
        return value
    return f"{value:f}" if isinstance(value, Decimal) else simplejson.dumps(value, ensure_ascii=False)


def _change(label: str, before: str, after: str) -> Field:
    if len(before + after) <= _FITS_A_LINE and "\n" not in before + after:
        return Field(Style.VALUE, label, f"{before} → {after}")
    old, new = ([(line, line) for line in text.split("\n")] for text in (before, after))
    return Field(Style.DIFF, label, diffs.diff(old, new))
