"""almyty. It lists the newest 200 pending approvals, and does not enforce its own deadlines."""

from collections.abc import AsyncIterator
from typing import Any

import aiohttp

from adapters.runtimes.api import Api
from adapters.runtimes.base import BaseConnector, Json, deleted, gates, identifier, moment, text, understanding
from bot.config.runtimes import AlmytySettings
from bot.core.ports import RetryLater
from bot.core.runtime_port import Gate
from bot.domain.approval import Approval, Source, Status
from bot.domain.sources import Outcome


class Almyty(BaseConnector):
    def __init__(self, session: aiohttp.ClientSession, settings: AlmytySettings) -> None:
        organization = {"X-Organization-Id": settings.organization_id} if settings.organization_id else {}
        headers = {"Authorization": f"Bearer {settings.api_key}"} | organization
        self._api = Api(session, settings.url, headers, per_minute=100)

    async def pending(self) -> AsyncIterator[Gate]:
        for gate in gates(await self._list(), _gate):
            yield gate

    async def read(self, source: Source) -> Outcome | None:
        reply = await self._api.read("/approvals/{}", source.key)
        with understanding():
            if reply.status == 404 and reply.json["error"]:
                return deleted(source.key, await self._list())
            row = reply.data()["data"]
            if row["status"] == "pending":
                return None
            return Outcome(Status(row["status"]), text(row.get("decidedBy")), text(row.get("decisionReason")))

    async def send(self, source: Source, approval: Approval, note: str) -> None:
        verb = "approve" if approval.status is Status.APPROVED else "reject"
        reply = await self._api.write("/approvals/{}/{}", source.key, verb, body={"decisionReason": note})
        # Under almyty's own quorum, our key is one vote.
        counted = reply.status == 400 and "caller has already approved" in str(reply.json)
        if counted or _still_pending(reply.accepted()):
            raise RetryLater("it has counted this approval, and waits for more of its own")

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
