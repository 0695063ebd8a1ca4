"""Request types: checking a payload against the operator's description of its action."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from bot.domain.approvals.request import RequestType
from bot.domain.common import payload
from bot.domain.common.errors import suggest
from bot.domain.edits import schemas, shapes
from bot.domain.edits.inputs import Input, InputKind
from bot.domain.edits.money import currency_code
from bot.domain.edits.shapes import ListOf, Record, Shape, Steps

IN_TITLE = re.compile(r"\{([^{}]*)\}")  # a dotted path into the payload
LONGEST_IN_A_TITLE = 100  # characters of one value; the card has the whole of it below
NOTHING = object()  # what was sent for a field that is missing


@dataclass(frozen=True)
class ConfiguredType:
    action: str  # as the operator wrote it
    type: RequestType
    by_hand: bool = False
    callback_url: str | None = None  # of a request that is asked by hand


@dataclass(frozen=True)
class Types:
    """One workspace's types."""

    by_action: Mapping[str, ConfiguredType] = field(default_factory=dict)  # in lower case
    ask_freely: bool = True  # whether people may also ask by hand with no type

    def of(self, action: str | None) -> RequestType | None:
        configured = self.by_action.get((action or "").lower())
        return configured.type if configured else None


class Misfit(Exception):
    """A part of a payload is not what its type describes. `sent` may be a secret, so it is kept out of the message."""

    def __init__(self, steps: Steps, reason: str, sent: Any = NOTHING) -> None:
        super().__init__(reason)
        self.steps = steps
        self.reason = reason
        self.sent = sent


@lru_cache(maxsize=1000)
def shape_of(request_type: RequestType) -> Record:
    return schemas.read_type(payload.load(request_type.schema))


def check(request_type: RequestType, text: str) -> None:
    """Raise Misfit unless a payload, given as JSON text, fits the type. Slow for a large payload."""
    value = payload.load(text)
    _check(shape_of(request_type), {} if value is None else value, ())


def check_title(request_type: RequestType) -> None:
    """Raise ValueError unless each `{path}` in the title leads to a single value."""
    title = request_type.title or ""
    if re.search("[{}]", IN_TITLE.sub("", title)):
        raise ValueError("a brace is not closed; write a field's name between braces, as in {amount}")
    shape = shape_of(request_type)
    known = [".".join(steps) for steps, _ in shapes.inputs_in(shape) if not is_in_a_list(shape, steps)]
    for path in IN_TITLE.findall(title):
        if path not in known:
            raise ValueError(f"{{{path}}} is not a single value of this type. {suggest(path, known)}")


def title_steps(shape: Record, path: str) -> Steps:
    """Return the steps that a dotted path in a title stands for. A key may itself hold a dot."""
    return next(steps for steps, _ in shapes.inputs_in(shape) if ".".join(steps) == path)


def texts_in_title(request_type: RequestType, text: str) -> list[str]:
    """Return the start of each text that the type's title takes from a payload. An erased payload has none."""
    paths = IN_TITLE.findall(request_type.title or "")
    value = payload.load(text) if paths else None
    found = (value_at(value, title_steps(shape_of(request_type), path)) for path in paths)
    return [each[:LONGEST_IN_A_TITLE] for each in found if isinstance(each, str)]


def value_at(value: Any, steps: Steps) -> Any:
    """Return what these keys lead to through objects, or None."""
    for step in steps:
        value = value.get(step) if isinstance(value, dict) else None
    return value


def is_in_a_list(shape: Record, steps: Steps) -> bool:
    return any(isinstance(each, ListOf) for each in shapes.along(shape, None, steps))


def is_unit_of_an_amount(request_type: RequestType, steps: Sequence[str]) -> bool:
    """True for a field that holds the currency of an amount in minor units."""
    amounts = (each.money for _, each in shapes.inputs_in(shape_of(request_type)) if each.money)
    return any(money.minor_units and money.currency_from == steps[-1] for money in amounts)


def has_currency_field(request_type: RequestType) -> bool:
    """True if some amount takes its currency from a field of the payload."""
    return any(each.money and each.money.currency_from for _, each in shapes.inputs_in(shape_of(request_type)))


def for_condition(shape: Shape, value: Any, condition: str) -> Any:
    """Return a payload that fits this shape, with each currency's code in the case in which a rule's `when` writes it.

    Stripe sends usd and people type USD, and neither may get round a rule that is written for the other.
    """
    if isinstance(shape, ListOf) and isinstance(value, list):
        return [for_condition(shape.item, item, condition) for item in value]
    if not isinstance(shape, Record) or not isinstance(value, dict):
        return value
    result = dict(value)
    for name in shape.fields.keys() & value.keys():
        if name in shape.currency_fields and (code := currency_code(value[name])):
            is_in_lower_case = re.search(rf"""["']{code.lower()}["']""", condition)
            result[name] = code.lower() if is_in_lower_case else code
        else:
            result[name] = for_condition(shape.fields[name], value[name], condition)
    return result


def _check(shape: Shape, value: Any, steps: Steps) -> None:
    if isinstance(shape, Record):
        _check_record(shape, value, steps)
    elif isinstance(shape, ListOf):
        if not isinstance(value, list) or not shape.least <= len(value) <= _most(shape, value):
            raise Misfit(steps, f"must be {_expectation(shape)}", value)
        for index, item in enumerate(value):
            _check(shape.item, item, (*steps, str(index)))
    else:
        _check_single(shape, value, steps)


def _check_record(record: Record, value: Any, steps: Steps) -> None:
    if not isinstance(value, dict):
        raise Misfit(steps, "must be an object of keys and values", value)
    for name in value:
        if name not in record.fields and not record.takes_others:
            raise Misfit((*steps, name), f"the type has no such field. {suggest(name, record.fields)}")
    for name in sorted(record.currency_fields):
        if value.get(name) is not None and not currency_code(value[name]):
            raise Misfit((*steps, name), "must be a currency's ISO 4217 code, such as EUR", value[name])
    for name, shape in record.fields_for(value).items():
        if value.get(name) is not None:  # many programs send null for a field that they have nothing for
            _check(shape, value[name], (*steps, name))
        elif shape.required:
            raise Misfit((*steps, name), f"this is required, and must be {_expectation(shape)}")
        if _is_wrongly_blank(shape, value.get(name)):
            raise Misfit((*steps, name), "this is required, and must not be blank")


def _is_wrongly_blank(shape: Shape, value: Any) -> bool:
    """True for a blank text in a required field, unless `minLength: 0` or one of the field's choices allows that."""
    if not isinstance(shape, Input) or not isinstance(value, str) or value.strip():
        return False
    return shape.required and shape.least != 0 and not shape.choices


def _check_single(found: Input, value: Any, steps: Steps) -> None:
    try:
        checked = found.check(value)
    except ValueError:
        raise Misfit(steps, f"must be {found.expectation}", value) from None
    if found.kind is InputKind.CHOICES and len(checked) != len(value):
        raise Misfit(steps, f"must be {found.expectation}", value)
    if found.money and not found.money.currency:
        raise Misfit(steps, f"this amount has no currency; send its code in {found.money.currency_from}")


def _most(shape: ListOf, value: list[Any]) -> int:
    return len(value) if shape.most is None else shape.most


def _expectation(shape: Shape) -> str:
    if isinstance(shape, Input):
        return shape.expectation
    if isinstance(shape, Record):
        return "an object of keys and values"
    count = Input(shape.name, InputKind.INTEGER, least=shape.least or None, most=shape.most).range
    return f"a list of {count} items" if count else "a list"
