"""almyty. It lists the newest 200 pending approvals, and does not enforce its own deadlines."""

from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

import aiohttp

from adapters.runtimes.api import Api
from adapters.runtimes.base import (
    BaseConnector,
    Json,
    as_datetime,
    as_id,
    as_text,
    outcome_after_404,
    retry_if_malformed,
    translate_rows,
)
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
        headers = {"Authorization": f"Bearer {settings.api_key}"}
        if settings.organization_id:
            headers["X-Organization-Id"] = settings.organization_id
        self._api = Api(session, settings.url, headers, per_minute=100)
        self._run_ended: dict[str, bool] = {}  # by the key of a listed gate, the longest unchecked first

    async def pending(self) -> AsyncIterator[Gate]:
        """Yield the listed gates, except those whose run is known to have ended: almyty leaves them pending."""
        listed = {gate.key: gate for gate in translate_rows(await self._list(), _gate)}
        await self._check_some_runs(listed)
        for key, gate in listed.items():
            if not self._run_ended.get(key):
                yield gate

    async def _check_some_runs(self, listed: dict[str, Gate]) -> None:
        """Read the runs of a few listed gates: first those never checked, then those checked longest ago."""
        self._run_ended = {key: ended for key, ended in self._run_ended.items() if key in listed}
        unchecked = [key for key in listed if key not in self._run_ended]
        still_running = [key for key, ended in self._run_ended.items() if not ended]
        for key in (unchecked + still_running)[:_RUNS_PER_POLL]:
            self._run_ended.pop(key, None)  # so that the key moves to the end
            self._run_ended[key] = False
            request = listed[key].request
            run_id = (request["run"] or {}).get("id")
            with suppress(Failure):  # the run is read again before any decision is sent
                self._run_ended[key] = await self._read_run(request["agent"], run_id) is not None

    async def read(self, source: Source) -> Outcome | None:
        reply = await self._api.read("/approvals/{}", source.key)
        with retry_if_malformed():
            if reply.status == 404 and reply.json["error"]:
                return outcome_after_404(source.key, await self._list())
            row = reply.data()["data"]
            if row["status"] == "pending":
                return await self._read_run(as_text(row.get("agentId")), as_text(row.get("runId")))
            return Outcome(Status(row["status"]), as_text(row.get("decidedBy")), as_text(row.get("decisionReason")))

    async def send(self, source: Source, approval: Approval, note: str) -> None:
        verb = "approve" if approval.status is Status.APPROVED else "reject"
        reply = await self._api.write("/approvals/{}/{}", source.key, verb, body={"decisionReason": note})
        # Under almyty's own quorum, our key is one vote.
        counted = reply.status == 400 and "caller has already approved" in str(reply.json)
        if counted or _still_pending(reply.accepted()):
            raise RetryLater("it has counted this approval, and waits for more of its own")

    async def _read_run(self, agent: str | None, run: str | None) -> Outcome | None:
        """Return a gate's outcome if its run is known to have ended, and otherwise None."""
        if not agent or not run:
            return None
        try:
            reply = await self._api.read("/agents/{}/runs/{}", agent, str(run))
        except BadCredentials:  # a key may decide for agents whose runs it may not read
            return None
        match reply.json:
            case {"data": {"status": str(status)}} if status in _RUN_ENDINGS:
                return Outcome(_RUN_ENDINGS[status])
        return None

    async def _list(self) -> Any:
        with retry_if_malformed():
            return (await self._api.read("/approvals")).data()["data"]


def _still_pending(answer: object) -> bool:
    match answer:
        case {"data": {"status": "pending"}}:
            return True
    return False


def _gate(row: Json) -> Gate | None:
    if row["status"] != "pending":
        return None
    key = as_id(row["id"])
    run = None
    if row.get("runId"):
        run = {"id": row["runId"], "step": as_text(row.get("toolCallId")), "source": "almyty"}
    request = {
        "title": as_text(row.get("reason")) or f"Approval {key}",
        "agent": as_text(row.get("agentId")),
        "payload": row.get("payload"),
        "run": run,
        "visibility": "org" if row.get("visibility") == "org" else "team",
    }
    assignees: tuple[str, ...] = ()
    if row.get("visibility") == "team" and row.get("teamId"):
        assignees = (f"team:{row['teamId']}",)
    return Gate(key, request, assignees=assignees, deadline=as_datetime(row.get("expiresAt")))
