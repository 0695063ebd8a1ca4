"""A payload as labelled fields."""

import hashlib
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import simplejson

from bot.domain import payload
from bot.domain.approval import CUT, Question
from bot.domain.secrets import is_secret
from templates.words import say

FIRST = 15
_LARGE = 10_000
_LONGEST_KEY = 200
# Text that would pass for something else without quotes: a number, a keyword, a list, a mask, or nothing.
_NEEDS_QUOTES = re.compile(r"(-?\d[\d.]*(e[-+]?\d+)?|true|false|null|)\Z|[\s\"\[{]", re.IGNORECASE)


class Field(NamedTuple):
    label: str
    value: str


_REMEMBERED: dict[bytes, list[Field]] = {}


def payload_fields(text: str) -> Iterator[Field]:
    """Lazy, since a card needs only the first few. The text is still raw: cut it, and make it visible."""
    value = payload.load(text)
    if value is not None and value != {}:
        yield from _fields(value, () if isinstance(value, dict) else (say("label", "payload"),))


def first_fields(question: Question) -> list[Field]:
    """Enough for a card or a queue. A large payload is parsed once, not for every copy and every page."""
    if len(question.payload) < _LARGE:
        return list(islice(payload_fields(question.payload), FIRST))
    key = hashlib.sha256(question.payload.encode()).digest()
    if (fields := _REMEMBERED.get(key)) is None:
        fields = [Field(label[:2000], value[:2000]) for label, value in islice(payload_fields(question.payload), FIRST)]
        if len(_REMEMBERED) >= 256:
            _REMEMBERED.clear()
        _REMEMBERED[key] = fields
    return fields


def _fields(value: Any, path: tuple[str, ...]) -> Iterator[Field]:
    if isinstance(value, dict) and value:
        # {name, value} objects and [name, value] pairs are how environments and headers are often written.
        name = next((item for key, item in value.items() if key.lower() in ("name", "key")), None)
        for key, item in value.items():
            named = (*path, _key(key))
            if is_secret(key, item) or (key.lower() == "value" and _names_a_secret(name, item)):
                yield Field(" › ".join(named), say("masked"))
            else:
                yield from _fields(item, named)
    elif isinstance(value, list) and len(value) == 2 and _names_a_secret(*value):
        yield Field(" › ".join((*path, _key(value[0]))), say("masked"))
    elif isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
        for number, item in enumerate(value, 1):
            yield from _fields(item, (*path, f"#{number}"))
    elif isinstance(value, str):
        quoted = _NEEDS_QUOTES.match(value) or value[-1].isspace()
        yield Field(" › ".join(path), f'"{value}"' if quoted else value)
    else:
        yield Field(" › ".join(path), simplejson.dumps(value, ensure_ascii=False))


def _names_a_secret(name: Any, value: Any) -> bool:
    return isinstance(name, str) and bool(re.fullmatch(r"[\w.-]{1,80}", name)) and is_secret(name, value)


def _key(key: str) -> str:
    if len(key) > _LONGEST_KEY:
        return key[:_LONGEST_KEY] + CUT
    return key if key == key.strip() and key and "›" not in key else f'"{key}"'
