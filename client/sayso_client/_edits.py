"""A reviewer's edits, applied to the caller's own values.

A path is the dotted text that Sayso uses, such as `lines.0.count`. Its keys are the Python keys, indexes and attribute
names that it stands for, such as `("lines", 0, "count")`.
"""

import copy
import dataclasses
from collections.abc import Collection, Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from sayso_client import _json
from sayso_client._errors import BadPayload

Editable = Collection[str] | Mapping[str, Collection[str]]  # paths for every tool, or paths by the tool's name
_Keys = tuple[Any, ...]

_EDITABLE_TYPES = (str, int, float, bool, Decimal)


class _Location(NamedTuple):
    """Where a path leads inside a value, and what is there."""

    keys: _Keys
    value: Any


def paths_for_tool(editable: Editable, tool: str) -> list[str]:
    """Return the paths in `editable` that apply to this tool. A bare string counts as one path."""
    paths = editable.get(tool, ()) if isinstance(editable, Mapping) else editable
    if isinstance(paths, str):
        return [paths]
    return list(paths)


def offerable_paths(value: object, paths: Collection[str]) -> list[str]:
    """Return the paths that lead to exactly one string, number or boolean. No other type can be rebuilt from edits."""
    offerable = []
    for path in dict.fromkeys(paths):  # each path once, in order
        locations = list(_locate(value, path))
        if len(locations) == 1 and type(locations[0].value) in _EDITABLE_TYPES:
            offerable.append(path)
    return offerable


def misspelt_paths(value: object, paths: Collection[str]) -> list[str]:
    """Return the paths that lead nowhere in `value`, unless that is merely because something on the way is None."""
    return [path for path in paths if _locate_first(value, path) is None and not _passes_through_none(value, path)]


def value_at(value: object, path: str) -> Any:
    """Return what is at a path in `value`, or None if the path leads nowhere."""
    location = _locate_first(value, path)
    return location.value if location else None


def cannot_hold_edit(value: Any, path: str) -> bool:
    """Return True if trials show that a dataclass or model on the path cannot be rebuilt with only that edit."""
    location = _locate_first(value, path)
    if location is None:
        return False
    # Mappings, lists and tuples hold any edit, so only the first dataclass or model on the path needs a trial.
    keys = location.keys
    while keys and isinstance(value, Mapping | list | tuple):
        value = _child(value, keys[0])
        keys = keys[1:]
    if not keys or type(location.value) not in _EDITABLE_TYPES:
        return False
    return _fails_trial_edits(value, keys, location.value)


def apply_edits(value: Any, edits: Mapping[str, Any]) -> Any:
    """Return a copy of `value`, of the same types, with the edits applied. Raise `BadPayload` if it cannot hold them.

    Sayso checks the copy against what was approved when the grant is used.
    """
    shown = _as_shown(value)
    if any(_locate_first(value, path) is None for path in edits):
        value = shown  # a path may exist only in the JSON form, such as an index into a set
    refusal = f"The reviewer's edit of {', '.join(edits)} cannot be used here"
    try:
        # All edits at once, since a check across fields may refuse half of them.
        rebuilt = _rebuild(value, _edits_by_keys(value, edits))
        approved = _rebuild(shown, _edits_by_keys(shown, edits))
    except Exception as error:
        raise BadPayload(f"{refusal}: {str(error) or type(error).__name__}") from error
    differing = ", ".join(_differing_paths(approved, _as_shown(rebuilt)))
    if differing:
        raise BadPayload(f"{refusal}: once rebuilt, {differing} would differ from what was approved.")
    return rebuilt


def describe_edits(edits: Mapping[str, Any]) -> str:
    """List the edits in words, for a model that would otherwise assume that its own arguments were used."""
    return ", ".join(f"{path} to {_json.dumps(new)}" for path, new in edits.items())


def _locate(value: Any, path: str) -> Iterator[_Location]:
    """Yield each place in `value` that `path` can mean. There may be several, since a key may itself hold dots."""
    for key, child in _children(value):
        name = _json.key_text(key)
        if name == path:
            yield _Location((key,), child)
        elif path.startswith(f"{name}."):
            for inner in _locate(child, path.removeprefix(f"{name}.")):
                yield _Location((key, *inner.keys), inner.value)


def _locate_first(value: Any, path: str) -> _Location | None:
    return next(_locate(value, path), None)


def _children(value: Any) -> Iterable[tuple[Any, Any]]:
    """Return the (key, child) pairs that a path can go through."""
    if type(value) in (list, tuple):
        return enumerate(value)
    return _json.members(value) or ()


def _child(value: Any, key: Any) -> Any:
    if isinstance(value, Mapping) or isinstance(key, int):
        return value[key]
    return getattr(value, key)


def _passes_through_none(value: object, path: str) -> bool:
    """Return whether a leading part of the path, such as `a` or `a.b` of `a.b.c`, leads to None."""
    prefixes = [path[:index] for index, char in enumerate(path) if char == "."]
    return any(location.value is None for prefix in prefixes for location in _locate(value, prefix))


def _fails_trial_edits(model: Any, keys: _Keys, current: Any) -> bool:
    """Rebuild copies of a dataclass or model with the current value at `keys`, and then with a made-up value.

    Return True if the first trial raises or changes anything, or if the second changes another field too. The model's
    own code may raise anything. If it refuses to be copied, or refuses the made-up value, that proves nothing.
    """
    try:
        first_copy = copy.deepcopy(model)
        second_copy = copy.deepcopy(model)
    except Exception:
        return False

    def paths_changed_by(trial_copy: Any, new: Any) -> set[str]:
        return set(_differing_paths(_as_shown(model), _as_shown(_rebuild(trial_copy, {keys: new}))))

    try:
        if paths_changed_by(first_copy, current):
            return True
    except Exception:
        return True

    try:
        changed = paths_changed_by(second_copy, _made_up_value(current))
        edited_path = ".".join(map(_json.key_text, keys))
    except Exception:
        return False
    return bool(changed - {edited_path})


def _made_up_value(current: Any) -> Any:
    """Return a different value of the same type."""
    if isinstance(current, bool):
        return not current
    if current == "":
        return "x"
    if isinstance(current, str):
        return current + current
    return current + 1


def _edits_by_keys(value: Any, edits: Mapping[str, Any]) -> dict[_Keys, Any]:
    """Resolve each edit's path to its keys in `value`. A `float` or `Decimal` keeps its type."""
    changes = {}
    for path, new in edits.items():
        location = _locate_first(value, path)
        if location is None:
            raise ValueError(f"there is nothing at {path}")
        old_type = type(location.value)
        changes[location.keys] = old_type(new) if old_type in (float, Decimal) else new
    return changes


def _as_shown(value: Any) -> Any:
    """Return the value as Sayso reads it from JSON, so that a float compares by its digits."""
    return _json.loads(_json.dumps(value))


def _differing_paths(left: Any, right: Any, parents: tuple[str, ...] = ()) -> Iterator[str]:
    """Yield the paths at which two JSON values differ."""
    if isinstance(left, list) and isinstance(right, list):
        left = dict(enumerate(left))
        right = dict(enumerate(right))
    if isinstance(left, dict) and isinstance(right, dict) and left.keys() == right.keys():
        for key in left:
            yield from _differing_paths(left[key], right[key], (*parents, str(key)))
    elif left != right:
        yield ".".join(parents) or "the payload"


def _rebuild(value: Any, changes: Mapping[_Keys, Any]) -> Any:
    """Return a copy of `value` with the changes made, at any depth. Unchanged parts are shared with the original."""
    if () in changes:  # no keys are left, so this is the value to replace
        return changes[()]
    new_children = {}
    for key in {keys[0] for keys in changes}:
        changes_below = {keys[1:]: new for keys, new in changes.items() if keys[0] == key}
        new_children[key] = _rebuild(_child(value, key), changes_below)
    return _replace_children(value, new_children)


def _replace_children(value: Any, children: dict[Any, Any]) -> Any:
    """Return a shallow copy of a container, dataclass or pydantic model, with some children replaced."""
    if isinstance(value, dict | list):
        changed = copy.copy(value)
        for key, child in children.items():
            changed[key] = child
        return changed
    if isinstance(value, Mapping):
        return {**value, **children}
    if isinstance(value, tuple):
        if hasattr(value, "_replace"):
            return value._replace(**children)
        return tuple(children.get(index, child) for index, child in enumerate(value))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.replace(value, **children)
    model = value.model_copy(update=children)
    type(model).model_validate(dict(model), by_name=True)  # model_copy does not validate
    return model
