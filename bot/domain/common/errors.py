"""Refusals. Each has a stable code, and a message that says what to change."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from itertools import islice
from typing import ClassVar

_CHARACTERS_COMPARED = 32  # of each name, in looking for a near match
_MOST_LISTED = 12  # names in a suggestion


class SaysoError(Exception):
    code: ClassVar[str]


class BadRequest(SaysoError):
    code = "BAD_REQUEST"

    def __init__(self, field: str, reason: str) -> None:
        super().__init__(f"{field}: {reason}")
        self.field = field
        self.reason = reason


class BadInputs(BadRequest):
    """Everything that is wrong with a vote's edits and form values, so that a form can mark each input."""

    def __init__(self, reasons: Mapping[str, str]) -> None:
        first_field, first_reason = next(iter(reasons.items()))
        super().__init__(first_field, first_reason)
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
    """The approval has changed since the voter saw it."""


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
    """Return a sentence that offers the known names nearest to a mistaken name, or else lists the known names."""
    names = sorted(each[:100] for each in islice(known, 500))
    if not names:
        return "There are none."
    if nearest := _nearest_names(name, names):
        return f"Did you mean {' or '.join(nearest)}?"
    more = ", …" if len(names) > _MOST_LISTED else ""
    return f"Choose from: {', '.join(names[:_MOST_LISTED])}{more}."


def _nearest_names(name: str, names: Iterable[str]) -> list[str]:
    """Return up to three of `names` that resemble `name`.

    A caller may have chosen all the names, and comparing two costs up to the cube of their length. So only prefixes
    are compared, and only the twenty that have most nearly the same letters.
    """
    prefix = name[:_CHARACTERS_COMPARED]
    names_by_prefix = {each[:_CHARACTERS_COMPARED]: each for each in names}
    letters = set(prefix)
    likeliest = sorted(names_by_prefix, key=lambda each: len(letters.symmetric_difference(each)))[:20]
    near = get_close_matches(prefix, likeliest)
    very_near = get_close_matches(prefix, near, cutoff=0.8)
    return [names_by_prefix[each] for each in very_near or near]
