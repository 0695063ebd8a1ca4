"""Triggo. Runs are polled, and take a decision by run. The shape of a run's detail is unpublished."""

import logging
from collections.abc import AsyncIterator
from functools import partial
from typing import Any, NamedTuple

import aiohttp

from adapters.runtimes.api import Api
from adapters.runtimes.base import BaseConnector, Json, as_datetime, as_id, as_text, retry_if_malformed, translate_rows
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
_APPROVAL_ENDINGS = {"approved": Status.APPROVED, "rejected": Status.REJECTED, "expired": Status.EXPIRED}
_RUN_ENDINGS = {  # what the status of a run that no longer waits suggests about its gate
    "cancelled": Status.REJECTED,
    "timed_out": Status.EXPIRED,
    "running": Status.APPROVED,
    "succeeded": Status.APPROVED,
    "success": Status.APPROVED,
    "completed": Status.APPROVED,
}
# The names under which a run's detail may hold each value.
_APPROVAL_KEYS = ("approval", "pending_approval", "approval_request", "pendingApproval", "approvalRequest")
_DESCRIPTION_KEYS = ("description", "title")
_INPUT_KEYS = ("resolved_inputs", "resolvedInputs", "inputs", "input")
_CREATED_KEYS = ("created_at", "createdAt")
_EXPIRY_KEYS = ("expires_at", "expiresAt")


class _Shown(NamedTuple):
    """What a gate's card shows, as Triggo gave it."""

    description: Any
    inputs: Any
    expiry: Any


class Triggo(BaseConnector):
    longest_note = 1000

    def __init__(self, session: aiohttp.ClientSession, settings: TriggoSettings) -> None:
        url = settings.url.rstrip("/").removesuffix("/api/v1/runtime")
        self._api = Api(session, url, {"Authorization": f"Bearer {settings.api_key}"}, per_minute=60)
        self._known: dict[str, Gate] = {}  # by the id of its run, the longest unchecked first

    async def pending(self) -> AsyncIterator[Gate]:
        """Yield the gate of each listed run, reading the details of new runs and of a few known runs.

        The list does not say which gate a run is at, and reading every run's detail would use up the rate limit.
        """
        listed = await self._list()
        self._known = {run_id: gate for run_id, gate in self._known.items() if run_id in listed}
        for run_id in list(self._known)[:_RECHECKS_PER_POLL]:
            del self._known[run_id]
        for gate in list(self._known.values()):
            yield gate
        unknown = [run_id for run_id in listed if run_id not in self._known]
        for run_id in unknown:
            try:
                run = (await self._api.read(_RUNS + "/{}", run_id)).data()
            except Failure as failure:
                if stops_the_poll(failure):
                    raise
                log.warning("could not read the Triggo run %r: %s", run_id, failure)
                continue
            for gate in translate_rows([run], partial(_gate, run_id, listed[run_id])):
                self._known[run_id] = gate
                yield gate

    async def read(self, source: Source) -> Outcome | None:
        run_id = source.address["run"]
        self._known.pop(run_id, None)
        reply = await self._api.read(_RUNS + "/{}", run_id)
        with retry_if_malformed():
            if reply.status == 404 and reply.json["code"] == "RUN_NOT_FOUND":
                return Outcome(None)
            return _outcome(source, reply.data())

    async def send(self, source: Source, approval: Approval, note: str) -> None:
        body = {"decision": "approved" if approval.status is Status.APPROVED else "rejected", "comment": note}
        reply = await self._api.write(_RUNS + "/{}/approve", source.address["run"], body=body)
        reply.accepted()

    async def _list(self) -> dict[str, Json]:
        """Return the rows of the runs that need approval, by run id."""
        rows: list[Any] = []
        while True:
            page = (await self._api.read(_RUNS, needs_approval="true", limit=100, offset=len(rows))).data()
            with retry_if_malformed():
                rows += page["runs"]
                if not page["runs"] or len(rows) >= page["total"]:
                    break
        return dict(translate_rows(rows, lambda row: (as_id(_first(row, "run_id", "runId", "id")), row)))


def _outcome(source: Source, run: Json) -> Outcome | None:
    """Return how our gate ended, judging by its run's detail, or None if the run still waits at that gate."""
    theirs = _approval_of(run)
    our_id = source.address["approval"]  # empty if Triggo gave none
    if our_id and _id_of(theirs) not in (our_id, ""):
        return Outcome(Status.APPROVED)  # only a yes leads to a later gate
    if theirs.get("status") in _APPROVAL_ENDINGS:
        is_our_gate = bool(our_id and _id_of(theirs))
        status = _APPROVAL_ENDINGS[theirs["status"]]
        return Outcome(status, note=as_text(theirs.get("comment")), inferred=not is_our_gate)
    if run["status"] == "cancelled" and theirs.get("status") == "pending":
        return Outcome(Status.CANCELLED)
    if run["status"] != _WAITING:
        return Outcome(_RUN_ENDINGS.get(run["status"]), inferred=True)
    if our_id and not _id_of(theirs):
        raise RetryLater("the run waits, and does not say at which gate")
    if _key(source.address["run"], run) != source.key:
        return Outcome(None)
    return None


def _gate(run_id: str, listed: Json, run: Json) -> Gate | None:
    """Translate a run, from its row in the list and its detail."""
    if run["status"] != _WAITING:
        return None
    theirs = _approval_of(run)
    merged = listed | run
    action = as_text(merged.get("action_slug"))
    shown = _shown(run)
    request = {
        "title": as_text(shown.description) or f"{action or 'Run'} {run_id}",
        "action": action,
        "payload": shown.inputs,
        "run": {"id": run_id, "source": as_text(merged.get("source"))},
        "timeout": "1h",  # `created_at` is the run's start, not the gate's
    }
    distinct = bool(_first(theirs, "id", *_CREATED_KEYS, *_EXPIRY_KEYS))
    address = {"run": run_id, "approval": _id_of(theirs)}
    return Gate(_key(run_id, run), request, address, deadline=as_datetime(shown.expiry), distinct=distinct)


def _key(run_id: str, run: Json) -> str:
    """Return the key of the gate that a run waits at.

    Without an id, a gate is known by a hash of all that its card shows, so that a yes cannot fall on anything else.
    """
    theirs = _approval_of(run)
    traits = [*_shown(run), _first(theirs, *_CREATED_KEYS), _first(theirs, "step", "step_id")]
    return f"{run_id}:{_id_of(theirs) or payload.hash_of(traits)[:16]}"


def _shown(run: Json) -> _Shown:
    """Take each value from the run's approval, or else from the run itself."""
    theirs = _approval_of(run)
    return _Shown(
        description=_first(theirs, *_DESCRIPTION_KEYS) or _first(run, *_DESCRIPTION_KEYS),
        inputs=_first(theirs, *_INPUT_KEYS) or _first(run, *_INPUT_KEYS),
        expiry=_first(theirs, *_EXPIRY_KEYS) or _first(run, *_EXPIRY_KEYS),
    )


def _approval_of(run: Json) -> Json:
    """Return Triggo's own record of the approval in a run's detail, which is empty if there is none."""
    return _first(run, *_APPROVAL_KEYS) or {}


def _id_of(their_approval: Json) -> str:
    return "" if their_approval.get("id") is None else as_id(their_approval["id"])


def _first(row: Json, *keys: str) -> Any:
    """Return the value of the first of these keys that is not null."""
    return next((row[key] for key in keys if row.get(key) is not None), None)
