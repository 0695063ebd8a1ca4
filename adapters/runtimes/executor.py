"""Executor, in its Convex version. It lists what is pending, and never says how the rest ended."""

from collections.abc import AsyncIterator
from datetime import UTC, datetime
from typing import Any

import aiohttp

from adapters.runtimes.api import Api, ApiResponse
from adapters.runtimes.base import BaseConnector, Json, as_id, as_text, find_row, retry_if_malformed, translate_rows
from bot.config.runtimes import ExecutorSettings
from bot.core.ports import BadCredentials, MayHaveHappened, RetryLater
from bot.core.runtime_port import Gate, Gone
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.source import Source
from bot.domain.approvals.votes import Status
from bot.domain.deliveries.delivery import quoting
from bot.domain.lifecycle.runtime_endings import Outcome

_MOST_LISTED = 500
_TASK_ENDINGS = {"timed_out": Status.EXPIRED, "denied": Status.CANCELLED, "failed": Status.CANCELLED, "completed": None}


class Executor(BaseConnector):
    def __init__(self, session: aiohttp.ClientSession, settings: ExecutorSettings) -> None:
        self._api = Api(session, settings.url, {"Authorization": f"Bearer {settings.api_key}"})
        self._workspace = settings.workspace_id

    async def pending(self) -> AsyncIterator[Gate]:
        for gate in translate_rows(await self._list(), _gate):
            yield gate

    async def read(self, source: Source) -> Outcome | None:
        rows = await self._list()
        with retry_if_malformed():
            if row := find_row(source.key, rows):
                task_status = (row.get("task") or {}).get("status")
                return Outcome(_TASK_ENDINGS[task_status]) if task_status in _TASK_ENDINGS else None
            # There is no call for one approval. The list is one snapshot, so it is whole unless it is full.
            return Outcome(None) if len(rows) < _MOST_LISTED else None

    async def send(self, source: Source, approval: Approval, note: str) -> None:
        decision = "approved" if approval.status is Status.APPROVED else "denied"
        # No reviewerId: any but the token's own account is refused.
        body = self._call_body("executor:resolveApproval", approvalId=source.key, decision=decision, reason=note)
        reply = await self._api.write("/api/mutation", body=body)
        if _returned_value(reply) is None:
            raise Gone("it no longer waits for this")

    async def _list(self) -> list[Any]:
        reply = await self._api.read("/api/query", body=self._call_body("workspace:listPendingApprovals"))
        rows = _returned_value(reply)
        if not isinstance(rows, list):
            raise RetryLater("the answer is not a list")
        return rows

    def _call_body(self, function: str, **arguments: str) -> Json:
        """Return the body of a request that calls a Convex function in our workspace."""
        return {"path": function, "args": {"workspaceId": self._workspace, **arguments}, "format": "json"}


def _returned_value(reply: ApiResponse) -> Any:
    """Return what a Convex function returned.

    A function that throws is rolled back, and answers 200 or 560 with the error in the body.
    """
    match reply.json:
        case {"status": "success", "value": value}:
            return value
        case {"status": "error", "errorMessage": _}:
            # Convex has no error codes, and Executor's functions throw for little but sign-in and role.
            raise BadCredentials(quoting("the function failed", reply.answer.error_text))
    raise MayHaveHappened(f"the answer was not understood: {reply.answer.refusal}")


def _gate(row: Json) -> Gate | None:
    task = row.get("task") or {}
    if row.get("status", "pending") != "pending" or task.get("status") in _TASK_ENDINGS:
        return None
    tool = as_id(row["toolPath"])
    task_id = as_id(row["taskId"])
    request = {
        "title": f"Call {tool}",
        "reason": f"Task {task_id} is {task.get('status', 'waiting')} on {task.get('runtimeId', 'Executor')}.",
        "action": tool,
        "agent": as_text(task.get("runtimeId")),
        "payload": row.get("input"),
        "run": {"id": task_id, "source": "executor"},
    }
    return Gate(as_id(row["id"]), request, deadline=_deadline(task))


def _deadline(task: Json) -> datetime | None:
    """Return when the task times out, if that is known. Its clock runs on while it waits for approval."""
    began_ms = task.get("startedAt") or task.get("createdAt")
    timeout_ms = task.get("timeoutMs")
    if not began_ms or not timeout_ms:
        return None
    try:
        return datetime.fromtimestamp((began_ms + timeout_ms) / 1000, UTC)
    except (TypeError, ValueError, OverflowError, OSError):
        return None
