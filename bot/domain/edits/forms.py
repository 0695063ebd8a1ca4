"""A caller's `form`: the flat JSON Schema that MCP elicitation uses, read as inputs."""

import re
from dataclasses import replace
from functools import lru_cache
from typing import Any

from bot.domain.common import payload
from bot.domain.common.errors import BadRequest, suggest
from bot.domain.common.texts import is_all_visible
from bot.domain.edits.inputs import FORMATS, MAX_TEXT, Input, InputKind, has_few_digits, is_number, yes_or_no

# Together, these leave room for the request in a Teams dialog.
MAX_FIELDS = 20
MAX_CHOICES = 100
MAX_SIZE = 5000  # characters

LONGEST_CHOICE = 75  # Slack's limit

# The keywords of JSON Schema that a form may use.
_FORM_KEYWORDS = {"type", "properties", "required", "title", "description", "$schema", "additionalProperties"}
_COMMON_KEYWORDS = {"type", "title", "description", "default"}
_RANGE_KEYWORDS = {  # by type
    "string": ("minLength", "maxLength"),
    "integer": ("minimum", "maximum"),
    "number": ("minimum", "maximum"),
    "boolean": (),
    "array": ("minItems", "maxItems"),
}
_OTHER_KEYWORDS = {"string": {"format"}, "array": {"items", "uniqueItems"}}
_CHOICE_KEYWORDS = ("enum", "oneOf", "anyOf")


@lru_cache(maxsize=256)
def inputs_of(form: str | None) -> tuple[Input, ...]:
    """Return the inputs of a form, which is given as JSON text.

    Raises BadRequest, which names the place that is wrong. A keyword that we would not enforce is refused.
    """
    if form is None:
        return ()
    schema = payload.load(form)
    _check_keys(schema, _FORM_KEYWORDS, "form")
    fields = schema.get("properties")
    if schema.get("type", "object") != "object" or not isinstance(fields, dict) or not fields:
        raise BadRequest("form", 'write {"type": "object", "properties": {…}}, with at least one property')
    size = len(re.sub(r"\\u....", "?", form))  # an escape counts as one character
    if len(fields) > MAX_FIELDS or size > MAX_SIZE:
        raise BadRequest("form", f"keep it to {MAX_FIELDS} properties and {MAX_SIZE:,} characters")
    required = schema.get("required", [])
    _check_required(required, fields)
    inputs = tuple(
        input_for(name, field, f"form.properties.{name[:80]}", required=name in required)
        for name, field in fields.items()
    )
    if sum(len(each.choices) for each in inputs) > MAX_CHOICES + 2 * MAX_FIELDS:  # a boolean has two choices
        raise BadRequest("form", f"offer at most {MAX_CHOICES} options in all; ask for a text instead")
    return inputs


def _check_required(required: Any, fields: dict[str, Any]) -> None:
    if not isinstance(required, list):
        raise BadRequest("form.required", "write a list of the properties' names")
    for name in required:
        if not isinstance(name, str) or name not in fields:
            raise BadRequest("form.required", f"{name!r:.80} is not a property. {suggest(str(name), fields)}")


def input_for(name: str, field: Any, at: str, *, required: bool) -> Input:
    """Return the input that one property's schema describes. `at` is the property's place, for a BadRequest."""
    if not name.strip() or len(name) > 200 or not name.isprintable():
        raise BadRequest(at, "name it in 1 to 200 printable characters")
    json_type = _json_type(field, at)
    is_choice = _has_choices(field) and json_type not in ("array", "boolean")
    if is_choice:
        keywords = {*_CHOICE_KEYWORDS, "enumNames"}
    else:
        keywords = {*_RANGE_KEYWORDS[json_type], *_OTHER_KEYWORDS.get(json_type, ())}
    _check_keys(field, _COMMON_KEYWORDS | keywords, at)
    title = _one_line(field.get("title", ""), 150, f"{at}.title")
    description = _one_line(field.get("description", ""), 500, f"{at}.description")
    if is_choice:
        input_ = Input(name, InputKind.CHOICE, choices=_choices(field, at))
    else:
        input_ = _with_range(_input_of_type(name, json_type, field, at), field, at)
    default = _default(input_, field, at)
    return replace(input_, title=title, description=description, required=required, default=default)


def _has_choices(field: dict[str, Any]) -> bool:
    return any(keyword in field for keyword in _CHOICE_KEYWORDS)


def _json_type(field: Any, at: str) -> str:
    """Return a property's `type`. A property that lists choices may leave it out."""
    json_type = None
    if isinstance(field, dict):
        json_type = field.get("type", "string" if _has_choices(field) else None)
    if not isinstance(json_type, str) or json_type not in _RANGE_KEYWORDS:
        types = ", ".join(_RANGE_KEYWORDS)
        raise BadRequest(f"{at}.type", f"write one of {types}; a form is flat, and `required` says what may be blank")
    return json_type


def _input_of_type(name: str, json_type: str, field: dict[str, Any], at: str) -> Input:
    if json_type == "boolean":
        return yes_or_no(name)
    if json_type == "array":
        _check_keys(field.get("items"), {"type", *_CHOICE_KEYWORDS}, f"{at}.items")
        return Input(name, InputKind.CHOICES, choices=_choices(field["items"], f"{at}.items"))
    if field.get("format") not in (None, *FORMATS):
        raise BadRequest(f"{at}.format", f"write one of {', '.join(FORMATS)}, or leave it out. A form takes no secrets")
    return Input(name, InputKind(json_type), format=field.get("format"))


def _default(input_: Input, field: dict[str, Any], at: str) -> Any:
    """Return a property's default, checked as an answer would be, or None if it has none."""
    if field.get("default") is None:
        return None
    try:
        default = input_.read(field["default"])
    except ValueError as error:
        raise BadRequest(f"{at}.default", str(error)) from None
    if input_.kind is InputKind.TEXT and not is_all_visible(default):
        raise BadRequest(f"{at}.default", "leave out invisible characters, which a form could not show")
    return default


def _with_range(input_: Input, field: dict[str, Any], at: str) -> Input:
    """Return the input with the least and the most that its property allows."""
    keywords = _RANGE_KEYWORDS[input_.kind]
    if not keywords:
        return input_
    for keyword in keywords:
        limit = field.get(keyword)
        if limit is not None and not (is_number(limit) and has_few_digits(limit)):
            raise BadRequest(f"{at}.{keyword}", "write a number")
    least, most = (field.get(keyword) for keyword in keywords)
    ceilings = [] if most is None else [most]
    if input_.kind is InputKind.TEXT:
        ceilings.append(MAX_TEXT)
    elif input_.kind is InputKind.CHOICES:
        ceilings.append(len(input_.choices))
    if least is not None and any(least > ceiling for ceiling in ceilings):
        raise BadRequest(f"{at}.{keywords[0]}", "no answer could meet this; lower it")
    return replace(input_, least=least, most=most)


def _choices(field: dict[str, Any], at: str) -> tuple[tuple[Any, str], ...]:
    """Return the value and the label of each option under `enum`, `oneOf` or `anyOf`."""
    keyword = next((name for name in _CHOICE_KEYWORDS if name in field), "enum")
    at = f"{at}.{keyword}"
    options = field.get(keyword)
    if not isinstance(options, list) or not 0 < len(options) <= MAX_CHOICES:
        raise BadRequest(at, f"list 1 to {MAX_CHOICES} options")
    if keyword == "enum":
        labels = field.get("enumNames", options)
        if not isinstance(labels, list) or len(labels) != len(options):
            raise BadRequest(at, "give as many enumNames as options")
        options = [{"const": value, "title": str(label)} for value, label in zip(options, labels, strict=True)]
    choices: dict[Any, str] = {}
    for number, option in enumerate(options):
        _check_keys(option, {"const", "title"}, f"{at}[{number}]")
        value = option.get("const")
        label = _one_line(option.get("title", str(value)), LONGEST_CHOICE, f"{at}[{number}]")
        is_text_or_number = isinstance(value, str) or is_number(value)
        if not is_text_or_number or not label or value in choices or label in choices.values():
            raise BadRequest(f"{at}[{number}]", "each option is a text or a number, with a label of its own")
        choices[value] = label
    return tuple(choices.items())


def _one_line(text: Any, most: int, at: str) -> str:
    """Return a title, description or label with its white space collapsed. Raises BadRequest if it is too long."""
    if not isinstance(text, str) or len(text) > most:
        raise BadRequest(at, f"write a text of at most {most} characters")
    return " ".join(text.split())


def _check_keys(value: Any, known: set[str], at: str) -> None:
    """Raise BadRequest unless the value is an object that has only known keys."""
    if not isinstance(value, dict):
        raise BadRequest(at, "write an object of keys and values")
    if unknown := value.keys() - known:
        key = min(unknown)
        raise BadRequest(f"{at}.{key[:80]}", f"this keyword cannot be used here. {suggest(key, known)}")
