"""Airflow 3.1 and later: human-in-the-loop tasks."""

import logging
from collections import deque
from collections.abc import AsyncIterator, Mapping
from datetime import timedelta
from typing import Any

import aiohttp

from adapters.runtimes.airflow_params import options_field, read_params
from adapters.runtimes.api import Api, ApiResponse
from adapters.runtimes.base import BaseConnector, Json, gates, identifier, moment, text, understanding
from bot.config.runtimes import AirflowSettings
from bot.core.clocks import Clock
from bot.core.ports import BadCredentials, GiveUp, RetryLater
from bot.core.runtime_port import Gate, Refused
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.source import Source
from bot.domain.approvals.votes import Status
from bot.domain.common import payload
from bot.domain.lifecycle.runtime_endings import Outcome

log = logging.getLogger(__name__)

_LIST = "/api/v2/dags/~/dagRuns/~/hitlDetails"
_TASK = "/api/v2/dags/{}/dagRuns/{}/taskInstances/{}/{}"
_ONE = _TASK + "/hitlDetails"
_CHOSEN = "chosen_options"  # the field of the form
_WAITING = ("awaiting_input", "deferred")  # the first from 3.3 on
_STOPPED = ("failed", "skipped", "removed", "upstream_failed", "up_for_retry", None)
# Airflow's worker can report a pause 5 s late. If the task has resumed by then, the scheduler fails it.
_SETTLING = timedelta(seconds=9)


class Airflow(BaseConnector):
    def __init__(self, session: aiohttp.ClientSession, settings: AirflowSettings, now: Clock) -> None:
        self._api = Api(
            session, settings.url, {"Authorization": f"Bearer {settings.api_key}"} if settings.api_key else {}
        )
        self._sign_in = Api(session, settings.url, {})
        self._settings = settings
        self._now = now
        self._passed_over: deque[str] = deque(maxlen=1000)  # so that each is logged once

    async def pending(self) -> AsyncIterator[Gate]:
        offset = 0
        while True:
            page = (await self._read(_LIST, response_received="false", limit=100, offset=offset)).data()
            with understanding():
                rows, total = page["hitl_details"], page["total_entries"]
            for gate in gates(rows, self._gate):
                yield gate
            offset += len(rows)
            if not rows or offset >= total:
                return

    async def read(self, source: Source) -> Outcome | None:
        reply = await self._read(*_path(source))
        with understanding():
            if reply.status == 404 and "Task Instance" in reply.json["detail"]:  # and not just a wrong `url`
                return Outcome(Status.CANCELLED, inferred=True)
            row = reply.data()
            if _key(row["task_instance"]) != source.key:
                return Outcome(None)  # the task was cleared or retried, and this is a later try
            if row.get("chosen_options"):
                return _answered(source.address, row)
            state = row["task_instance"]["state"]
        if state in _WAITING:
            return None
        if state in (*_STOPPED, "success"):  # the last was marked by hand, and lets the run go on
            return Outcome(Status.CANCELLED if state in _STOPPED else None)
        # Airflow would take an answer, and ignore it: this is how a task looks between its timeout and its failure.
        raise RetryLater(f"the task is {state}, not waiting")

    async def send(self, source: Source, approval: Approval, note: str) -> None:
        paused = min(moment(source.address["paused"]) or approval.created_at, approval.created_at)  # clocks differ
        if (early := (paused + _SETTLING - self._now()).total_seconds()) > 0:
            raise RetryLater("the task has only just paused", early)
        if approval.status is not Status.APPROVED and not source.address["reject"]:
            if approval.status is not Status.REJECTED:
                raise GiveUp("the task has no option for a no")
            # Left waiting, it could time out into its default, and run what was rejected.
            failed = {"new_state": "failed"}
            (await self._api.write(_TASK, *_path(source)[1:], body=failed, method="PATCH")).accepted()
            return
        body = _answer(source.address, approval, note)
        try:
            (await self._api.write(*_path(source), body=body, method="PATCH")).accepted()
        except BadCredentials as denial:
            if "not a respondent" in str(denial):
                raise Refused("HTTP 403: add Sayso's account to the task's assigned_users") from None
            raise

    async def _read(self, *path: str, **query: Any) -> ApiResponse:
        """Signs in if need be. Every write follows a read, so it finds a fresh token."""
        settings = self._settings
        if self._api.headers:
            try:
                return await self._api.read(*path, **query)
            except BadCredentials:  # an expired token gives 401 or 403
                if not settings.password:
                    raise
        account = {"username": settings.username, "password": settings.password}
        reply = await self._sign_in.read("/auth/token", body=account)
        if not reply.answer.ok:
            raise RetryLater(f"cannot sign in: {reply.answer.refusal}")
        with understanding():
            self._api.headers = {"Authorization": f"Bearer {reply.json['access_token']}"}
        return await self._api.read(*path, **query)

    def _gate(self, row: Json) -> Gate | None:
        task, offered = row["task_instance"], {option.lower(): option for option in row["options"]}
        approve, reject = (
            next((offered[option.lower()] for option in options if option.lower() in offered), "")
            for options in (self._settings.approve_options, self._settings.reject_options)
        )
        if task["state"] not in _WAITING:
            return None
        dag, run, name = (identifier(task[field]) for field in ("dag_id", "dag_run_id", "task_id"))
        yeses = [option for option in row["options"] if option != reject]
        params = read_params(row.get("params") or {}, has_form=len(yeses) > 1 or not reject)
        if params.impossible or not yeses:
            if _key(task) not in self._passed_over:
                self._passed_over.append(_key(task))
                why = f"no form can ask for {', '.join(params.impossible)}" if yeses else "it has no option for a yes"
                log.warning("the Airflow task %s.%s gets no card, as %.200s; answer it in Airflow", dag, name, why)
            return None
        fields, required = dict(params.asked), list(params.required)
        if len(yeses) > 1:
            defaults = [approve] if approve else row.get("defaults") or ()
            fields = {_CHOSEN: options_field(yeses, defaults, multiple=bool(row.get("multiple")))} | fields
            required.append(_CHOSEN)
        users = [user["id"] for user in row.get("assigned_users") or () if user["id"] != self._settings.username]
        request = {
            "title": row["subject"],
            "reason": text(row.get("body")),
            "action": f"{dag}.{name}",
            "agent": dag,
            "payload": params.payload or None,
            "editable": list(params.editable),
            "form": {"type": "object", "properties": fields, "required": required} if fields else None,
            "run": {"id": f"{dag}/{run}"[:254], "step": name, "source": "airflow"},
        }
        address = {"dag": dag, "run": run, "task": name, "index": str(task["map_index"])}
        address |= {"approve": approve or yeses[0], "reject": reject, "note": "yes" * params.noted}
        address |= {"params": payload.dump(params.payload), "asked": payload.dump(list(fields))}
        address["paused"] = str(moment(row.get("created_at")) or "")
        named = tuple(f"user:{user}" for user in users)
        return Gate(_key(task), request, address, named, schemas=params.editable, payload_fields=tuple(params.asked))


def _key(task: Json) -> str:
    return f"{identifier(task['id'])}:{task['try_number']}"


def _path(source: Source) -> tuple[str, ...]:
    return _ONE, *(source.address[part] for part in ("dag", "run", "task", "index"))


def _answer(address: Mapping[str, str], approval: Approval, note: str) -> Json:
    asked, noted = payload.load(address.get("asked", "[]")), {"note": note} if address["note"] else {}
    if approval.status is not Status.APPROVED:
        # With no params at all, none is checked: a required one has no value.
        params = {} if set(asked) - {_CHOSEN} else payload.load(address["params"]) | noted
        return {"chosen_options": [address["reject"]], "params_input": params}
    given = approval.terms.values if approval.terms else {}
    values = {name: payload.load(given.get(name, "null")) for name in asked}
    chosen = values.pop(_CHOSEN, address["approve"])
    return {
        "chosen_options": chosen if isinstance(chosen, list) else [chosen],
        "params_input": (payload.load(approval.payload) or {}) | values | noted,
    }


def _answered(address: Mapping[str, str], row: Json) -> Outcome:
    chosen, given = row["chosen_options"], row.get("params_input") or {}
    by, asked = text((row.get("responded_by_user") or {}).get("name")), payload.load(address.get("asked", "[]"))
    if chosen == [address["reject"]]:
        return Outcome(Status.REJECTED, by)
    if address["reject"] in chosen or (_CHOSEN not in asked and chosen != [address["approve"]]):
        return Outcome(None, by)
    shown = payload.load(address["params"])
    params = {name: given.get(name, value) for name, value in shown.items()}
    given |= {_CHOSEN: chosen if row.get("multiple") else chosen[0]}
    values = {name: given[name] for name in asked if given.get(name) is not None}
    # The card goes on showing the params as they were asked, so the note says which are not so.
    set_there = [
        f"{name}: {payload.dump(value)}" for name, value in (params | values).items() if value != shown.get(name)
    ]
    note = f"Set in Airflow: {', '.join(set_there)}" if set_there else None
    return Outcome(Status.APPROVED, by, note, payload_hash=payload.hash_of(params or None), values=values)
