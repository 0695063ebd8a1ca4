"""A request's bytes as JSON values."""

import re
from collections.abc import Collection, Iterable
from typing import Any
from urllib.parse import parse_qsl

from bot.domain.common import payload as exact
from bot.domain.common.errors import BadRequest

# The fields that hold an object or a list, which a form must send as JSON.
_NESTED_FIELDS = ("payload", "context", "run", "note", "assign_to", "links", "editable", "form", "edits", "values")


def parse_json(body: bytes) -> Any:
    try:
        return exact.load(body.decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise BadRequest("body", "encode it as UTF-8") from None
    except ValueError as error:
        raise BadRequest("body", f"send valid JSON: {error}") from None


def parse_body(body: bytes, content_type: str, *, is_ours: bool = True) -> Any:
    """Read a body as JSON, whatever it is labelled, since `curl -d` calls JSON a form. Or else read a real form.

    A form that `is_ours` has JSON in its nested fields. Any other form's fields are another system's, and stay text.
    """
    if content_type.lower().startswith("multipart/"):
        raise BadRequest("body", "multipart forms are not read; send JSON, or application/x-www-form-urlencoded")
    if not is_form(body, content_type):
        return parse_json(body)
    try:
        pairs = parse_qsl(body.decode().strip(), keep_blank_values=True, errors="strict", max_num_fields=1000)
    except ValueError:
        raise BadRequest("body", "encode the form as UTF-8, with at most 1,000 fields") from None
    return _our_form(pairs) if is_ours else _foreign_form(pairs)


def is_form(body: bytes, content_type: str) -> bool:
    """True if the body is labelled as a form, and also starts like one: `name=`."""
    labelled = content_type.lower().startswith("application/x-www-form-urlencoded")
    return labelled and bool(re.match(rb"\s*[\w.%+-][\w.%+\[\]-]*=", body))


def _our_form(pairs: Iterable[tuple[str, str]]) -> dict[str, Any]:
    """Return the fields of a form for our own API. Only `assign_to` may be repeated."""
    form: dict[str, Any] = {}
    for name, text in pairs:
        root = re.split(r"[\[.]", name)[0]  # `payload` for `payload[amount]` or `payload.amount`
        if root != name and root in _NESTED_FIELDS:
            raise BadRequest(
                name[:80], f"a form cannot say what type this is; send {root} as one field that holds JSON"
            )
        if name not in form:
            form[name] = _field_value(name, text)
        elif name == "assign_to":
            form[name] = [*_as_list(form[name]), *_as_list(_field_value(name, text))]
        else:
            raise BadRequest(name[:80], "this field appears twice; keep one")
    return form


def _foreign_form(pairs: Iterable[tuple[str, str]]) -> dict[str, Any]:
    """Return the fields of another system's form as texts. A repeated field becomes a list."""
    form: dict[str, Any] = {}
    for name, text in pairs:
        if name in form:
            form[name] = [*_as_list(form[name]), text]
        else:
            form[name] = text
    return form


def _field_value(name: str, text: str) -> Any:
    """Return the JSON in a nested field, or else the field's text."""
    if name not in _NESTED_FIELDS or not text.lstrip().startswith(("{", "[")):
        return text
    try:
        return exact.load(text)
    except ValueError as error:
        if name == "note":  # a reviewer's note may just happen to start with a bracket
            return text
        raise BadRequest(name, f"this field must hold valid JSON: {error}") from None


def _as_list(value: Any) -> Collection[Any]:
    return value if isinstance(value, list) else [value]
