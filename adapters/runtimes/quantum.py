"""Quantum Elixir Orchestration. It pushes each gate, and takes a decision by execution."""

import hmac
from collections.abc import Mapping
from typing import Any

import aiohttp

from adapters.runtimes.api import Api
from adapters.runtimes.base import (
    MALFORMED,
    BaseConnector,
    Json,
    as_id,
    as_names,
    as_text,
    require_match,
    retry_if_malformed,
)
from bot.config.runtimes import QuantumSettings
from bot.core.ports import RetryLater
from bot.core.runtime_port import Gate, RunEnded
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.source import Source
from bot.domain.approvals.votes import Status
from bot.domain.common.errors import BadRequest
from bot.domain.lifecycle.runtime_endings import Outcome
from bot.schemas.bodies import parse_json

_SHORTEST_NOTE = 20
_DECISIONS = {"approve": Status.APPROVED, "reject": Status.REJECTED}
_FAILURE_REASONS = {"approval timeout": Status.EXPIRED, "rejected by approver": Status.REJECTED}


class Quantum(BaseConnector):
    lists = False  # Quantum has no event for a decision either, so polling reads each open gate

    def __init__(self, session: aiohttp.ClientSession, settings: QuantumSettings) -> None:
        self._api = Api(session, settings.url, {"Authorization": f"Bearer {settings.api_key}"})
        self._settings = settings
        self.rejects_on_timeout = settings.reject_on_timeout

    def receive(self, body: bytes, headers: Mapping[str, str]) -> Gate | RunEnded | None:
        # The timestamp is not signed. A replay is harmless, since it names a gate that we already have.
        signature = hmac.new(self._settings.webhook_secret.encode(), body, "sha256").hexdigest()
        require_match(headers.get(self._settings.header, ""), f"sha256={signature}")
        try:
            return _translate_event(parse_json(body))
        except MALFORMED:
            raise BadRequest("data", "send a Quantum event, with its executionId and stepId") from None

    async def check(self) -> None:
        await self._api.read("/api/executions/{}", "sayso-doctor")  # a 404 means that the key was accepted

    async def read(self, source: Source) -> Outcome | None:
        # A 404 proves nothing: a `url` without its prefix gives one too, and no listing would show that up.
        answer = (await self._api.read("/api/executions/{}", source.address["execution"])).data()
        with retry_if_malformed():
            return _step_outcome(answer["data"]["execution"], source.address["step"])

    async def send(self, source: Source, approval: Approval, note: str) -> None:
        body = {"decision": "approve" if approval.status is Status.APPROVED else "reject", "notes": note}
        reply = await self._api.write("/api/executions/{}/approve", source.address["execution"], body=body)
        reply.accepted()


def _translate_event(event: Any) -> Gate | RunEnded | None:
    data = event.get("data")
    match event.get("event"):
        case "workflow.human_approval_pending":
            return _gate(data)
        case "workflow.execution.cancelled":
            outcome = Outcome(Status.CANCELLED, as_text(data.get("actorUserId")), as_text(data.get("reason")))
        case "workflow.execution.failed":
            outcome = Outcome(_status_of_failure(data.get("errorMessage")))
        case "workflow.execution.completed":
            outcome = Outcome(None)  # a rejection can complete a workflow too
        case _:
            return None
    return RunEnded(as_id(data["executionId"]), outcome)


def _step_outcome(execution: Json, step_id: str) -> Outcome | None:
    """Return how a step of an execution ended, or None if it waits and a decision would fall on it."""
    steps_by_id = {step.get("id"): step for step in execution["steps"]}
    step = steps_by_id[step_id]
    output = step.get("output") or {}
    if status := _DECISIONS.get(output.get("decision", "")):
        return Outcome(status, as_text(output.get("actorUserId")), as_text(output.get("notes")))
    statuses = (step["status"], execution["status"])
    if "cancelled" in statuses:
        return Outcome(Status.CANCELLED)
    if set(statuses) & {"succeeded", "failed"}:
        return Outcome(_status_of_failure(execution.get("failureReason")), inferred=True)
    waiting = [each for each in execution["steps"] if each.get("status") == "awaiting_approval"]
    if waiting != [step]:  # a decision names only the execution, so it could fall on another step
        raise RetryLater("this is not the only step of its execution that waits; decide it in Quantum")
    return None


def _gate(data: Json) -> Gate:
    execution = as_id(data["executionId"])
    step = as_id(data["stepId"])
    request = {
        "title": as_text(data.get("actionLabel")) or f"Approve step {step} of execution {execution}",
        "action": as_text(data.get("workflowSlug")),
        "payload": data.get("data"),
        "run": {"id": execution, "step": step, "source": "quantum"},
        "note": {"min_length": _SHORTEST_NOTE},
    }
    address = {"execution": execution, "step": step}
    return Gate(f"{execution}:{step}", request, address, as_names(data.get("assignTo")))


def _status_of_failure(reason: object) -> Status | None:
    """Return how a gate ended, if the reason for its execution's failure says so."""
    return _FAILURE_REASONS.get(str(reason))
