"""The keywords of a request. Sayso checks them, so one that a later server adds passes straight through."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import TypedDict


class Options(TypedDict, total=False):
    """What is left to the caller when an integration describes the step."""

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


class StepFields(Options, total=False):
    action: str | None
    run: Mapping[str, str | None] | None


class Fields(StepFields, total=False):
    id: str | None
    payload: object
    payload_hash: str | None
    editable: Sequence[str] | None
    form: Mapping[str, object] | None
    capability: str | None
    tool_method: str | None
    tool_url: str | None
