"""The parts of a payload that a caller lets reviewers change."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import Any

from simplejson import RawJSON

from bot.domain.approvals.request import ApprovalRequest, Editable
from bot.domain.common import payload
from bot.domain.common.errors import BadRequest, suggest
from bot.domain.edits import request_types, schemas, shapes
from bot.domain.edits.inputs import Input, InputKind, fits_an_input, yes_or_no
from bot.domain.edits.numbers import PLAIN_DECIMAL, has_few_digits, is_number, places_in

MAX_EDITABLE = 20
CODE_KEY = re.compile(r"(?i)(command|cmd|script|sql|query|statement|code)s?$")
# An option, an assignment, a pipe, a variable, a call, a path or a statement.
_LOOKS_LIKE_CODE = re.compile(r"(^|\s)--?[a-z]|[=|{}<>`\\]|\$[({A-Za-z]|\w\(|(^|\s)\.{0,2}/\w|^(SELECT|UPDATE|DELETE) ")
# A key that holds an identifier, such as `zip`, `order_id` or `poNumber`: its digits are text, and not a quantity.
# A noun such as `order` counts only as the whole key, since `max_per_order` is a quantity.
_ID_KEY = re.compile(
    r"(?i:(^|[^a-z])(id|no|ref|sku|zip)|(^|\.)(account|order|po|reference|ticket|version)|number|code|phone)$"
    r"|[a-z]I[dD]$"
)
_LONGEST_JSON = 20_000  # characters of a value's JSON text, past which no input could hold the value


def locate(value: Any, paths: Sequence[str], schemas: Mapping[str, Any]) -> tuple[Editable, ...]:
    """Return an editable part for each dotted path into a payload, or raise BadRequest.

    `schemas` narrow what the values at some of the paths may become.
    """
    parts: list[Editable] = []
    for number, path in enumerate(paths):
        if path in paths[:number]:
            continue
        schema = payload.dump(schemas[path]) if path in schemas else None
        steps = _steps_of(value, path, f"editable[{number}]", has_schema=bool(schema))
        parts.append(Editable(path, steps, start=0, end=0, schema=schema))
    return _with_positions(value, parts) if parts else ()


def _with_positions(value: Any, parts: Sequence[Editable]) -> tuple[Editable, ...]:
    """Return the parts with where each starts and ends in `payload.dump(value)`.

    Each part is replaced by a marker, which is its number between two NULs. JSON text holds no NUL of its own.
    """
    lengths = [len(payload.dump(_value_at(value, part.steps))) for part in parts]
    marked = value
    for number, part in enumerate(parts):
        marked = _with_value_at(marked, part.steps, RawJSON(f"\0{number}\0"))
    pieces = payload.dump(marked).split("\0")  # JSON text and a marker's number, alternately

    located = list(parts)
    end = 0
    for text_before, number in zip(pieces[::2], map(int, pieces[1::2]), strict=False):
        start = end + len(text_before)
        end = start + lengths[number]
        located[number] = replace(parts[number], start=start, end=end)
    return tuple(located)


def input_for(request: ApprovalRequest, editable: Editable, edited_payload: str) -> Input | None:
    """Return an input that is filled with the value as it was sent, or None if no input could hold the value whole.

    An amount takes its currency from the `edited_payload`, since that may be edited too.
    """
    if editable.end - editable.start > _LONGEST_JSON:
        return None
    value = payload.load(request.payload[editable.start : editable.end])
    if isinstance(value, str) and not fits_an_input(value):
        return None
    if is_number(value) and not has_few_digits(value):
        return None
    if request.type and request_types.is_unit_of_an_amount(request.type, editable.steps):
        return None  # an edit from dollars to yen would make the same cents a hundred times as many
    by_type = _described_by_type(request, editable, edited_payload)
    found = by_type or described_by_runtime(editable) or _like(editable.path, value)
    is_free_text = found.kind is InputKind.TEXT and not found.format
    is_code = is_free_text and _is_code(editable.steps, value)
    return replace(found, name=editable.path, required=True, default=value, is_code=is_code)


def described_by_runtime(editable: Editable) -> Input | None:
    """Return the input that a runtime's own schema makes of an editable value, if it gave one."""
    if not editable.schema:
        return None
    return schemas.read_input(editable.path, payload.load(editable.schema), (editable.path,), required=True)


def _described_by_type(request: ApprovalRequest, editable: Editable, edited_payload: str) -> Input | None:
    if not request.type:
        return None
    shape = request_types.shape_of(request.type)
    found = shapes.input_at(shape, None, editable.steps)
    if found and found.money and found.money.currency_from:  # only this needs the payload, which may be large
        return shapes.input_at(shape, payload.load(edited_payload), editable.steps)
    return found


def _like(name: str, value: Any) -> Input:
    """Return an input for a value that nothing describes. It stays what it is, and so does a number in a text."""
    if isinstance(value, bool):
        return yes_or_no(name)
    if isinstance(value, str) and PLAIN_DECIMAL.fullmatch(value) and has_few_digits(Decimal(value)):
        is_an_id = "." not in value and _ID_KEY.search(name[-30:])
        return Input(name, InputKind.TEXT) if is_an_id else Input(name, InputKind.NUMBER, is_quoted=True)
    if isinstance(value, str):
        return Input(name, InputKind.TEXT)
    return Input(name, InputKind.INTEGER if isinstance(value, int) else InputKind.NUMBER)


def _is_code(steps: Sequence[str], text: str) -> bool:
    """True if a text's key or its content suggests that a program reads it, and not a person."""
    return any(CODE_KEY.search(step[-20:]) for step in steps) or bool(_LOOKS_LIKE_CODE.search(text))


def like_the_original(value: Any, found: Input) -> Any:
    """Return an edited value in its original's style: 400 for 500.00 is 400.00, and a text keeps its CRLF line ends."""
    original = found.default
    if found.money and found.is_quoted:
        return f"{Decimal(value):.{max(places_in(Decimal(value)), places_in(Decimal(original)))}f}"
    if found.format == "date-time" and isinstance(value, str):
        return _in_zone_of(original, value)
    if isinstance(value, Decimal) and isinstance(original, Decimal):
        places = max(places_in(value), places_in(original), 1)
        return Decimal(f"{value:.{places}f}")
    if isinstance(value, str) and isinstance(original, str) and 0 < original.count("\n") == original.count("\r\n"):
        return re.sub(r"\r?\n", "\r\n", value)
    return value


def _in_zone_of(original: str, moment: str) -> str:
    """Return a time at the original's offset from UTC, since a picker gives one in UTC."""
    try:
        zone = datetime.fromisoformat(original).tzinfo
        is_from_a_picker = moment.endswith(":00Z")
        if zone and is_from_a_picker and not original.endswith("Z"):
            return datetime.fromisoformat(moment).astimezone(zone).isoformat()
    except (ValueError, TypeError, OverflowError):  # a runtime's default need not fit its own schema
        pass
    return moment


def _steps_of(value: Any, path: str, field: str, *, has_schema: bool) -> tuple[str, ...]:
    """Return the keys that a dotted path stands for. Raises BadRequest about `field` if the path cannot be edited."""
    readings = list(_readings(value, path))
    if len(readings) > 1:
        raise BadRequest(field, f"{path} could mean two values, as a key has a dot in it; rename that key")
    if not readings:
        rest = path.removeprefix("payload.")
        hint = f"Did you mean {rest}?" if any(_readings(value, rest)) else suggest(path, _leaf_paths(value))
        raise BadRequest(
            field, f"the payload has nothing at {path}; write a dotted path such as items.0.amount. {hint}"
        )
    leaf = _value_at(value, readings[0])
    if leaf is None or (isinstance(leaf, dict | list) and not has_schema):
        kind = "null, which has no type to keep" if leaf is None else "an object or a list"
        raise BadRequest(field, f"{path} is {kind}; point at a text, a number, or true or false")
    return readings[0]


def _readings(value: Any, path: str) -> Iterator[tuple[str, ...]]:
    """Yield each way to split a dotted path into keys that exist. There can be several, as a key may hold dots."""
    for key_end in re.finditer(r"\.|\Z", path):
        key = path[: key_end.start()]
        if not _has_step(value, key):
            continue
        if key == path:
            yield (key,)
        else:
            for steps in _readings(_value_at(value, [key]), path[len(key) + 1 :]):
                yield (key, *steps)


def _has_step(value: Any, step: str) -> bool:
    """True if the step is a key of this object, or a position in this list."""
    if isinstance(value, list):
        return bool(re.fullmatch("0|[1-9][0-9]{0,8}", step)) and int(step) < len(value)
    return isinstance(value, dict) and step in value


def _leaf_paths(value: Any, prefix: str = "") -> Iterator[str]:
    """Yield the dotted path of everything in a value that is neither an object nor a list."""
    if not isinstance(value, dict | list):
        return
    children = value.items() if isinstance(value, dict) else enumerate(value)
    for key, child in children:
        path = f"{prefix}{str(key)[:100]}"
        if isinstance(child, dict | list):
            yield from _leaf_paths(child, f"{path}.")
        else:
            yield path


def _value_at(value: Any, steps: Sequence[str]) -> Any:
    for step in steps:
        value = value[int(step) if isinstance(value, list) else step]
    return value


def _with_value_at(value: Any, steps: Sequence[str], new: Any) -> Any:
    """Return a copy of `value` that has `new` at the end of these steps."""
    if not steps:
        return new
    key = int(steps[0]) if isinstance(value, list) else steps[0]
    copy = value.copy()
    copy[key] = _with_value_at(value[key], steps[1:], new)
    return copy
