"""Refusals. Each has a stable code, and a message that says what to change."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from itertools import islice
from typing import ClassVar

_COMPARED = 32  # characters


class SaysoError(Exception):
    code: ClassVar[str]


class BadRequest(SaysoError):
    code = "BAD_REQUEST"

    def __init__(self, field: str, reason: str) -> None:
        super().__init__(f"{field}: {reason}")
        self.field = field
        self.reason = reason


class BadInputs(BadRequest):
    """All that is wrong with a yes's edits and values, so that a form can mark each."""

    def __init__(self, reasons: Mapping[str, str]) -> None:
        super().__init__(*next(iter(reasons.items())))
        self.args = ("; ".join(f"{name}: {reason}" for name, reason in islice(reasons.items(), 20)),)
        self.reasons = reasons


class Unauthorized(SaysoError):
    code = "UNAUTHORIZED"


class Forbidden(SaysoError):
    code = "FORBIDDEN"


class NotFound(SaysoError):
    code = "NOT_FOUND"


class RunNotFound(NotFound):
    code = "RUN_NOT_FOUND"


class Conflict(SaysoError):
    code = "CONFLICT"


class Outdated(Conflict):
    """A yes to something other than what the approval now is."""


class GrantUnavailable(SaysoError):
    code = "GRANT_UNAVAILABLE"


class TooLarge(SaysoError):
    code = "TOO_LARGE"


class TooSlow(SaysoError):
    code = "REQUEST_TIMEOUT"


class Unreadable(SaysoError):
    code = "INTERNAL"

    def __init__(self, uid: str) -> None:
        super().__init__(f"The stored approval {uid} cannot be read. Ask the operator to restore it from a backup.")


class RateLimited(SaysoError):
    code = "RATE_LIMIT_EXCEEDED"

    def __init__(self, message: str, retry_after: int) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class Unavailable(SaysoError):
    """The database or a look-up did not answer. Trying again may work."""

    code = "UNAVAILABLE"
    retry_after = 1  # seconds


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the near matches, or else what there is."""
    names = sorted(each[:100] for each in islice(known, 500))
    # A caller may have chosen them all, and comparing two costs up to the cube of their length.
    start, starts = name[:_COMPARED], {each[:_COMPARED]: each for each in names}
    letters = set(start)
    likeliest = sorted(starts, key=lambda each: len(letters.symmetric_difference(each)))[:20]
    if near := get_close_matches(start, likeliest):
        nearest = get_close_matches(start, near, cutoff=0.8) or near
        return f"Did you mean {' or '.join(starts[each] for each in nearest)}?"
    if not names:
        return "There are none."
    return f"Choose from: {', '.join(names[:12])}{', …' if len(names) > 12 else ''}."
