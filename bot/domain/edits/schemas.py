"""The one reader of JSON Schema, for a caller's form and for an operator's type.

A keyword that we would not enforce is refused. A type may also nest objects and lists, and say what is money.
"""

import math
from dataclasses import replace
from typing import Any

from bot.domain.common.errors import BadRequest, suggest
from bot.domain.common.texts import is_all_visible
from bot.domain.edits.formats import FORMATS, SHORTEST
from bot.domain.edits.inputs import MAX_TEXT, Input, InputKind, yes_or_no
from bot.domain.edits.money import Money, currency_code
from bot.domain.edits.numbers import has_few_digits, is_number
from bot.domain.edits.shapes import ListOf, Record, Shape, inputs_in

At = tuple[str | int, ...]  # a place in a schema

MAX_CHOICES = 100
LONGEST_CHOICE = 75  # Slack's limit

_OBJECT_KEYWORDS = {"type", "properties", "required", "title", "description", "$schema", "additionalProperties"}
_LIST_KEYWORDS = {"type", "title", "description", "items", "minItems", "maxItems"}
_COMMON_KEYWORDS = {"type", "title", "description", "default"}
_MONEY_KEYWORDS = {"currency", "currency_from", "minor_units"}
_CHOICE_KEYWORDS = ("enum", "oneOf", "anyOf")
_NUMBER_BOUNDS = ("minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum")
_BOUND_KEYWORDS = {  # by type: the least, and then the most
    "string": ("minLength", "maxLength"),
    "integer": _NUMBER_BOUNDS,
    "number": _NUMBER_BOUNDS,
    "boolean": (),
    "array": ("minItems", "maxItems"),
}
_OTHER_KEYWORDS = {"string": {"format"}, "array": {"items", "uniqueItems"}}


class BadSchema(BadRequest):
    def __init__(self, at: At, reason: str) -> None:
        steps = (f"[{step}]" if isinstance(step, int) else f".{step[:80]}" for step in at)
        super().__init__("".join(steps).removeprefix("."), reason)
        self.at = at


def read_form(schema: Any) -> tuple[Input, ...]:
    at = ("form",)
    fields = properties_of(schema, at)
    required = _required(schema, at)
    return tuple(
        read_input(name, field, (*at, "properties", name), required=name in required) for name, field in fields.items()
    )


def read_type(schema: Any) -> Record:
    """Return the shape of a type's payload. Raises BadSchema."""
    return _record("", schema, (), enclosing=[])


def properties_of(schema: Any, at: At) -> dict[str, Any]:
    """Return the schemas of an object's properties, by name."""
    _check_keys(schema, _OBJECT_KEYWORDS, at)
    fields = schema.get("properties", {})
    if schema.get("type", "object") != "object" or not isinstance(fields, dict):
        raise BadSchema(at, 'write {"type": "object", "properties": {…}}')
    return fields


def read_input(name: str, field: Any, at: At, *, required: bool, in_a_type: bool = False) -> Input:
    """Return the single value that one property's schema describes."""
    json_type = _json_type(name, field, at, in_a_type=in_a_type)
    is_choice = _has_choices(field) and json_type not in ("array", "boolean")
    can_be_money = in_a_type and not is_choice and json_type in ("string", "integer", "number")
    is_money = can_be_money and not _MONEY_KEYWORDS.isdisjoint(field)
    keywords = _COMMON_KEYWORDS | (_MONEY_KEYWORDS if can_be_money else set()) | ({"audit"} if in_a_type else set())
    if is_choice:
        keywords |= {*_CHOICE_KEYWORDS, "enumNames"}
    elif is_money:
        keywords |= set(_NUMBER_BOUNDS)
    else:
        keywords |= {*_BOUND_KEYWORDS[json_type], *_OTHER_KEYWORDS.get(json_type, ())}
    _check_keys(field, keywords, at)
    if is_choice:
        input_ = Input(name, InputKind.CHOICE, choices=_choices(field, at))
    elif is_money:
        input_ = _with_range(_amount(name, json_type, field, at), field, at)
    else:
        input_ = _with_range(_input_of_type(name, json_type, field, at), field, at)
    return replace(
        input_,
        title=_one_line(field.get("title", ""), 150, (*at, "title")),
        description=_one_line(field.get("description", ""), 500, (*at, "description")),
        required=required,
        default=_default(input_, field, at),
        audit=_switch(field, "audit", at),
    )


def check_can_be_met(input_: Input, at: At) -> None:
    """Raise BadSchema if no answer could meet an input's bounds. A blank is no answer to one that is required."""
    least, most = input_.least, input_.most
    if most is None:
        return
    if input_.kind is InputKind.NUMBER:
        can_be_met = least is None or least < most or (least == most and not input_.excludes_least)
        can_be_met &= least != most or not input_.excludes_most
    elif input_.is_numeric and least is None:
        can_be_met = True
    else:
        lowest = math.floor(least) + 1 if least is not None and input_.excludes_least else math.ceil(least or 0)
        highest = math.ceil(most) - 1 if input_.excludes_most else math.floor(most)
        if not input_.is_numeric:
            lowest = max(lowest, SHORTEST.get(input_.format or "", int(input_.required)))
        can_be_met = lowest <= highest
    if not can_be_met:
        raise BadSchema(at, f"no answer could be {input_.expectation}; widen its bounds")


def _shape(name: str, field: Any, at: At, enclosing: list[dict[str, Any]], *, required: bool) -> Shape:
    """Read one property of a type. `enclosing` has the properties of each object around it, the nearest last."""
    json_type = _json_type(name, field, at, in_a_type=True)
    if json_type == "object":
        return replace(_record(name, field, at, enclosing), required=required)
    if json_type == "array" and not (isinstance(field.get("items"), dict) and _has_choices(field["items"])):
        return replace(_list(name, field, at, enclosing), required=required)
    input_ = read_input(name, field, at, required=required, in_a_type=True)
    check_can_be_met(input_, at)
    if input_.money and input_.money.currency_from:
        _check_currency_field(input_.money.currency_from, enclosing, (*at, "currency_from"))
    return input_


def _record(name: str, schema: Any, at: At, enclosing: list[dict[str, Any]]) -> Record:
    properties = properties_of(schema, at)
    required = _required(schema, at)
    fields = {
        key: _shape(key, field, (*at, "properties", key), [*enclosing, properties], required=key in required)
        for key, field in properties.items()
    }
    record = Record(name, fields, _one_line(schema.get("title", ""), 150, (*at, "title")))
    sources = {each.money.currency_from for _, each in inputs_in(record) if each.money}
    is_undescribed = bool(enclosing) and schema.keys().isdisjoint(("properties", "additionalProperties"))
    takes_others = is_undescribed or _switch(schema, "additionalProperties", at)
    return replace(
        record, takes_others=takes_others, currency_fields=frozenset(key for key in fields if key in sources)
    )


def _list(name: str, field: dict[str, Any], at: At, enclosing: list[dict[str, Any]]) -> ListOf:
    _check_keys(field, _LIST_KEYWORDS, at)
    if "items" not in field:
        raise BadSchema(at, "add `items`, to say what the list holds")
    item = _shape(name, field["items"], (*at, "items"), enclosing, required=True)
    if any(each.audit for _, each in inputs_in(item)):
        raise BadSchema((*at, "items"), "a list has no bound, so `audit` cannot be used inside one; audit its total")
    least, most = (field.get(keyword) for keyword in _BOUND_KEYWORDS["array"])
    for keyword, count in zip(_BOUND_KEYWORDS["array"], (least, most), strict=True):
        if count is not None and (type(count) is not int or count < 0):
            raise BadSchema((*at, keyword), "write a whole number")
    if least and most is not None and least > most:
        raise BadSchema((*at, "minItems"), "no list could meet this; lower it")
    return ListOf(name, item, _one_line(field.get("title", ""), 150, (*at, "title")), least=least or 0, most=most)


def _amount(name: str, json_type: str, field: dict[str, Any], at: At) -> Input:
    if ("currency" in field) == ("currency_from" in field):
        raise BadSchema(at, "give money either a `currency`, or a `currency_from` that names the field with one")
    currency = currency_code(field.get("currency"))
    if "currency" in field and not currency:
        raise BadSchema((*at, "currency"), "write an ISO 4217 code, such as EUR")
    source = _one_line(field.get("currency_from", ""), 200, (*at, "currency_from")) or None
    money = Money(currency, source, _switch(field, "minor_units", at))
    kind = InputKind.INTEGER if json_type == "integer" else InputKind.NUMBER
    return Input(name, kind, money=money, is_quoted=json_type == "string")


def _check_currency_field(name: str, enclosing: list[dict[str, Any]], at: At) -> None:
    source = next((properties[name] for properties in reversed(enclosing) if name in properties), None)
    if not isinstance(source, dict):
        known = [key for properties in enclosing for key in properties]
        raise BadSchema(at, f"there is no such field beside this one, or around it. {suggest(name, known)}")
    if source.get("type", "string") != "string" or not _MONEY_KEYWORDS.isdisjoint(source):
        raise BadSchema(at, f"{name} must be a text, to hold a code such as EUR")
    for code, _ in _choices(source, at) if _has_choices(source) else ():
        if not currency_code(code):
            raise BadSchema(at, f"{name} offers {code}, which is not an ISO 4217 code")


def _required(schema: dict[str, Any], at: At) -> list[str]:
    required, fields = schema.get("required", []), schema.get("properties", {})
    if not isinstance(required, list):
        raise BadSchema((*at, "required"), "write a list of the properties' names")
    for name in required:
        if not isinstance(name, str) or name not in fields:
            raise BadSchema((*at, "required"), f"{name!r:.80} is not a property. {suggest(str(name), fields)}")
    return required


def _switch(field: dict[str, Any], keyword: str, at: At) -> bool:
    value = field.get(keyword, False)
    if not isinstance(value, bool):
        raise BadSchema((*at, keyword), "write true or false")
    return value


def _has_choices(field: dict[str, Any]) -> bool:
    return any(keyword in field for keyword in _CHOICE_KEYWORDS)


def _json_type(name: str, field: Any, at: At, *, in_a_type: bool) -> str:
    """Return a property's `type`. A property that lists choices may leave it out."""
    if not name.strip() or len(name) > 200 or not name.isprintable():
        raise BadSchema(at, "name it in 1 to 200 printable characters")
    json_type = None
    if isinstance(field, dict):
        json_type = field.get("type", "string" if _has_choices(field) else None)
    types = [*_BOUND_KEYWORDS, "object"] if in_a_type else list(_BOUND_KEYWORDS)
    if not isinstance(json_type, str) or json_type not in types:
        flat = "" if in_a_type else "a form is flat, and "
        raise BadSchema((*at, "type"), f"write one of {', '.join(types)}; {flat}`required` says what may be blank")
    return json_type


def _input_of_type(name: str, json_type: str, field: dict[str, Any], at: At) -> Input:
    if json_type == "boolean":
        return yes_or_no(name)
    if json_type == "array":
        _check_keys(field.get("items"), {"type", *_CHOICE_KEYWORDS}, (*at, "items"))
        return Input(name, InputKind.CHOICES, choices=_choices(field["items"], (*at, "items")))
    if field.get("format") not in (None, *FORMATS):
        reason = f"write one of {', '.join(FORMATS)}, or leave it out. A form takes no secrets"
        raise BadSchema((*at, "format"), reason)
    return Input(name, InputKind(json_type), format=field.get("format"))


def _default(input_: Input, field: dict[str, Any], at: At) -> Any:
    """Return a property's default, checked as an answer would be, or None if it has none."""
    if field.get("default") is None:
        return None
    try:
        default = input_.read(field["default"])
    except ValueError as error:
        raise BadSchema((*at, "default"), str(error)) from None
    if input_.kind is InputKind.TEXT and not is_all_visible(default):
        raise BadSchema((*at, "default"), "leave out invisible characters, which a form could not show")
    return default


def _with_range(input_: Input, field: dict[str, Any], at: At) -> Input:
    """Return the input with the least and the most that its property allows."""
    keywords = _BOUND_KEYWORDS[input_.kind]
    if not keywords:
        return input_
    for keyword in keywords:
        limit = field.get(keyword)
        if limit is not None and not (is_number(limit) and has_few_digits(limit)):
            raise BadSchema((*at, keyword), "write a number")
    least, most = (field.get(keyword) for keyword in keywords[:2])
    ceilings = [] if most is None else [most]
    if input_.kind is InputKind.TEXT:
        ceilings.append(MAX_TEXT)
    elif input_.kind is InputKind.CHOICES:
        ceilings.append(len(input_.choices))
    if least is not None and any(least > ceiling for ceiling in ceilings):
        raise BadSchema((*at, keywords[0]), "no answer could meet this; lower it")
    input_ = replace(input_, least=least, most=most)
    above, below = field.get("exclusiveMinimum"), field.get("exclusiveMaximum")
    if above is not None and (least is None or above >= least):
        input_ = replace(input_, least=above, excludes_least=True)
    if below is not None and (most is None or below <= most):
        input_ = replace(input_, most=below, excludes_most=True)
    return input_


def _choices(field: dict[str, Any], at: At) -> tuple[tuple[Any, str], ...]:
    """Return the value and the label of each option under `enum`, `oneOf` or `anyOf`."""
    keyword = next((name for name in _CHOICE_KEYWORDS if name in field), "enum")
    at = (*at, keyword)
    options = field.get(keyword)
    if not isinstance(options, list) or not 0 < len(options) <= MAX_CHOICES:
        raise BadSchema(at, f"list 1 to {MAX_CHOICES} options")
    if keyword == "enum":
        labels = field.get("enumNames", options)
        if not isinstance(labels, list) or len(labels) != len(options):
            raise BadSchema(at, "give as many enumNames as options")
        options = [{"const": value, "title": str(label)} for value, label in zip(options, labels, strict=True)]
    choices: dict[Any, str] = {}
    for number, option in enumerate(options):
        _check_keys(option, {"const", "title"}, (*at, number))
        value = option.get("const")
        label = _one_line(option.get("title", str(value)), LONGEST_CHOICE, (*at, number))
        is_text_or_number = isinstance(value, str) or is_number(value)
        if not is_text_or_number or not label or value in choices or label in choices.values():
            raise BadSchema((*at, number), "each option is a text or a number, with a label of its own")
        choices[value] = label
    return tuple(choices.items())


def _one_line(text: Any, most: int, at: At) -> str:
    """Return a title, description or label with its white space collapsed. Raises BadSchema if it is too long."""
    if not isinstance(text, str) or len(text) > most:
        raise BadSchema(at, f"write a text of at most {most} characters")
    return " ".join(text.split())


def _check_keys(value: Any, known: set[str], at: At) -> None:
    """Raise BadSchema unless the value is an object that has only known keys."""
    if not isinstance(value, dict):
        raise BadSchema(at, "write an object of keys and values")
    if unknown := value.keys() - known:
        key = min(unknown)
        raise BadSchema((*at, key), f"this keyword cannot be used here. {suggest(key, known)}")
