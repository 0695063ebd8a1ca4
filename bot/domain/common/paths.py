"""Dotted paths, by which a rule points at a value in a payload: `amount`, `customer.id` or `lines.0.price`."""

import re
from typing import Any


def check_path(path: str) -> None:
    """Raise ValueError, which says what to write, for a path that is surely a mistake."""
    if path.startswith("payload."):
        raise ValueError(f"a path starts inside the payload, so write {path.removeprefix('payload.')}")
    if re.search(r"[\[\]*$,]", path) or not all(step and step == step.strip() for step in path.split(".")):
        raise ValueError("write the keys that lead to one value, with dots between, as in customer.id or lines.0.price")


def value_at(value: Any, path: str) -> Any:
    """Return what a path leads to in a JSON value, or None if there is nothing."""
    for step in path.split("."):
        if isinstance(value, dict):
            value = value.get(step)
        elif isinstance(value, list) and re.fullmatch("[0-9]{1,9}", step) and int(step) < len(value):
            value = value[int(step)]
        else:
            return None
    return value
