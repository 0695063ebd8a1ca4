"""A request's bytes as JSON values."""

import re
from collections.abc import Collection
from typing import Any
from urllib.parse import parse_qsl

from bot.domain.common import payload as exact
from bot.domain.common.errors import BadRequest

_NESTED = ("payload", "context", "run", "note", "assign_to", "links", "editable", "form", "edits", "values")


def parse_json(body: bytes) -> Any:
    try:
        return exact.load(body.decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise BadRequest("body", "encode it as UTF-8") from None
    except ValueError as error:
        raise BadRequest("body", f"send valid JSON: {error}") from None


def parse_body(body: bytes, content_type: str, *, is_ours: bool = True) -> Any:
    """JSON, whatever it is labelled: `curl -d` calls it a form. Or a real form, with JSON in its nested fields.

    Unless it `is_ours`, its fields are another system's, and stay text.
    """
    if content_type.lower().startswith("multipart/"):
        raise BadRequest("body", "multipart forms are not read; send JSON, or application/x-www-form-urlencoded")
    if not is_form(body, content_type):
        return parse_json(body)
    try:
        pairs = parse_qsl(body.decode().strip(), keep_blank_values=True, errors="strict", max_num_fields=1000)
    except ValueError:
        raise BadRequest("body", "encode the form as UTF-8, with at most 1,000 fields") from None
    form: dict[str, Any] = {}
    for name, text in pairs:
        if not is_ours:
            form[name] = [*_listed(form[name]), text] if name in form else text
            continue
        if (root := re.split(r"[\[.]", name)[0]) != name and root in _NESTED:
            raise BadRequest(
                name[:80], f"a form cannot say what type this is; send {root} as one field that holds JSON"
            )
        if name in form and name != "assign_to":
            raise BadRequest(name[:80], "this field appears twice; keep one")
        value = _nested(name, text)
        form[name] = [*_listed(form[name]), *_listed(value)] if name in form else value
    return form


def is_form(body: bytes, content_type: str) -> bool:
    labelled = content_type.lower().startswith("application/x-www-form-urlencoded")
    return labelled and bool(re.match(rb"\s*[\w.%+-][\w.%+\[\]-]*=", body))


def _nested(name: str, text: str) -> Any:
    if name not in _NESTED or not text.lstrip().startswith(("{", "[")):
        return text
    try:
        return exact.load(text)
    except ValueError as error:
        if name == "note":  # a reviewer's words
            return text
        raise BadRequest(name, f"this field must hold valid JSON: {error}") from None


def _listed(value: Any) -> Collection[Any]:
    return value if isinstance(value, list) else [value]
