"""Bounds on what an expression may cost. The operator writes it, and a caller chooses the values that it works on."""

import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from string import Formatter
from typing import Any

_CPU_SECONDS = 2.0
_CHARACTERS = 20_000_000  # that one evaluation may build
_PRINTF_FIELD = re.compile(r"%(?:%|(?:\(([^)]*)\))?([-+ #\d.*]*))")


@dataclass
class _Budget:
    until: float
    characters: int


_budget: ContextVar[_Budget] = ContextVar("budget")


@contextmanager
def budgeted() -> Iterator[None]:
    token = _budget.set(_Budget(time.thread_time() + _CPU_SECONDS, _CHARACTERS))
    try:
        yield
    finally:
        _budget.reset(token)


def spend(characters: int = 0) -> None:
    """Raises ValueError once the time or the characters have run out."""
    # Jinja works out what is constant as it compiles, before there is a budget.
    budget = _budget.get(None) or _Budget(float("inf"), _CHARACTERS)
    budget.characters -= characters
    if budget.characters < 0:
        raise ValueError("its result would be too large")
    if time.thread_time() > budget.until:
        raise ValueError("the lists that it goes through are too long")


def timed(items: Iterable[Any]) -> Iterator[Any]:
    for item in items:
        spend()
        yield item


def bounded(name: str, function: Callable[..., Any], *subject: object) -> Callable[..., Any]:
    """For one of `FILTERS` or `METHODS`. Give a method its `subject`; a filter gets that as an argument."""

    @wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        args = tuple(list(each) if isinstance(each, Iterator) else each for each in args)
        given = args[1:] if hasattr(function, "jinja_pass_arg") else args  # Jinja's own context may come first
        spend((METHODS if subject else FILTERS)[name](*subject, *given, **kwargs))
        return function(*args, **kwargs)

    return checked


def power(base: object, exponent: object) -> int:
    """Multiplying whole numbers costs about the square of their length."""
    if isinstance(base, int) and isinstance(exponent, int) and abs(base) > 1 and exponent > 0:
        return (base.bit_length() * exponent // 20) ** 2
    return 0


def printf(text: object, *values: object, **named: object) -> int:
    fields = _PRINTF_FIELD.findall(str(text))
    if any("(" in key for key, _ in fields):
        raise ValueError("a key in this format holds a bracket")
    return _formatted([width for _, width in fields], "*", (values, named))


def _braces(text: str, *values: object, **named: object) -> int:
    return _formatted(
        [spec or "" for _, name, spec, _ in Formatter().parse(text) if name is not None], "{", (values, named)
    )


def _formatted(specs: list[str], from_a_value: str, values: object) -> int:
    written = str(values)
    widths = " ".join(specs) + (f" {written}" if any(from_a_value in spec for spec in specs) else "")
    return len(specs) * len(written) + sum(int(digits.lstrip("0")[:12] or 0) for digits in re.findall(r"\d+", widths))


def _width(value: object) -> int:
    return abs(value) if isinstance(value, int) else len(str(value))


def _padded(_: object, width: object = 80, *__: object) -> int:
    return _width(width)


def _joined(items: Iterable[Any], d: object = "", attribute: object = None) -> int:
    return sum(len(str(item)) + len(str(d)) for item in timed(items))


def _replaced(text: object, old: object, new: object, count: object = None) -> int:
    return str(text).count(str(old)) * len(str(new))


def _wrapped(
    text: str, width: int = 79, break_long_words: bool = True, wrapstring: str | None = None, **_: object
) -> int:
    longest_word = max(map(len, text.split()), default=0)  # which is copied for each line that is cut from it
    return (longest_word**2 // 100 + len(text) * len(wrapstring or " ")) // max(width, 1)


# How much each can build, for those that can give far more than they were given.
FILTERS: dict[str, Callable[..., int]] = {
    "batch": lambda _, linecount, fill_with=None: 0 if fill_with is None else 8 * _width(linecount),
    "center": _padded,
    "format": printf,
    "indent": lambda text, width=4, *_, **__: len(str(text).splitlines() or " ") * _width(width),
    "join": _joined,
    "replace": _replaced,
    "round": lambda _, precision=0, method=None: power(10, _width(precision)),
    "slice": lambda _, slices, fill_with=None: 60 * _width(slices),
    "tojson": lambda value, indent=0: (1 + len(str(value))) * _width(indent or 0),
    "wordwrap": _wrapped,
}
METHODS: dict[str, Callable[..., int]] = {
    **dict.fromkeys(("center", "ljust", "rjust", "zfill"), _padded),
    **dict.fromkeys(("format", "format_map"), _braces),
    "expandtabs": lambda text, tabsize=8: text.count("\t") * _width(tabsize),
    "join": lambda between, items: _joined(items, between),
    "replace": _replaced,
    "to_bytes": lambda _, length=1, *__, **___: _width(length),
    "translate": lambda text, table: len(text) * max(map(_width, map(str, table)), default=1),
}
