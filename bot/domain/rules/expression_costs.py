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

_CPU_SECONDS = 2.0  # that one evaluation may take
_CHARACTERS = 20_000_000  # that one evaluation may build
# `%%`, or the start of a field such as `%(name)-8.2f`. Group 1 is its key, and group 2 its flags, width and precision.
_PRINTF_FIELD = re.compile(r"%(?:%|(?:\(([^)]*)\))?([-+ #\d.*]*))")


@dataclass
class _Budget:
    deadline: float  # in the thread's CPU time
    characters: int  # that are left


_budget: ContextVar[_Budget] = ContextVar("budget")


@contextmanager
def budgeted() -> Iterator[None]:
    """Give one evaluation its budget of time and characters."""
    token = _budget.set(_Budget(time.thread_time() + _CPU_SECONDS, _CHARACTERS))
    try:
        yield
    finally:
        _budget.reset(token)


def spend(characters: int = 0) -> None:
    """Take characters from the budget. Raises ValueError once the time or the characters have run out."""
    # Jinja works out what is constant as it compiles, before there is a budget.
    budget = _budget.get(None) or _Budget(float("inf"), _CHARACTERS)
    budget.characters -= characters
    if budget.characters < 0:
        raise ValueError("its result would be too large")
    if time.thread_time() > budget.deadline:
        raise ValueError("the lists that it goes through are too long")


def timed(items: Iterable[Any]) -> Iterator[Any]:
    """Yield the items, checking the time limit before each."""
    for item in items:
        spend()
        yield item


def bounded(name: str, function: Callable[..., Any], *subject: object) -> Callable[..., Any]:
    """Wrap one of `FILTERS` or `METHODS`, so that its estimated cost is spent before it runs.

    For a method, pass the object that it is bound to as `subject`. A filter gets its subject as an argument.
    """
    estimate = METHODS[name] if subject else FILTERS[name]

    @wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        # The estimate would use up an iterator.
        args = tuple(list(each) if isinstance(each, Iterator) else each for each in args)
        given = args[1:] if hasattr(function, "jinja_pass_arg") else args  # Jinja's own context may come first
        spend(estimate(*subject, *given, **kwargs))
        return function(*args, **kwargs)

    return checked


def power(base: object, exponent: object) -> int:
    """Estimate the cost of `base ** exponent`. Multiplying whole numbers costs about the square of their length."""
    if isinstance(base, int) and isinstance(exponent, int) and abs(base) > 1 and exponent > 0:
        return (base.bit_length() * exponent // 20) ** 2
    return 0


def printf(text: object, *values: object, **named: object) -> int:
    """Estimate the length of `text % values`."""
    fields = _PRINTF_FIELD.findall(str(text))
    if any("(" in key for key, _ in fields):
        raise ValueError("a key in this format holds a bracket")
    return _formatted([width for _, width in fields], "*", (values, named))


def _braces(text: str, *values: object, **named: object) -> int:
    """Estimate the length of `text.format(…)`."""
    specs = [spec or "" for _, name, spec, _ in Formatter().parse(text) if name is not None]
    return _formatted(specs, "{", (values, named))


def _formatted(specs: list[str], width_marker: str, values: object) -> int:
    """Estimate the length of a format's result, as if every field held all the values and had its full width.

    A spec that holds `width_marker` takes its width from a value, so every number among the values then counts.
    """
    written = str(values)
    widths = re.findall(r"\d+", " ".join(specs))
    if any(width_marker in spec for spec in specs):
        widths += re.findall(r"\d+", written)
    return len(specs) * len(written) + sum(int(digits.lstrip("0")[:12] or 0) for digits in widths)


def _width(value: object) -> int:
    """Return the width that an argument asks for: a number's size, or a text's length."""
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


# The filters and methods that can return far more than they were given, each with an estimate of how much. An
# estimate takes the same arguments as what it estimates, under the same names.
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
