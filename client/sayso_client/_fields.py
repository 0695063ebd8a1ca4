"""The keywords of a request. Only Sayso checks them, so a field that a later server adds passes straight through."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import TypedDict

from sayso_client._questions import Answerer


class Options(TypedDict, total=False):
    """The fields that are left to the caller when a framework integration describes the step."""

    reason: str | None
    requester: str | None
    agent: str | None
    assign_to: str | Sequence[str] | None
    quorum: int | None
    timeout: str | float | timedelta | None
    duration: str | float | timedelta | None
    visibility: str | None
    note: Mapping[str, int] | None
    context: object
    on_reject: str | None
    on_timeout: str | None
    callback_url: str | None
    links: Sequence[Mapping[str, str]] | None
    supersede_key: str | None
    on_question: Answerer | None  # it is not sent: it answers reviewers' questions during the wait


class StepFields(Options, total=False):
    """The fields that `requires_approval` takes. The payload comes from the function's arguments."""

    id: str | None
    action: str | None
    run: Mapping[str, str | None] | None


class Fields(StepFields, total=False):
    """The fields that `require`, `ask` and `request` take."""

    payload: object
    answers_questions: bool | None
    payload_hash: str | None
    editable: Sequence[str] | None
    form: Mapping[str, object] | None
    capability: str | None
    tool_method: str | None
    tool_url: str | None
