"""Ask a person, through Sayso, before a risky step runs. Modules that start with an underscore are private."""

from sayso_client._approval import Approval
from sayso_client._callbacks import Callback, verify_callback
from sayso_client._clients import AsyncSayso, Sayso
from sayso_client._decorator import requires_approval
from sayso_client._errors import (
    AlreadyResolved,
    ApiError,
    BadAnswer,
    BadCallback,
    BadPayload,
    BadRequest,
    Cancelled,
    Conflict,
    Expired,
    Forbidden,
    GrantUnavailable,
    NotApproved,
    NotConfigured,
    NotFound,
    RateLimitExceeded,
    Rejected,
    RunNotFound,
    SaysoError,
    TooLarge,
    Unauthorized,
    Unavailable,
    Unreachable,
)
from sayso_client._questions import Question

__all__ = [
    "AlreadyResolved",
    "ApiError",
    "Approval",
    "AsyncSayso",
    "BadAnswer",
    "BadCallback",
    "BadPayload",
    "BadRequest",
    "Callback",
    "Cancelled",
    "Conflict",
    "Expired",
    "Forbidden",
    "GrantUnavailable",
    "NotApproved",
    "NotConfigured",
    "NotFound",
    "Question",
    "RateLimitExceeded",
    "Rejected",
    "RunNotFound",
    "Sayso",
    "SaysoError",
    "TooLarge",
    "Unauthorized",
    "Unavailable",
    "Unreachable",
    "requires_approval",
    "verify_callback",
]
