"""A reviewer's edits, applied to the caller's own values."""

import copy
import dataclasses
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any

from sayso_client import _json
from sayso_client._errors import BadPayload

Editable = Collection[str] | Mapping[str, Collection[str]]  # dotted paths; or, for tools, those by the tool's name

_SIMPLE = (str, int, float, bool, Decimal)


def paths_for_tool(editable: Editable, tool: str) -> list[str]:
    paths = editable.get(tool, ()) if isinstance(editable, Mapping) else editable
    return [paths] if isinstance(paths, str) else list(paths)


def offerable_paths(value: object, paths: Collection[str]) -> list[str]:
    """Those that lead to a text, a number or a truth value here. Nothing else could be rebuilt from an edit."""
    found = {path: list(_ways(value, path)) for path in paths}
    return [path for path, ways in found.items() if len(ways) == 1 and type(ways[0][1]) in _SIMPLE]


def misspelt_paths(value: object, paths: Collection[str]) -> list[str]:
    """Those that lead nowhere here, and not merely because something on the way is None."""

    def meets_none(path: str) -> bool:
        above = (path[:at] for at, letter in enumerate(path) if letter == ".")
        return any(leaf is None for start in above for _, leaf in _ways(value, start))

    return [path for path in paths if not any(_ways(value, path)) and not meets_none(path)]


def cannot_hold_edit(value: Any, path: str) -> bool:
    """Whether trials on copies show that a dataclass or model on the way cannot be rebuilt with just that changed."""
    steps, old = next(_ways(value, path), ((), ""))
    while steps and isinstance(value, Mapping | list | tuple):
        value, steps = _item(value, steps[0]), steps[1:]
    if not steps or type(old) not in _SIMPLE:
        return False

    def changed_by(trial: Any, new: Any) -> set[str]:
        return set(_differences(_shown(value), _shown(_with(trial, {steps: new}))))

    # Its own code may raise anything. If it refuses to be copied, or refuses another value, nothing is known.
    with suppress(Exception):
        first, second = copy.deepcopy(value), copy.deepcopy(value)
        try:
            if changed_by(first, old):
                return True
        except Exception:
            return True
        other = not old if isinstance(old, bool) else (old * 2 or "x") if isinstance(old, str) else old + 1
        return bool(changed_by(second, other) - {".".join(map(_json.key_text, steps))})
    return False


def apply_edits(value: Any, edits: Mapping[str, Any]) -> Any:
    """A copy, of the same types. Sayso checks it against what was approved when the grant is used."""
    shown = _shown(value)
    if not all(any(_ways(value, path)) for path in edits):
        value = shown
    refusal = f"The reviewer's edit of {', '.join(edits)} cannot be used here"
    try:
        # All at once, since a check across fields may refuse half an edit.
        value, approved = (_with(each, dict(_changes(each, edits))) for each in (value, shown))
    except Exception as error:
        raise BadPayload(f"{refusal}: {str(error) or type(error).__name__}") from error
    if others := ", ".join(_differences(approved, _shown(value))):
        raise BadPayload(f"{refusal}: once rebuilt, {others} would differ from what was approved.")
    return value


def describe_edits(edits: Mapping[str, Any]) -> str:
    """For a model, which would otherwise take its own arguments to have been used."""
    return ", ".join(f"{path} to {_json.dumps(new)}" for path, new in edits.items())


def _ways(value: Any, path: str) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """The keys that lead to `path`, and what is there. A key may itself hold dots."""
    members = _json.members(value) or (enumerate(value) if type(value) in (list, tuple) else ())
    for key, item in members:
        name = _json.key_text(key)
        if name == path:
            yield (key,), item
        elif path.startswith(f"{name}."):
            yield from (((key, *steps), leaf) for steps, leaf in _ways(item, path[len(name) + 1 :]))


def _changes(value: Any, edits: Mapping[str, Any]) -> Iterator[tuple[tuple[Any, ...], Any]]:
    for path, new in edits.items():
        if not (way := next(_ways(value, path), None)):
            raise ValueError(f"there is nothing at {path}")
        steps, old = way
        yield steps, type(old)(new) if type(old) in (float, Decimal) else new


def _shown(value: Any) -> Any:
    """As Sayso reads it, so that a float compares by its digits."""
    return _json.loads(_json.dumps(value))


def _differences(one: Any, other: Any, steps: tuple[str, ...] = ()) -> Iterator[str]:
    if isinstance(one, list) and isinstance(other, list):
        one, other = dict(enumerate(one)), dict(enumerate(other))
    if isinstance(one, dict) and isinstance(other, dict) and one.keys() == other.keys():
        for key in one:
            yield from _differences(one[key], other[key], (*steps, str(key)))
    elif one != other:
        yield ".".join(steps) or "the payload"


def _item(value: Any, key: Any) -> Any:
    return value[key] if isinstance(value, Mapping) or isinstance(key, int) else getattr(value, key)


def _with(value: Any, changes: Mapping[tuple[Any, ...], Any]) -> Any:
    if () in changes:
        return changes[()]
    items = {
        key: _with(_item(value, key), {steps[1:]: new for steps, new in changes.items() if steps[0] == key})
        for key in {steps[0] for steps in changes}
    }
    if isinstance(value, dict | list):
        changed = copy.copy(value)
        for key, item in items.items():
            changed[key] = item
        return changed
    if isinstance(value, Mapping):
        return {**value, **items}
    if isinstance(value, tuple):
        if hasattr(value, "_replace"):
            return value._replace(**items)
        return tuple(items.get(index, item) for index, item in enumerate(value))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.replace(value, **items)
    model = value.model_copy(update=items)
    type(model).model_validate(dict(model), by_name=True)  # a copy is not checked
    return model
