"""Executor, in its Convex version. It lists what is pending, and never says how the rest ended."""

from collections.abc import AsyncIterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import aiohttp

from adapters.runtimes.api import Api, ApiResponse
from adapters.runtimes.base import BaseConnector, Json, gates, identifier, text, understanding
from bot.config.runtimes import ExecutorSettings
from bot.core.ports import BadCredentials, MayHaveHappened, RetryLater
from bot.core.runtime_port import Gate, Gone
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.source import Source
from bot.domain.approvals.votes import Status
from bot.domain.deliveries.delivery import quoting
from bot.domain.lifecycle.runtime_endings import Outcome

_CAP = 500
_TASK_ENDINGS = {"timed_out": Status.EXPIRED, "denied": Status.CANCELLED, "failed": Status.CANCELLED, "completed": None}


class Executor(BaseConnector):
    def __init__(self, session: aiohttp.ClientSession, settings: ExecutorSettings) -> None:
        self._api = Api(session, settings.url, {"Authorization": f"Bearer {settings.api_key}"})
        self._workspace = settings.workspace_id

    async def pending(self) -> AsyncIterator[Gate]:
        for gate in gates(await self._list(), _gate):
            yield gate

    async def read(self, source: Source) -> Outcome | None:
        rows = await self._list()
        with understanding():
            row = next((row for row in rows if isinstance(row, dict) and row.get("id") == source.key), None)
            if row:
                task = (row.get("task") or {}).get("status")
                return Outcome(_TASK_ENDINGS[task]) if task in _TASK_ENDINGS else None
            # There is no call for one approval. The list is one snapshot, so it is whole unless it is full.
            return Outcome(None) if len(rows) < _CAP else None

    async def send(self, source: Source, approval: Approval, note: str) -> None:
        decision = "approved" if approval.status is Status.APPROVED else "denied"
        # No reviewerId: any but the token's own account is refused.
        call = self._call("executor:resolveApproval", approvalId=source.key, decision=decision, reason=note)
        if _value(await self._api.write("/api/mutation", body=call)) is None:
            raise Gone("it no longer waits for this")

    async def _list(self) -> list[Any]:
        rows = _value(await self._api.read("/api/query", body=self._call("workspace:listPendingApprovals")))
        if not isinstance(rows, list):
            raise RetryLater("the answer is not a list")
        return rows

    def _call(self, function: str, **arguments: str) -> Json:
        return {"path": function, "args": {"workspaceId": self._workspace, **arguments}, "format": "json"}


def _value(reply: ApiResponse) -> Any:
    """A function that throws is rolled back, and answers 200 or 560 with the error in the body."""
    match reply.json:
        case {"status": "success", "value": value}:
            return value
        case {"status": "error", "errorMessage": _}:
            # Convex has no error codes, and Executor's functions throw for little but sign-in and role.
            raise BadCredentials(quoting("the function failed", reply.answer.words))
    raise MayHaveHappened(f"the answer was not understood: {reply.answer.refusal}")


def _gate(row: Json) -> Gate | None:
    task = row.get("task") or {}
    if row.get("status", "pending") != "pending" or task.get("status") in _TASK_ENDINGS:
        return None
    tool, task_id = identifier(row["toolPath"]), identifier(row["taskId"])
    request = {
        "title": f"Call {tool}",
        "reason": f"Task {task_id} is {task.get('status', 'waiting')} on {task.get('runtimeId', 'Executor')}.",
        "action": tool,
        "agent": text(task.get("runtimeId")),
        "payload": row.get("input"),
        "run": {"id": task_id, "source": "executor"},
    }
    return Gate(identifier(row["id"]), request, deadline=_deadline(task))


def _deadline(task: Json) -> datetime | None:
    """A task's clock runs on while it waits for approval."""
    began, timeout = task.get("startedAt") or task.get("createdAt"), task.get("timeoutMs")
    with suppress(TypeError, ValueError, OverflowError, OSError):
        return datetime.fromtimestamp((began + timeout) / 1000, UTC) if began and timeout else None
    return None
