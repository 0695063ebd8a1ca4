"""JSON for the platforms' messages, through pydantic's parser, which takes a third of the standard library's time.

That parser refuses what is not valid Unicode, such as half a surrogate pair, so the standard library stands behind it.
A caller's payload goes through payload.py instead, which keeps every digit.
"""

import json
from typing import Any

import pydantic_core


def dump(value: object) -> bytes:
    """Return compact JSON, in UTF-8."""
    try:
        return pydantic_core.to_json(value)
    except ValueError:
        return json.dumps(value, separators=(",", ":")).encode()


def load(text: str | bytes) -> Any:
    try:
        return pydantic_core.from_json(text)
    except (ValueError, TypeError):
        return json.loads(text)
