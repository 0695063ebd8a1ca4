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

_SHOWN_AS_TEXT = (UUID, PurePath, timedelta, IPv4Address, IPv4Network, IPv6Address, IPv6Network)  # `str` loses nothing
_MAX_DEPTH = 100  # above the server's limit, since it is only here to stop a value that contains itself
_MAX_BITS = 14_284  # Python writes no integer of more than 4,300 digits


def loads(text: str | bytes) -> Any:
    """Parse JSON, with fractions as `Decimal`. Raise `ValueError` also for NaN, Infinity or a repeated key."""
    try:
        return json.loads(
            text, parse_float=Decimal, parse_constant=_refuse_constant, object_pairs_hook=_dict_of_unique_keys
        )
    except (RecursionError, ArithmeticError):
        raise ValueError("it is nested too deeply, or a number is out of range") from None


def dumps(value: object) -> str:
    """Write a value as compact JSON. Raise `BadPayload` if it has no faithful JSON form."""
    return _encode(plain(value))


def digest(*values: object) -> str:
    """Return a hash of the values' JSON that is the same in every process, for use in ids and keys."""
    return hashlib.sha256(dumps(values).encode()).hexdigest()[:40]


def plain(value: Any, path: tuple[str, ...] = ()) -> Any:
    """Return a copy made only of JSON's types and `Decimal`, or raise `BadPayload`.

    `path` holds the keys that led to `value`, for the error message.
    """
    if len(path) > _MAX_DEPTH:
        raise _cannot_show(path[:3], "it is nested too deeply, or contains itself")
    if isinstance(value, Enum):
        label = value.value if isinstance(value.value, str) else value.name  # a bare 3 tells a reviewer nothing
        return plain(label, path)
    if isinstance(value, int) and value.bit_length() > _MAX_BITS:
        raise _cannot_show(path, "the number is too long; send it as text")
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float | Decimal):
        if not Decimal(value).is_finite():
            raise _cannot_show(path, f"JSON has no {value}")
        return value
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, _SHOWN_AS_TEXT) or type(value).__module__ == "pydantic.networks":
        return str(value)
    if (found := members(value)) is not None:
        pairs = [(key_text(key, path), item) for key, item in found]
        if len(dict(pairs)) < len(pairs):
            raise _cannot_show(path, "two of its keys read the same")
        return {key: plain(item, (*path, key)) for key, item in pairs}
    if isinstance(value, list | tuple | Set):
        items = [plain(item, (*path, str(index))) for index, item in enumerate(value)]
        return sorted(items, key=_encode) if isinstance(value, Set) else items
    raise _cannot_show(path, f"{type(value).__name__} has no faithful JSON form; convert it, or leave it out")


def members(value: Any) -> Iterable[tuple[Any, Any]] | None:
    """Return the (key, value) pairs of a mapping, dataclass, named tuple or pydantic model; otherwise None."""
    if isinstance(value, Mapping):
        return value.items()
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        names = [field.name for field in dataclasses.fields(value)]
        return [(name, getattr(value, name)) for name in names if hasattr(value, name)]  # one may be unset
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return zip(value._fields, value, strict=True)
    if hasattr(type(value), "__pydantic_fields__"):
        return list(value)  # model_dump would drop excluded fields and let serializers rewrite the rest
    return None


def key_text(key: object, path: tuple[str, ...] = ()) -> str:
    """Return a key of any type as the text that it becomes in a JSON object."""
    shown = plain(key, path)
    return shown if isinstance(shown, str) else _encode(shown)


def _encode(value: Any) -> str:
    """Write the result of `plain` as JSON.

    The json module cannot write a `Decimal` as a number, and rules need numbers to compare amounts.
    """
    if isinstance(value, dict):
        return "{" + ",".join(f"{json.dumps(key)}:{_encode(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_encode, value)) + "]"
    if isinstance(value, Decimal):
        return str(value)
    return json.dumps(value)


def _dict_of_unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    # Parsers disagree on which value of a repeated key counts, so a reviewer could approve one and a tool run another.
    result = dict(pairs)
    if len(result) < len(pairs):
        raise ValueError("a key appears twice in one object")
    return result


def _refuse_constant(word: str) -> None:
    raise ValueError(f"JSON has no {word}")


def _cannot_show(path: tuple[str, ...], why: str) -> BadPayload:
    return BadPayload(f"Cannot show {'.'.join(path) or 'the value'} to a reviewer: {why}.")
