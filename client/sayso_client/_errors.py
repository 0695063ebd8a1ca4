"""Every reason why a step may not run.

A task queue sends an exception as its class and its `args`, and writes its `repr` to a log. So the `args` of each are
plain JSON from which its class can build it again, and hold no payload. Pickle and `copy` keep every attribute.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from sayso_client._approval import Approval, describe_outcome, outline_of, read_approval


class SaysoError(Exception):
    """The base of every exception that this package defines."""


class NotConfigured(SaysoError):
    """The address, the key, the proxy, the authorities or the callback secret is missing or unusable."""


class BadPayload(SaysoError):
    """A value cannot be shown to a reviewer as it is."""


class Unreachable(SaysoError):
    """Sayso did not answer, however often it was tried."""


class BadAnswer(SaysoError):
    """Something answered, but not as Sayso does."""


class BadCallback(SaysoError):
    """A callback is unsigned, forged, stale or malformed."""


class NotApproved(SaysoError):
    """The approval ended without a yes. Raised as itself for a status that this release does not know."""

    def __init__(self, approval: Approval | Mapping[str, Any] | str) -> None:
        """Takes the approval, or what is left of it in the `args` of an exception that was sent as JSON."""
        if isinstance(approval, str):  # all that a task queue could store of an earlier release's exception
            unknown = {"id": "", "title": "", "expires_at": "1970-01-01T00:00:00Z"}
            approval = unknown | {"status": "not approved", "decision": {"note": approval}}
        if isinstance(approval, Mapping):
            approval = read_approval(approval)
        super().__init__(outline_of(approval))
        self.approval = approval

    def __str__(self) -> str:
        return describe_outcome(self.approval)


class Rejected(NotApproved):
    """A reviewer, or one of the operator's rules, said no."""


class Expired(NotApproved):
    """Nobody decided in time."""


class Cancelled(NotApproved):
    """The request was withdrawn, or replaced by a newer one."""


class ApiError(SaysoError):
    """Sayso refused a call. Raised as itself for a code that this release does not know."""

    def __init__(self, status: int, problem: Mapping[str, Any]) -> None:
        super().__init__(status, _outline_of_problem(problem))
        self.status = status
        self.problem = problem
        self.code: str = problem["code"]
        self.detail: str = problem["detail"]

    def __str__(self) -> str:
        return f"{self.code}: {self.detail}"


def _outline_of_problem(problem: Mapping[str, Any]) -> dict[str, Any]:
    """Return a problem's texts and whole numbers, and the outline of the approval in it, if there is one."""
    outline: dict[str, Any] = {name: value for name, value in problem.items() if isinstance(value, str | int | None)}
    with suppress(ValueError):
        outline["approval"] = outline_of(read_approval(problem.get("approval")))
    return outline


class BadRequest(ApiError):
    """The request is invalid. `problem["field"]` names the field at fault."""


class Unauthorized(ApiError):
    """The key is wrong or revoked."""


class Forbidden(ApiError):
    """The key may not make this call."""


class NotFound(ApiError):
    """The approval does not exist, or this key may not see it."""


class RunNotFound(NotFound):
    """The run does not exist, or this key may not see it."""


class AlreadyResolved(ApiError):
    """The approval has already ended. `problem["approval"]` says how."""


class Conflict(ApiError):
    """The id belongs to a different request."""


class GrantUnavailable(ApiError):
    """The grant was already used, has ended, or was for another payload."""


class TooLarge(ApiError):
    """The request is over the server's limit."""


class RateLimitExceeded(ApiError):
    """The key stayed over its limit for as long as the client would retry."""


class Unavailable(ApiError):
    """Sayso stayed unable to work for as long as the client would retry."""


ERROR_BY_STATUS: dict[str, type[NotApproved]] = {"rejected": Rejected, "expired": Expired, "cancelled": Cancelled}
ERROR_BY_CODE: dict[str, type[ApiError]] = {
    "BAD_REQUEST": BadRequest,
    "UNAUTHORIZED": Unauthorized,
    "FORBIDDEN": Forbidden,
    "NOT_FOUND": NotFound,
    "RUN_NOT_FOUND": RunNotFound,
    "ALREADY_RESOLVED": AlreadyResolved,
    "CONFLICT": Conflict,
    "GRANT_UNAVAILABLE": GrantUnavailable,
    "TOO_LARGE": TooLarge,
    "RATE_LIMIT_EXCEEDED": RateLimitExceeded,
    "UNAVAILABLE": Unavailable,
}
