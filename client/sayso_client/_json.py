"""Python values as JSON that loses nothing a reviewer should see."""

import dataclasses
import hashlib
import json
from collections.abc import Iterable, Mapping, Set
from datetime import date, time, timedelta
from decimal import Decimal
from enum import Enum
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network
from pathlib import PurePath
from typing import Any
from uuid import UUID

from sayso_client._errors import BadPayload

_WHOLE_AS_TEXT = (UUID, PurePath, timedelta, IPv4Address, IPv4Network, IPv6Address, IPv6Network)
_DEEPEST = 100  # above the server's limit; this one only stops a value that contains itself


def loads(text: str | bytes) -> Any:
    try:
        return json.loads(text, parse_float=Decimal, parse_constant=_not_json, object_pairs_hook=_unique)
    except (RecursionError, ArithmeticError):
        raise ValueError("it is nested too deeply, or a number is out of range") from None


def dumps(value: object) -> str:
    return _write(plain(value))


def digest(*values: object) -> str:
    return hashlib.sha256(dumps(values).encode()).hexdigest()[:40]


def plain(value: Any, path: tuple[str, ...] = ()) -> Any:
    """A copy made only of JSON's types and `Decimal`."""
    if len(path) > _DEEPEST:
        raise _refusal(path[:3], "it is nested too deeply, or contains itself")
    if isinstance(value, Enum):
        return plain(value.value if isinstance(value.value, str) else value.name, path)  # a bare 3 says nothing
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float | Decimal):
        if not Decimal(value).is_finite():
            raise _refusal(path, f"JSON has no {value}")
        return value
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, _WHOLE_AS_TEXT) or type(value).__module__ == "pydantic.networks":
        return str(value)
    if (found := members(value)) is not None:
        pairs = [(key_text(key, path), item) for key, item in found]
        if len(dict(pairs)) < len(pairs):
            raise _refusal(path, "two of its keys read the same")
        return {key: plain(item, (*path, key)) for key, item in pairs}
    if isinstance(value, list | tuple | Set):
        items = [plain(item, (*path, str(index))) for index, item in enumerate(value)]
        return sorted(items, key=_write) if isinstance(value, Set) else items
    raise _refusal(path, f"{type(value).__name__} has no faithful JSON form; convert it, or leave it out")


def members(value: Any) -> Iterable[tuple[Any, Any]] | None:
    if isinstance(value, Mapping):
        return value.items()
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [(field.name, getattr(value, field.name)) for field in dataclasses.fields(value)]
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return zip(value._fields, value, strict=True)
    if hasattr(type(value), "__pydantic_fields__"):
        return list(value)  # model_dump would drop excluded fields and let serializers rewrite the rest
    return None


def key_text(key: object, path: tuple[str, ...] = ()) -> str:
    shown = plain(key, path)
    return shown if isinstance(shown, str) else _write(shown)


def _write(value: Any) -> str:
    # The json module cannot write a Decimal as a number, and rules need one to compare amounts.
    if isinstance(value, dict):
        return "{" + ",".join(f"{json.dumps(key)}:{_write(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_write, value)) + "]"
    return str(value) if isinstance(value, Decimal) else json.dumps(value)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    # Parsers disagree on which of two values counts, so a reviewer could approve one and a tool run the other.
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("a key appears twice in one object")
    return found


def _not_json(word: str) -> None:
    raise ValueError(f"JSON has no {word}")


def _refusal(path: tuple[str, ...], why: str) -> BadPayload:
    return BadPayload(f"Cannot show {'.'.join(path) or 'the value'} to a reviewer: {why}.")
