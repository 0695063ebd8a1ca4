"""Quantum Elixir Orchestration. It pushes each gate, and takes a decision by execution."""

import hmac
from collections.abc import Mapping

import aiohttp

from adapters.runtimes.api import Api
from adapters.runtimes.base import (
    MALFORMED,
    BaseConnector,
    Json,
    identifier,
    names,
    require_match,
    text,
    understanding,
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


class Quantum(BaseConnector):
    lists = False  # and it has no event for a decision, so each open gate is read in turn

    def __init__(self, session: aiohttp.ClientSession, settings: QuantumSettings) -> None:
        self._api = Api(session, settings.url, {"Authorization": f"Bearer {settings.api_key}"})
        self._settings = settings
        self.rejects_on_timeout = settings.reject_on_timeout

    def receive(self, body: bytes, headers: Mapping[str, str]) -> Gate | RunEnded | None:
        # The timestamp is not signed. A replay is harmless, since it names a gate that we already have.
        signature = hmac.new(self._settings.webhook_secret.encode(), body, "sha256").hexdigest()
        require_match(headers.get(self._settings.header, ""), f"sha256={signature}")
        try:
            event = parse_json(body)
            name, data = event.get("event"), event.get("data")
            if name == "workflow.human_approval_pending":
                return _gate(data)
            if name == "workflow.execution.cancelled":
                outcome = Outcome(Status.CANCELLED, text(data.get("actorUserId")), text(data.get("reason")))
            elif name == "workflow.execution.failed":
                outcome = Outcome(_failure(data.get("errorMessage")))
            elif name == "workflow.execution.completed":
                outcome = Outcome(None)  # a rejection can complete a workflow too
            else:
                return None
            return RunEnded(identifier(data["executionId"]), outcome)
        except MALFORMED:
            raise BadRequest("data", "send a Quantum event, with its executionId and stepId") from None

    async def check(self) -> None:
        await self._api.read("/api/executions/{}", "sayso-doctor")  # a 404 means that the key got past the door

    async def read(self, source: Source) -> Outcome | None:
        # A 404 proves nothing: a `url` without its prefix gives one too, and no listing would show that up.
        answer = (await self._api.read("/api/executions/{}", source.address["execution"])).data()
        with understanding():
            execution = answer["data"]["execution"]
            step = {step.get("id"): step for step in execution["steps"]}[source.address["step"]]
            output = step.get("output") or {}
            if status := _DECISIONS.get(output.get("decision", "")):
                return Outcome(status, text(output.get("actorUserId")), text(output.get("notes")))
            if "cancelled" in (step["status"], execution["status"]):
                return Outcome(Status.CANCELLED)
            if {step["status"], execution["status"]} & {"succeeded", "failed"}:
                return Outcome(_failure(execution.get("failureReason")), inferred=True)
            waiting = [each for each in execution["steps"] if each.get("status") == "awaiting_approval"]
            if waiting != [step]:  # a decision names only the execution, so it could fall on another step
                raise RetryLater("this is not the only step of its execution that waits; decide it in Quantum")
            return None

    async def send(self, source: Source, approval: Approval, note: str) -> None:
        body = {"decision": "approve" if approval.status is Status.APPROVED else "reject", "notes": note}
        (await self._api.write("/api/executions/{}/approve", source.address["execution"], body=body)).accepted()


def _gate(data: Json) -> Gate:
    execution, step = identifier(data["executionId"]), identifier(data["stepId"])
    request = {
        "title": text(data.get("actionLabel")) or f"Approve step {step} of execution {execution}",
        "action": text(data.get("workflowSlug")),
        "payload": data.get("data"),
        "run": {"id": execution, "step": step, "source": "quantum"},
        "note": {"min_length": _SHORTEST_NOTE},
    }
    return Gate(f"{execution}:{step}", request, {"execution": execution, "step": step}, names(data.get("assignTo")))


def _failure(reason: object) -> Status | None:
    return {"approval timeout": Status.EXPIRED, "rejected by approver": Status.REJECTED}.get(str(reason))
