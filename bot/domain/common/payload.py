"""JSON that keeps every digit, and the hash that binds a grant to it."""

import hashlib
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import rfc8785
import simplejson

LARGE = 50_000  # characters, past which a text takes long enough to read that others must not wait for it
_COMPACT = simplejson.JSONEncoder(separators=(",", ":"), use_decimal=True)
MAX_DEPTH = 64
TOO_DEEP = f"nest it at most {MAX_DEPTH} levels deep"


def load(text: str | bytes) -> Any:
    """Parse JSON strictly. Fractions become `Decimal`, so that an amount is shown as it was sent."""
    try:
        return simplejson.loads(
            text, parse_float=Decimal, parse_int=_integer_or_decimal, object_pairs_hook=_object_with_unique_keys
        )
    except RecursionError:
        raise ValueError(TOO_DEEP) from None
    except ArithmeticError:
        raise ValueError("a number's exponent is too large; send it as a string") from None


def load_plain(text: str) -> Any:
    """Parse JSON with floats for fractions, so that an expression can compare them with its own literals."""
    return simplejson.loads(text, parse_int=_integer_or_float)


def dump(value: Any) -> str:
    """Return compact JSON in pure ASCII, which both databases store unchanged."""
    return _COMPACT.encode(value)


def _integer_or_decimal(digits: str) -> int | Decimal:
    return int(digits) if len(digits) < 100 else Decimal(digits)  # int() refuses very long numbers


def _integer_or_float(digits: str) -> int | float:
    return int(digits) if len(digits) < 100 else float(digits)


def _object_with_unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    # Parsers disagree on which of two values counts, so a reviewer could approve one and a tool run the other.
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result:
            raise ValueError(f"the key {key[:60]!a} appears twice in one object; keep one")
        result[key] = value
    return result


def check_depth(value: Any) -> Any:
    """Return the value unchanged, or raise ValueError if it is nested more than `MAX_DEPTH` levels deep."""
    level = [value]
    for _ in range(MAX_DEPTH + 1):
        containers = [item for item in level if isinstance(item, dict | list)]
        if not containers:
            return value
        level = []
        for container in containers:
            level.extend(container.values() if isinstance(container, dict) else container)
    raise ValueError(TOO_DEEP)


def hash_of(value: Any) -> str:
    """Return the SHA-256 of a value's RFC 8785 form.

    That form holds only doubles and valid Unicode. Rounding would give two different amounts one hash, so any
    other payload is hashed in an exact form, under a prefix that no JSON text has.
    """
    try:
        canonical = rfc8785.dumps(_with_numbers(value, _as_double))
    except ValueError:
        canonical = b"exact:" + simplejson.dumps(_with_numbers(value, _as_exact_json), sort_keys=True).encode()
    return hashlib.sha256(canonical).hexdigest()


def _with_numbers(value: Any, convert: Callable[[Decimal], Any]) -> Any:
    """Return a copy of a JSON value in which every number has gone through `convert`."""
    if isinstance(value, dict):
        return {key: _with_numbers(item, convert) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_numbers(item, convert) for item in value]
    is_number = isinstance(value, int | float | Decimal) and not isinstance(value, bool)
    return convert(Decimal(str(value))) if is_number else value


def _as_double(number: Decimal) -> float:
    if Decimal(repr(float(number))) != number:
        raise ValueError("a double cannot hold this number")
    return float(number)


def _as_exact_json(number: Decimal) -> Any:
    """Return one spelling for all equal numbers, with every digit kept: `1.5e+3` for both 1500 and 1500.00."""
    if not number:
        return simplejson.RawJSON("0")
    digits, _, exponent = f"{number:e}".partition("e")
    if "." in digits:
        digits = digits.rstrip("0").rstrip(".")
    return simplejson.RawJSON(f"{digits}e{exponent}")


def parse_hash(text: str) -> str:
    """Read a payload hash as a caller wrote it: in either case, with or without `sha256:`."""
    hex_digits = text.strip().lower().removeprefix("sha256:")
    if not re.fullmatch("[0-9a-f]{64}", hex_digits):
        raise ValueError("send the SHA-256 of the payload's RFC 8785 form, as 64 hex digits")
    return hex_digits


def digest(*parts: object) -> str:
    """Return one short index key for several values. Keys are stored, so the `repr` of a part must never change."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
