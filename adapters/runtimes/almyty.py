"""almyty. It lists the newest 200 pending approvals, and does not enforce its own deadlines."""

from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

import aiohttp

from adapters.runtimes.api import Api
from adapters.runtimes.base import BaseConnector, Json, deleted, gates, identifier, moment, text, understanding
from bot.config.runtimes import AlmytySettings
from bot.core.ports import BadCredentials, Failure, RetryLater
from bot.core.runtime_port import Gate
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.source import Source
from bot.domain.approvals.votes import Status
from bot.domain.lifecycle.runtime_endings import Outcome

_RUNS_PER_POLL = 5
_RUN_ENDINGS = {"cancelled": Status.CANCELLED, "failed": Status.CANCELLED, "timeout": Status.EXPIRED, "completed": None}


class Almyty(BaseConnector):
    def __init__(self, session: aiohttp.ClientSession, settings: AlmytySettings) -> None:
        organization = {"X-Organization-Id": settings.organization_id} if settings.organization_id else {}
        headers = {"Authorization": f"Bearer {settings.api_key}"} | organization
        self._api = Api(session, settings.url, headers, per_minute=100)
        self._run_ended: dict[str, bool] = {}  # by listed approval, the longest unchecked first

    async def pending(self) -> AsyncIterator[Gate]:
        """Cancelling a run leaves its approval pending, so each poll reads a few of the runs: the unread first."""
        listed = {gate.key: gate for gate in gates(await self._list(), _gate)}
        self._run_ended = {key: ended for key, ended in self._run_ended.items() if key in listed}
        turns = [key for key in listed if key not in self._run_ended] + [k for k, e in self._run_ended.items() if not e]
        for key in turns[:_RUNS_PER_POLL]:
            self._run_ended.pop(key, None)
            self._run_ended[key], request = False, listed[key].request
            with suppress(Failure):  # it is read again before any decision is sent
                self._run_ended[key] = bool(await self._read_run(request["agent"], (request["run"] or {}).get("id")))
        for key, gate in listed.items():
            if not self._run_ended.get(key):
                yield gate

    async def read(self, source: Source) -> Outcome | None:
        reply = await self._api.read("/approvals/{}", source.key)
        with understanding():
            if reply.status == 404 and reply.json["error"]:
                return deleted(source.key, await self._list())
            row = reply.data()["data"]
            if row["status"] == "pending":
                return await self._read_run(text(row.get("agentId")), text(row.get("runId")))
            return Outcome(Status(row["status"]), text(row.get("decidedBy")), text(row.get("decisionReason")))

    async def send(self, source: Source, approval: Approval, note: str) -> None:
        verb = "approve" if approval.status is Status.APPROVED else "reject"
        reply = await self._api.write("/approvals/{}/{}", source.key, verb, body={"decisionReason": note})
        # Under almyty's own quorum, our key is one vote.
        counted = reply.status == 400 and "caller has already approved" in str(reply.json)
        if counted or _still_pending(reply.accepted()):
            raise RetryLater("it has counted this approval, and waits for more of its own")

    async def _read_run(self, agent: str | None, run: str | None) -> Outcome | None:
        """None unless it is known to have ended. A key may decide for agents whose runs it may not read."""
        try:
            reply = await self._api.read("/agents/{}/runs/{}", agent, str(run)) if agent and run else None
        except BadCredentials:
            return None
        match reply and reply.json:
            case {"data": {"status": str(status)}} if status in _RUN_ENDINGS:
                return Outcome(_RUN_ENDINGS[status])
        return None

    async def _list(self) -> Any:
        with understanding():
            return (await self._api.read("/approvals")).data()["data"]


def _still_pending(answer: object) -> bool:
    match answer:
        case {"data": {"status": "pending"}}:
            return True
    return False


def _gate(row: Json) -> Gate | None:
    if row["status"] != "pending":
        return None
    key, for_team = identifier(row["id"]), row.get("visibility") == "team"
    request = {
        "title": text(row.get("reason")) or f"Approval {key}",
        "agent": text(row.get("agentId")),
        "payload": row.get("payload"),
        "run": {"id": row["runId"], "step": text(row.get("toolCallId")), "source": "almyty"}
        if row.get("runId")
        else None,
        "visibility": "org" if row.get("visibility") == "org" else "team",
    }
    assignees = (f"team:{row['teamId']}",) if for_team and row.get("teamId") else ()
    return Gate(key, request, assignees=assignees, deadline=moment(row.get("expiresAt")))
