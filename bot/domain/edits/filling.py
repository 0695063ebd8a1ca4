"""A payload that someone types into a type's form. The form has one input for each single value."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from bot.domain.edits import shapes
from bot.domain.edits.inputs import FormText, Input
from bot.domain.edits.money import currency_code
from bot.domain.edits.shapes import ListOf, Record, Shape, Steps

MOST_INPUTS = 60  # a Slack modal holds 100 blocks, and a Teams dialog carries each input twice

Rows = Mapping[Steps, int]  # how many items the form has for each list
Problems = dict[Steps, str]


def lists_in(shape: Shape, steps: Steps = ()) -> Iterator[tuple[Steps, ListOf]]:
    """Yield each list that is not inside another, with the steps to it."""
    if isinstance(shape, ListOf):
        yield steps, shape
    elif isinstance(shape, Record):
        for name, field in shape.fields.items():
            yield from lists_in(field, (*steps, name))


def first_rows(record: Record) -> dict[Steps, int]:
    return {steps: max(each.least, 1) for steps, each in lists_in(record)}


def inputs_for(shape: Shape, rows: Rows, steps: Steps = (), *, required: bool = True) -> Iterator[tuple[Steps, Input]]:
    """Yield the form's inputs in order. One is `required` only if all that holds it is."""
    required = required and shape.required
    if isinstance(shape, Input):
        yield steps, replace(shape, required=required)
    elif isinstance(shape, Record):
        for name, field in shape.fields.items():
            yield from inputs_for(field, rows, (*steps, name), required=required)
    else:
        for index in range(rows[steps]):
            yield from inputs_for(shape.item, rows, (*steps, str(index)), required=required and index < shape.least)


def check_can_be_drawn(record: Record) -> None:
    """Raise ValueError if no form could hold the type."""
    if any(next(lists_in(each.item), None) for _, each in lists_in(record)):
        raise ValueError("a form cannot hold a list inside a list; flatten it, or remove `by_hand`")
    if len(list(inputs_for(record, first_rows(record)))) > MOST_INPUTS:
        raise ValueError(f"a form holds at most {MOST_INPUTS} inputs; take some fields out, or remove `by_hand`")


def payload_from(record: Record, rows: Rows, typed: Mapping[Steps, str]) -> tuple[dict[str, Any], Problems]:
    """Return the payload that was typed, and what is wrong with any input. What is left blank is left out."""
    filler = _Filler(rows, typed)
    return filler.record(record, ()), filler.problems


class _Filler:
    def __init__(self, rows: Rows, typed: Mapping[Steps, str]) -> None:
        self._rows = rows
        self._typed = typed
        self.problems: Problems = {}

    def record(self, record: Record, steps: Steps) -> dict[str, Any]:
        currencies = {name: self._currency(record.fields[name], (*steps, name)) for name in record.currency_fields}
        filled = {}
        for name, shape in record.fields_for(currencies).items():
            value = currencies[name] if name in currencies else self._value(shape, (*steps, name))
            if value is not None:
                filled[name] = value
        return filled

    def _value(self, shape: Shape, steps: Steps) -> Any:
        if isinstance(shape, Input):
            return self._single(shape, steps)
        if not shape.required and self._is_untouched(shape, steps):
            return self._defaults(shape, steps) if isinstance(shape, Record) else None
        if isinstance(shape, Record):
            return self.record(shape, steps)
        places = [(*steps, str(index)) for index in range(self._rows[steps])]
        items = [self._value(shape.item, at) for at in places if not self._is_untouched(shape.item, at)]
        if len(items) < shape.least:
            first_input, _ = next(shapes.inputs_in(shape, steps), (steps, None))
            self.problems.setdefault(first_input, f"fill in at least {shape.least} of these")
        return items

    def _defaults(self, record: Record, steps: Steps) -> dict[str, Any] | None:
        """Return an optional, untouched object as the form shows it, or None if that is not a whole one."""
        trial = _Filler(self._rows, self._typed)
        filled = trial.record(record, steps)
        return filled if filled and not trial.problems else None

    def _single(self, found: Input, steps: Steps) -> Any:
        try:
            value = found.read(FormText(self._typed.get(steps, "")))
        except ValueError as error:
            self.problems[steps] = str(error)
            return None
        if value is not None and found.money and not found.money.currency:
            self.problems[steps] = "say which currency this is in"
        return value

    def _currency(self, shape: Shape, steps: Steps) -> Any:
        value = self._value(shape, steps)
        if value is not None and not currency_code(value):
            self.problems[steps] = "write a currency's code, such as EUR"
        return value

    def _is_untouched(self, shape: Shape, steps: Steps) -> bool:
        """True if each input in a part of the form is blank, or holds what it came with."""
        inputs = inputs_for(shape, self._rows, steps)
        return all(self._typed.get(at, "").strip() in ("", each.as_typed(each.default)) for at, each in inputs)
