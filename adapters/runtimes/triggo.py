"""Triggo. Runs are polled, and take a decision by run. The shape of a run's detail is unpublished."""

import logging
from collections.abc import AsyncIterator
from typing import Any

import aiohttp

from adapters.runtimes.api import Api
from adapters.runtimes.base import Connector, Json, gates, identifier, moment, text, understanding
from bot.config.runtimes import TriggoSettings
from bot.domain import payload
from bot.domain.approval import Approval, Source, Status
from bot.domain.sources import Outcome
from bot.ports import BadCredentials, Failure, RetryLater
from bot.runtimes.port import Gate

log = logging.getLogger(__name__)

_RUNS = "/api/v1/runtime/runs"
_WAITING = "waiting_for_approval"
_RECHECKS_PER_POLL = 2
_ENDINGS = {"approved": Status.APPROVED, "rejected": Status.REJECTED, "expired": Status.EXPIRED}
_RUN_ENDINGS = {"cancelled": Status.REJECTED, "timed_out": Status.EXPIRED}
_WENT_ON = ("running", "succeeded", "success", "completed")


class Triggo(Connector):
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
                if isinstance(failure, BadCredentials) or (isinstance(failure, RetryLater) and failure.after):
                    raise
                log.warning("could not read the Triggo run %r: %s", run, failure)
                continue
            for gate in gates([detail], lambda detail: _gate(listed[run] | detail)):  # noqa: B023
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
            asked = _asked(detail)
            same = (_mark(asked) or "") == source.address["mark"]
            if asked and not same:
                # It reached a later gate, and only a yes leads there. A mere change of wording proves less.
                return Outcome(Status.APPROVED if "id" in asked else None)
            if asked.get("status") in _ENDINGS:
                return Outcome(_ENDINGS[asked["status"]], note=text(asked.get("comment")))
            if detail["status"] == _WAITING:
                if not same:
                    raise RetryLater("the run waits, and does not say at which gate")
                return None
            return Outcome(Status.APPROVED if detail["status"] in _WENT_ON else _RUN_ENDINGS.get(detail["status"]))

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
        return {gate.key: dict(gate.request) for gate in gates(rows, lambda row: Gate(_run_id(row), row))}


def _gate(run: Json) -> Gate | None:
    if run["status"] != _WAITING:
        return None
    run_id, asked = _run_id(run), _asked(run)
    mark, action = _mark(asked), text(run.get("action_slug"))
    deadline = moment(_first(asked, "expires_at", "expiresAt") or _first(run, "expires_at", "expiresAt"))
    request = {
        "title": text(_first(asked, "description", "title") or run.get("description")) or f"{action or 'Run'} {run_id}",
        "action": action,
        "payload": _first(asked, *_INPUTS) or _first(run, *_INPUTS),
        "run": {"id": run_id, "source": text(run.get("source"))},
        "timeout": "1h",  # `created_at` is the run's start, not the gate's
    }
    distinct = bool(_first(asked, *_TELLS_GATES_APART))
    return Gate(
        f"{run_id}:{mark}" if mark else run_id, request, {"run": run_id, "mark": mark or ""}, (), deadline, distinct
    )


_INPUTS = ("resolved_inputs", "resolvedInputs", "inputs", "input")
_TELLS_GATES_APART = ("id", "created_at", "createdAt", "expires_at", "expiresAt")


def _asked(run: Json) -> Json:
    return _first(run, "approval", "pending_approval", "approval_request", "pendingApproval", "approvalRequest") or {}


def _mark(asked: Json) -> str | None:
    if "id" in asked:
        return identifier(asked["id"])
    traits = [asked.get(name) for name in (*_TELLS_GATES_APART, "description", "step", "step_id", *_INPUTS)]
    return payload.hash_of(traits)[:16] if asked else None


def _run_id(run: Json) -> str:
    return identifier(_first(run, "run_id", "runId", "id"))


def _first(row: Json, *names: str) -> Any:
    return next((row[name] for name in names if row.get(name) is not None), None)
