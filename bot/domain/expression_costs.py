"""Bounds on what an expression may cost. The operator writes it, and a caller chooses the values that it works on."""

import re
import time
from collections.abc import Callable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any

_CPU_SECONDS = 2.0
_LONGEST_RESULT = 5_000_000
_WIDEST = 1000
# The filters and methods that can give far more than they were given: by a number, or by a text.
_BY_NUMBER = {
    *("batch", "center", "expandtabs", "indent", "ljust", "rjust", "round", "slice"),
    *("to_bytes", "tojson", "wordwrap", "zfill"),
}
GROWING = _BY_NUMBER | {"format", "join", "replace"}
_WIDE_FIELD = re.compile(r"%(\([^()]*\))?[-+ #.\d]{0,12}(\*|\d{4})|\{[^{}]*(\{|:[^{}]{0,12}\d{4})")

_deadline: ContextVar[float] = ContextVar("deadline", default=float("inf"))


@contextmanager
def timed() -> Iterator[None]:
    token = _deadline.set(time.thread_time() + _CPU_SECONDS)
    try:
        yield
    finally:
        _deadline.reset(token)


def check_time() -> None:
    if time.thread_time() > _deadline.get():
        raise ValueError("the lists that it goes through are too long")


def check_format(text: str) -> None:
    if text.count("%") + text.count("{") > 50 or _WIDE_FIELD.search(text.replace("{{", "")):
        raise ValueError("this format has too many fields, or one that is too wide")


def bounded(name: str, function: Callable[..., Any], *subject: object) -> Callable[..., Any]:
    """For one of `GROWING`. Give a method its `subject`; a filter gets that as an argument."""

    @wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        args = tuple(list(each) if isinstance(each, Iterator) else each for each in args)
        given = args[1:] if hasattr(function, "jinja_pass_arg") else args  # Jinja's own context may come first
        _check_growth(name, *subject, *given, *kwargs.values())
        return function(*args, **kwargs)

    return checked


def _check_growth(name: str, subject: object, *arguments: object) -> None:
    widths = [abs(each) for each in arguments if isinstance(each, int) and name in _BY_NUMBER]
    times = len(subject) if isinstance(subject, Sized) else 1
    each_time = max([*widths, *(len(each) for each in arguments if isinstance(each, Sized))], default=1)
    match name, subject, arguments:
        case "format", _, _:
            check_format(str(subject))
            times = 1
        case "replace", _, (old, new, *_):
            times, each_time = str(subject).count(str(old)), len(str(new))
    if times * each_time > _LONGEST_RESULT or max(widths, default=0) > _WIDEST:
        raise ValueError(f"the result of {name} would be too large")
