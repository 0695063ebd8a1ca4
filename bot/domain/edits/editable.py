"""The parts of a payload that a caller lets reviewers change."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

from simplejson import RawJSON

from bot.domain.approvals.request import ApprovalRequest, Editable
from bot.domain.common import payload
from bot.domain.common.errors import BadRequest, suggest
from bot.domain.edits import forms
from bot.domain.edits.inputs import Input, InputKind, fits_an_input, has_few_digits, is_number, yes_or_no

MAX_EDITABLE = 20


def locate(value: Any, paths: Sequence[str], schemas: Mapping[str, Any]) -> tuple[Editable, ...]:
    """Where each path's value stands in `payload.dump(value)`. `schemas` narrow what some may become."""
    found: list[Editable] = []
    for number, path in enumerate(paths):
        if path not in paths[:number]:
            schema = payload.dump(schemas[path]) if path in schemas else None
            found.append(Editable(path, _steps(value, path, f"editable[{number}]", bool(schema)), 0, 0, schema))
    if not found:
        return ()
    lengths = [len(payload.dump(_at(value, each.steps))) for each in found]
    for number, each in enumerate(found):
        value = _with(value, each.steps, RawJSON(f"\0{number}\0"))  # JSON text holds no NUL of its own
    at, pieces = 0, payload.dump(value).split("\0")
    for before, number in zip(pieces[::2], map(int, pieces[1::2]), strict=False):
        start, at = at + len(before), at + len(before) + lengths[number]
        found[number] = replace(found[number], start=start, end=at)
    return tuple(found)


def input_for(request: ApprovalRequest, editable: Editable) -> Input | None:
    """None if no input could hold the value whole."""
    if editable.end - editable.start > 20_000:
        return None
    value, name = payload.load(request.payload[editable.start : editable.end]), editable.path
    if (isinstance(value, str) and not fits_an_input(value)) or (is_number(value) and not has_few_digits(value)):
        return None
    if editable.schema:
        return replace(forms.input_for(name, payload.load(editable.schema), name, required=True), default=value)
    if isinstance(value, bool):
        return yes_or_no(name, default=value)
    kind = (
        InputKind.TEXT if isinstance(value, str) else InputKind.INTEGER if isinstance(value, int) else InputKind.NUMBER
    )
    return Input(name, kind, default=value)


def like_the_original(value: Any, original: Any) -> Any:
    """400 for 500.00 is 400.00, and a text keeps its kind of line end."""
    if isinstance(value, Decimal) and isinstance(original, Decimal):
        places = max(-int(each.as_tuple().exponent) for each in (value, original, Decimal("0.0")))
        return Decimal(f"{value:.{places}f}")
    if isinstance(value, str) and isinstance(original, str) and 0 < original.count("\n") == original.count("\r\n"):
        return re.sub(r"\r?\n", "\r\n", value)
    return value


def _steps(value: Any, path: str, at: str, has_schema: bool) -> tuple[str, ...]:
    ways = list(_ways(value, path))
    if len(ways) > 1:
        raise BadRequest(at, f"{path} could mean two values, as a key has a dot in it; rename that key")
    if not ways:
        rest = path.removeprefix("payload.")
        hint = f"Did you mean {rest}?" if any(_ways(value, rest)) else suggest(path, _paths(value))
        raise BadRequest(at, f"the payload has nothing at {path}; write a dotted path such as items.0.amount. {hint}")
    leaf = _at(value, ways[0])
    if leaf is None or (isinstance(leaf, dict | list) and not has_schema):
        kind = "null, which has no type to keep" if leaf is None else "an object or a list"
        raise BadRequest(at, f"{path} is {kind}; point at a text, a number, or true or false")
    return ways[0]


def _ways(value: Any, path: str) -> Iterator[tuple[str, ...]]:
    """A key may itself hold dots."""
    for key in (path[: dot.start()] for dot in re.finditer(r"\.|\Z", path)):
        is_position = isinstance(value, list) and re.fullmatch("0|[1-9][0-9]{0,8}", key) and int(key) < len(value)
        if is_position or (isinstance(value, dict) and key in value):
            rest = [()] if key == path else _ways(_at(value, [key]), path[len(key) + 1 :])
            yield from ((key, *steps) for steps in rest)


def _paths(value: Any, above: str = "") -> Iterator[str]:
    for key, item in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        path = f"{above}{str(key)[:100]}"
        yield from _paths(item, f"{path}.") if isinstance(item, dict | list) else [path]


def _at(value: Any, steps: Sequence[str]) -> Any:
    for step in steps:
        value = value[int(step) if isinstance(value, list) else step]
    return value


def _with(value: Any, steps: Sequence[str], new: Any) -> Any:
    """A copy."""
    if not steps:
        return new
    copy = value.copy()
    copy[int(steps[0]) if isinstance(value, list) else steps[0]] = _with(_at(value, steps[:1]), steps[1:], new)
    return copy
