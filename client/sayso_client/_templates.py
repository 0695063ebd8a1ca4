"""`${name}` in the fields that identify a gated call, filled from the call's arguments."""

import re
from collections.abc import Mapping
from typing import Any

from sayso_client import _json
from sayso_client._edits import value_at
from sayso_client._errors import BadPayload

_PLACEHOLDER = re.compile(r"\$\{([^{}]+)\}")
_NOT_ALLOWED_IN_ID = re.compile(r"^[^A-Za-z0-9]|[^A-Za-z0-9_.:@+=~-]")
_MAX_ID = 200
_MAX_NAME = 254  # of a supersede key, or a run's id


def placeholders_in(value: object) -> list[str]:
    """Return the dotted path of each `${a.b}` in a field's value."""
    if not isinstance(value, str):
        return []
    return [path.strip() for path in _PLACEHOLDER.findall(value)]


def fill_identifiers(fields: Mapping[str, Any], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields with `id`, `supersede_key` and the run's id filled in.

    Left as written, they would be the same for every call. One call would then replace another, or share its grant.
    A name that is no argument stays as it is written, as it did in earlier releases.
    """
    filled = dict(fields)
    if placeholders_in(fields.get("id")):
        filled["id"] = _as_id(_fill(fields["id"], arguments))
    if placeholders_in(fields.get("supersede_key")):
        filled["supersede_key"] = _as_name(_fill(fields["supersede_key"], arguments))
    if placeholders_in(_run_id(fields)):
        filled["run"] = {**fields["run"], "id": _as_name(_fill(fields["run"]["id"], arguments))}
    return filled


def _run_id(fields: Mapping[str, Any]) -> object:
    run = fields.get("run")
    return run.get("id") if isinstance(run, Mapping) else None


def _fill(template: str, arguments: Mapping[str, Any]) -> str:
    """Replace each placeholder by its value. Raise `BadPayload` for one that could not tell two calls apart."""

    def text_for(placeholder: re.Match[str]) -> str:
        path = placeholder[1].strip()
        if path.partition(".")[0] not in arguments:
            return placeholder[0]
        value = _json.plain(value_at(arguments, path), (path,))
        if value is None or value == "" or isinstance(value, dict | list):
            raise BadPayload(f"Cannot fill in {template}: the call needs one text or number at {path}.")
        return value if isinstance(value, str) else _json.dumps(value)

    return _PLACEHOLDER.sub(text_for, template)


def _as_id(text: str) -> str:
    """Return the text if Sayso takes it as an id. Otherwise return what it takes of it, and a hash of the whole."""
    if len(text) <= _MAX_ID and not _NOT_ALLOWED_IN_ID.search(text):
        return text
    readable = _NOT_ALLOWED_IN_ID.sub("-", text).lstrip("_.:@+=~-") or "id"
    return _with_hash(readable, text, _MAX_ID)


def _as_name(text: str) -> str:
    """Return the text if it fits in a name. Otherwise return its start, and a hash of the whole."""
    if len(text) <= _MAX_NAME:
        return text
    return _with_hash(text, text, _MAX_NAME)


def _with_hash(readable: str, whole: str, limit: int) -> str:
    digest = _json.digest(whole)
    return f"{readable[: limit - len(digest) - 1]}~{digest}"
