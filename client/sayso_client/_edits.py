"""A reviewer's edits, applied to the caller's own values."""

import copy
import dataclasses
from collections.abc import Collection, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

from sayso_client import _json
from sayso_client._errors import BadPayload

Editable = Collection[str] | Mapping[str, Collection[str]]  # dotted paths; or, for tools, those by the tool's name

_SIMPLE = (str, int, float, bool, Decimal)


def paths_for(editable: Editable, tool: str) -> list[str]:
    paths = editable.get(tool, ()) if isinstance(editable, Mapping) else editable
    return [paths] if isinstance(paths, str) else list(paths)


def offered(value: object, paths: Collection[str]) -> list[str]:
    """Those that lead to a text, a number or a truth value here. Nothing else could be rebuilt from an edit."""
    found = {path: list(_ways(value, path)) for path in paths}
    return [path for path, ways in found.items() if len(ways) == 1 and type(ways[0][1]) in _SIMPLE]


def misspelt(value: object, paths: Collection[str]) -> list[str]:
    """Those that lead nowhere here, and not merely because something on the way is None."""

    def meets_none(path: str) -> bool:
        above = (path[:at] for at, letter in enumerate(path) if letter == ".")
        return any(leaf is None for start in above for _, leaf in _ways(value, start))

    return [path for path in paths if not any(_ways(value, path)) and not meets_none(path)]


def edited(value: Any, edits: Mapping[str, Any]) -> Any:
    """A copy, of the same types. Sayso checks it against what was approved when the grant is used."""
    for path, new in edits.items():
        if not any(_ways(value, path)):
            value = _json.plain(value)
        try:
            steps, old = next(_ways(value, path))
            value = _with(value, steps, type(old)(new) if type(old) in (float, Decimal) else new)
        except (StopIteration, TypeError, ValueError) as error:
            raise BadPayload(f"The reviewer's value for {path} cannot be used here: {error}") from error
    return value


def describe(edits: Mapping[str, Any]) -> str:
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


def _with(value: Any, steps: Sequence[Any], new: Any) -> Any:
    if not steps:
        return new
    key = steps[0]
    item = _with(
        value[key] if isinstance(value, Mapping) or isinstance(key, int) else getattr(value, key), steps[1:], new
    )
    if isinstance(value, dict | list):
        changed = copy.copy(value)
        changed[key] = item
        return changed
    if isinstance(value, Mapping):
        return {**value, key: item}
    if isinstance(value, tuple):
        return value._replace(**{key: item}) if hasattr(value, "_replace") else (*value[:key], item, *value[key + 1 :])
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.replace(value, **{key: item})
    model = value.model_copy(update={key: item})
    type(model).model_validate(dict(model), by_name=True)  # a copy is not checked
    return model
