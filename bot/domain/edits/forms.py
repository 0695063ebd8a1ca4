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
MAX_FIELDS, MAX_CHOICES, MAX_SIZE = 20, 100, 5000
LONGEST_CHOICE = 75  # Slack's limit

_ANY_TYPE = {"type", "title", "description", "default"}
_RANGES = {
    "string": ("minLength", "maxLength"),
    "integer": ("minimum", "maximum"),
    "number": ("minimum", "maximum"),
    "boolean": (),
    "array": ("minItems", "maxItems"),
}
_MORE = {"string": {"format"}, "array": {"items", "uniqueItems"}}
_CHOICES = ("enum", "oneOf", "anyOf")


@lru_cache(maxsize=256)
def inputs_of(form: str | None) -> tuple[Input, ...]:
    """Raises BadRequest, which names the place. A keyword that we would not enforce is refused."""
    if form is None:
        return ()
    schema = payload.load(form)
    _check_keys(
        schema, {"type", "properties", "required", "title", "description", "$schema", "additionalProperties"}, "form"
    )
    fields, required = schema.get("properties"), schema.get("required", [])
    if schema.get("type", "object") != "object" or not isinstance(fields, dict) or not fields:
        raise BadRequest("form", 'write {"type": "object", "properties": {…}}, with at least one property')
    if len(fields) > MAX_FIELDS or len(re.sub(r"\\u....", "?", form)) > MAX_SIZE:
        raise BadRequest("form", f"keep it to {MAX_FIELDS} properties and {MAX_SIZE:,} characters")
    if not isinstance(required, list):
        raise BadRequest("form.required", "write a list of the properties' names")
    for name in required:
        if not isinstance(name, str) or name not in fields:
            raise BadRequest("form.required", f"{name!r:.80} is not a property. {suggest(str(name), fields)}")
    inputs = tuple(
        input_for(name, field, f"form.properties.{name[:80]}", required=name in required)
        for name, field in fields.items()
    )
    if sum(len(each.choices) for each in inputs) > MAX_CHOICES + 2 * MAX_FIELDS:
        raise BadRequest("form", f"offer at most {MAX_CHOICES} options in all; ask for a text instead")
    return inputs


def input_for(name: str, field: Any, at: str, *, required: bool) -> Input:
    if not name.strip() or len(name) > 200 or not name.isprintable():
        raise BadRequest(at, "name it in 1 to 200 printable characters")
    has_choices = isinstance(field, dict) and not field.keys().isdisjoint(_CHOICES)
    kind = field.get("type", "string" if has_choices else None) if isinstance(field, dict) else None
    if not isinstance(kind, str) or kind not in _RANGES:
        raise BadRequest(
            f"{at}.type", f"write one of {', '.join(_RANGES)}; a form is flat, and `required` says what may be blank"
        )
    is_choice = has_choices and kind not in ("array", "boolean")
    _check_keys(
        field, _ANY_TYPE | ({*_CHOICES, "enumNames"} if is_choice else {*_RANGES[kind], *_MORE.get(kind, ())}), at
    )
    words = {
        key: _words(field.get(key, ""), most, f"{at}.{key}") for key, most in (("title", 150), ("description", 500))
    }
    if kind == "boolean":
        found = yes_or_no(name)
    elif is_choice:
        found = Input(name, InputKind.CHOICE, choices=_choices(field, at))
    elif kind == "array":
        _check_keys(field.get("items"), {"type", *_CHOICES}, f"{at}.items")
        found = Input(name, InputKind.CHOICES, choices=_choices(field["items"], f"{at}.items"))
    elif field.get("format") in (None, *FORMATS):
        found = Input(name, InputKind(kind), format=field.get("format"))
    else:
        raise BadRequest(f"{at}.format", f"write one of {', '.join(FORMATS)}, or leave it out. A form takes no secrets")
    found = replace(_with_range(found, field, at), title=words["title"], description=words["description"])
    try:
        default = None if field.get("default") is None else found.read(field["default"])
    except ValueError as error:
        raise BadRequest(f"{at}.default", str(error)) from None
    if found.kind is InputKind.TEXT and default and not is_all_visible(default):
        raise BadRequest(f"{at}.default", "leave out invisible characters, which a form could not show")
    return replace(found, required=required, default=default)


def _with_range(found: Input, field: dict[str, Any], at: str) -> Input:
    if not (names := _RANGES.get(found.kind, ())):
        return found
    least, most = (field.get(name) for name in names)
    for name, limit in zip(names, (least, most), strict=True):
        if limit is not None and not (is_number(limit) and has_few_digits(limit)):
            raise BadRequest(f"{at}.{name}", "write a number")
    ceilings = (most, {InputKind.TEXT: MAX_TEXT, InputKind.CHOICES: len(found.choices)}.get(found.kind))
    if least is not None and any(ceiling is not None and least > ceiling for ceiling in ceilings):
        raise BadRequest(f"{at}.{names[0]}", "no answer could meet this; lower it")
    return replace(found, least=least, most=most)


def _choices(field: dict[str, Any], at: str) -> tuple[tuple[Any, str], ...]:
    keyword = next((name for name in _CHOICES if name in field), "enum")
    listed, at = field.get(keyword), f"{at}.{keyword}"
    if not isinstance(listed, list) or not 0 < len(listed) <= MAX_CHOICES:
        raise BadRequest(at, f"list 1 to {MAX_CHOICES} options")
    if keyword == "enum":
        labels = field.get("enumNames", listed)
        if not isinstance(labels, list) or len(labels) != len(listed):
            raise BadRequest(at, "give as many enumNames as options")
        listed = [{"const": value, "title": str(label)} for value, label in zip(listed, labels, strict=True)]
    choices: dict[Any, str] = {}
    for number, option in enumerate(listed):
        _check_keys(option, {"const", "title"}, f"{at}[{number}]")
        value = option.get("const")
        label = _words(option.get("title", str(value)), LONGEST_CHOICE, f"{at}[{number}]")
        if (
            not (isinstance(value, str) or is_number(value))
            or not label
            or value in choices
            or label in choices.values()
        ):
            raise BadRequest(f"{at}[{number}]", "each option is a text or a number, with a label of its own")
        choices[value] = label
    return tuple(choices.items())


def _words(text: Any, most: int, at: str) -> str:
    if not isinstance(text, str) or len(text) > most:
        raise BadRequest(at, f"write a text of at most {most} characters")
    return " ".join(text.split())


def _check_keys(value: Any, known: set[str], at: str) -> None:
    if not isinstance(value, dict):
        raise BadRequest(at, "write an object of keys and values")
    for key in sorted(value.keys() - known):
        raise BadRequest(f"{at}.{key[:80]}", f"this keyword cannot be used here. {suggest(key, known)}")
