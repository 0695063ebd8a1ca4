"""The shape of a JSON value, as a schema describes it: a single value, an object or a list."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bot.domain.edits.inputs import Input
from bot.domain.edits.money import currency_code

Steps = tuple[str, ...]  # the keys and list positions that lead to a value


@dataclass(frozen=True)
class Record:
    name: str
    fields: Mapping[str, "Shape"]
    title: str = ""
    required: bool = True
    takes_others: bool = False
    currency_fields: frozenset[str] = frozenset()  # those of its fields from which some amount takes its currency

    def fields_for(self, value: Mapping[str, Any], unread: Collection[str] = ()) -> Mapping[str, "Shape"]:
        """Return the fields, each amount with the currency that this object gives it. Those `unread` give none."""
        fields = self.fields
        for name in self.currency_fields:
            code = None if name in unread else currency_code(value.get(name))
            fields = {key: _in_currency(field, name, code) for key, field in fields.items()}
        return fields


@dataclass(frozen=True)
class ListOf:
    name: str
    item: "Shape"
    title: str = ""
    required: bool = True
    least: int = 0
    most: int | None = None


Shape = Input | Record | ListOf


def along(shape: Shape, value: Any, steps: Sequence[str]) -> list[Shape]:
    """Return the shape at each of these steps into a value. The list ends early where nothing is described."""
    shapes: list[Shape] = []
    for step in steps:
        if isinstance(shape, Record) and step in shape.fields:
            parent = value if isinstance(value, dict) else {}
            shape, value = shape.fields_for(parent)[step], parent.get(step)
        elif isinstance(shape, ListOf) and step.isdecimal():
            is_there = isinstance(value, list) and int(step) < len(value)
            shape, value = shape.item, value[int(step)] if is_there else None
        else:
            break
        shapes.append(shape)
    return shapes


def input_at(shape: Shape, value: Any, steps: Sequence[str]) -> Input | None:
    """Return the single value that is described at the end of these steps, titled by the whole way there."""
    shapes = along(shape, value, steps)
    if len(shapes) != len(steps) or not isinstance(found := shapes[-1], Input):
        return None
    labels = []
    for parent, step, each in zip((shape, *shapes), steps, shapes, strict=False):
        labels.append(f"#{int(step) + 1}" if isinstance(parent, ListOf) else each.title or step)
    return replace(found, title=" › ".join(labels))


def inputs_in(shape: Shape, steps: Steps = ()) -> Iterator[tuple[Steps, Input]]:
    """Yield each single value of a shape, with the steps to it. A list's item counts once, as its first."""
    if isinstance(shape, Input):
        yield steps, shape
    elif isinstance(shape, ListOf):
        yield from inputs_in(shape.item, (*steps, "0"))
    else:
        for name, field in shape.fields.items():
            yield from inputs_in(field, (*steps, name))


def values_in(shape: Shape, value: Any, steps: Steps = ()) -> Iterator[tuple[Steps, Input, Any]]:
    """Yield each single value of a payload that is described and not null, with the steps to it and its input."""
    if isinstance(shape, Input) and value is not None:
        yield steps, shape, value
    elif isinstance(shape, ListOf) and isinstance(value, list):
        for index, item in enumerate(value):
            yield from values_in(shape.item, item, (*steps, str(index)))
    elif isinstance(shape, Record) and isinstance(value, dict):
        for name, field in shape.fields_for(value).items():
            yield from values_in(field, value.get(name), (*steps, name))


def _in_currency(shape: Shape, source: str, code: str | None) -> Shape:
    """Return a shape in which each amount that takes its currency from the field `source` has this one."""
    if isinstance(shape, ListOf):
        return replace(shape, item=_in_currency(shape.item, source, code))
    if isinstance(shape, Record):
        return replace(shape, fields={name: _in_currency(field, source, code) for name, field in shape.fields.items()})
    if shape.money and shape.money.currency_from == source:
        return replace(shape, money=replace(shape.money, currency=code))
    return shape
