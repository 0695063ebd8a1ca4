"""Airflow 3.1 and later: human-in-the-loop tasks that offer a yes and a no."""

from collections.abc import AsyncIterator
from datetime import timedelta
from typing import Any

import aiohttp

from adapters.runtimes.api import Api, Denied, Reply
from adapters.runtimes.base import BaseConnector, Json, gates, identifier, moment, text, understanding
from bot.config.runtimes import AirflowSettings
from bot.core.clocks import Clock
from bot.core.ports import BadCredentials, RetryLater
from bot.core.runtime_port import Gate, Refused
from bot.domain import payload
from bot.domain.approval import Approval, Source, Status
from bot.domain.sources import Outcome

_LIST = "/api/v2/dags/~/dagRuns/~/hitlDetails"
_ONE = "/api/v2/dags/{}/dagRuns/{}/taskInstances/{}/{}/hitlDetails"
_WAITING = ("awaiting_input", "deferred")  # the first from 3.3 on
_STOPPED = ("failed", "skipped", "removed", "upstream_failed", "up_for_retry", None)
_NARROWING = {"enum", "const", "pattern", "minLength", "maxLength"}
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
            if chosen := row.get("chosen_options"):
                answers = {source.address["approve"]: Status.APPROVED, source.address["reject"]: Status.REJECTED}
                by = text((row.get("responded_by_user") or {}).get("name"))
                return Outcome(answers.get(chosen[0]) if len(chosen) == 1 else None, by)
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
        option = source.address["approve" if approval.status is Status.APPROVED else "reject"]
        params = payload.load(source.address["params"]) | ({"note": note} if source.address["note"] else {})
        body = {"chosen_options": [option], "params_input": params}
        try:
            (await self._api.write(*_path(source), body=body, method="PATCH")).accepted()
        except Denied as denial:
            if b"not a respondent" in denial.body:
                raise Refused("HTTP 403: add Sayso's account to the task's assigned_users") from None
            raise

    async def _read(self, *path: str, **query: Any) -> Reply:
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
        with understanding():
            self._api.headers = {"Authorization": f"Bearer {reply.json['access_token']}"}
        return await self._api.read(*path, **query)

    def _gate(self, row: Json) -> Gate | None:
        task, offered = row["task_instance"], {option.lower(): option for option in row["options"]}
        approve, reject = (
            next((offered[option.lower()] for option in options if option.lower() in offered), None)
            for options in (self._settings.approve_options, self._settings.reject_options)
        )
        if task["state"] not in _WAITING or not approve or not reject:
            return None
        dag, run, name = (identifier(task[field]) for field in ("dag_id", "dag_run_id", "task_id"))
        form = {key: _param(param) for key, param in (row.get("params") or {}).items()}
        # The task fails on any set of params but its own, or on a value against a schema. With none, it takes any.
        noted = not form or ("note" in form and _takes_any_text(form["note"]["schema"]))
        if noted:
            form.pop("note", None)
        if any(param["value"] is None and "null" not in param["schema"].get("type", "null") for param in form.values()):
            return None  # someone must fill in the form, in Airflow
        params = {key: param["value"] for key, param in form.items()}
        users = [user["id"] for user in row.get("assigned_users") or () if user["id"] != self._settings.username]
        request = {
            "title": row["subject"],
            "reason": text(row.get("body")),
            "action": f"{dag}.{name}",
            "agent": dag,
            "payload": params or None,
            "run": {"id": f"{dag}/{run}"[:254], "step": name, "source": "airflow"},
        }
        address = {"dag": dag, "run": run, "task": name, "index": str(task["map_index"])}
        address |= {"approve": approve, "reject": reject, "params": payload.dump(params), "note": "yes" * noted}
        address["paused"] = str(moment(row.get("created_at")) or "")
        return Gate(_key(task), request, address, tuple(f"user:{user}" for user in users))


def _key(task: Json) -> str:
    return f"{identifier(task['id'])}:{task['try_number']}"


def _path(source: Source) -> tuple[str, ...]:
    return _ONE, *(source.address[part] for part in ("dag", "run", "task", "index"))


def _param(param: Any) -> Json:
    """Early versions give the bare value."""
    wrapped = isinstance(param, dict) and {"value", "schema"} <= param.keys()
    return param if wrapped else {"value": param, "schema": {}}


def _takes_any_text(schema: Json) -> bool:
    free = _NARROWING.isdisjoint(schema) and schema.get("format", "multiline") == "multiline"
    return free and "string" in schema.get("type", "string")
