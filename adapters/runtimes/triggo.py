"""Triggo. Runs are polled, and take a decision by run. The shape of a run's detail is unpublished."""

import logging
from collections.abc import AsyncIterator
from functools import partial
from typing import Any

import aiohttp

from adapters.runtimes.api import Api
from adapters.runtimes.base import BaseConnector, Json, gates, identifier, moment, text, understanding
from bot.config.runtimes import TriggoSettings
from bot.core.ports import Failure, RetryLater
from bot.core.runtime_port import Gate, stops_the_poll
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.source import Source
from bot.domain.approvals.votes import Status
from bot.domain.common import payload
from bot.domain.lifecycle.runtime_endings import Outcome

log = logging.getLogger(__name__)

_RUNS = "/api/v1/runtime/runs"
_WAITING = "waiting_for_approval"
_RECHECKS_PER_POLL = 2
_ENDINGS = {"approved": Status.APPROVED, "rejected": Status.REJECTED, "expired": Status.EXPIRED}
_WENT_ON = dict.fromkeys(("running", "succeeded", "success", "completed"), Status.APPROVED)
_RUN_ENDINGS = {"cancelled": Status.REJECTED, "timed_out": Status.EXPIRED} | _WENT_ON
_INPUTS = ("resolved_inputs", "resolvedInputs", "inputs", "input")
_EXPIRY = ("expires_at", "expiresAt")


class Triggo(BaseConnector):
    longest_note = 1000

    def __init__(self, session: aiohttp.ClientSession, settings: TriggoSettings) -> None:
        url = settings.url.rstrip("/").removesuffix("/api/v1/runtime")
        self._api = Api(session, url, {"Authorization": f"Bearer {settings.api_key}"}, per_minute=60)
        self._known: dict[str, Gate] = {}  # by run, the longest unchecked first

    async def pending(self) -> AsyncIterator[Gate]:
        """The list does not say which gate a run is at, and a detail for every run would use up the rate limit."""
        listed = await self._list()
        self._known = {run: gate for run, gate in self._known.items() if run in listed}
        for run in list(self._known)[:_RECHECKS_PER_POLL]:
            del self._known[run]
        for gate in list(self._known.values()):
            yield gate
        for run in [run for run in listed if run not in self._known]:
            try:
                detail = (await self._api.read(_RUNS + "/{}", run)).data()
            except Failure as failure:
                if stops_the_poll(failure):
                    raise
                log.warning("could not read the Triggo run %r: %s", run, failure)
                continue
            for gate in gates([detail], partial(_gate, run, listed[run])):
                self._known[run] = gate
                yield gate

    async def read(self, source: Source) -> Outcome | None:
        run = source.address["run"]
        self._known.pop(run, None)
        reply = await self._api.read(_RUNS + "/{}", run)
        with understanding():
            if reply.status == 404 and reply.json["code"] == "RUN_NOT_FOUND":
                return Outcome(None)
            detail = reply.data()
            asked, ours = _asked(detail), source.address["approval"]
            if ours and _id(asked) not in (ours, ""):
                return Outcome(Status.APPROVED)  # only a yes leads to a later gate
            if asked.get("status") in _ENDINGS:
                exact = bool(ours and _id(asked))
                return Outcome(_ENDINGS[asked["status"]], note=text(asked.get("comment")), inferred=not exact)
            if detail["status"] == "cancelled" and asked.get("status") == "pending":
                return Outcome(Status.CANCELLED)
            if detail["status"] != _WAITING:
                return Outcome(_RUN_ENDINGS.get(detail["status"]), inferred=True)
            if ours and not _id(asked):
                raise RetryLater("the run waits, and does not say at which gate")
            return None if _key(run, detail) == source.key else Outcome(None)

    async def send(self, source: Source, approval: Approval, note: str) -> None:
        body = {"decision": "approved" if approval.status is Status.APPROVED else "rejected", "comment": note}
        (await self._api.write(_RUNS + "/{}/approve", source.address["run"], body=body)).accepted()

    async def _list(self) -> dict[str, Json]:
        rows: list[Any] = []
        while True:
            page = (await self._api.read(_RUNS, needs_approval="true", limit=100, offset=len(rows))).data()
            with understanding():
                rows += page["runs"]
                if not page["runs"] or len(rows) >= page["total"]:
                    break
        return dict(gates(rows, lambda row: (identifier(_first(row, "run_id", "runId", "id")), row)))


def _gate(run_id: str, listed: Json, run: Json) -> Gate | None:
    if run["status"] != _WAITING:
        return None
    asked, action = _asked(run), text((listed | run).get("action_slug"))
    description, inputs, expiry = _shown(run)
    request = {
        "title": text(description) or f"{action or 'Run'} {run_id}",
        "action": action,
        "payload": inputs,
        "run": {"id": run_id, "source": text((listed | run).get("source"))},
        "timeout": "1h",  # `created_at` is the run's start, not the gate's
    }
    distinct = bool(_first(asked, "id", "created_at", "createdAt", *_EXPIRY))
    return Gate(_key(run_id, run), request, {"run": run_id, "approval": _id(asked)}, (), moment(expiry), distinct)


def _key(run_id: str, run: Json) -> str:
    """Without an id, a gate is known by all that its card shows, so that a yes cannot fall on anything else."""
    asked = _asked(run)
    traits = [*_shown(run), _first(asked, "created_at", "createdAt"), _first(asked, "step", "step_id")]
    return f"{run_id}:{_id(asked) or payload.hash_of(traits)[:16]}"


def _shown(run: Json) -> list[Any]:
    """The description, the inputs and the deadline, from the approval or else from the run."""
    return [_first(_asked(run), *each) or _first(run, *each) for each in (("description", "title"), _INPUTS, _EXPIRY)]


def _asked(run: Json) -> Json:
    return _first(run, "approval", "pending_approval", "approval_request", "pendingApproval", "approvalRequest") or {}


def _id(asked: Json) -> str:
    return "" if asked.get("id") is None else identifier(asked["id"])


def _first(row: Json, *names: str) -> Any:
    return next((row[name] for name in names if row.get(name) is not None), None)
