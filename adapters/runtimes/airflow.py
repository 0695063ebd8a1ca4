"""Airflow 3.1 and later: human-in-the-loop tasks that offer a yes and a no."""

from collections.abc import AsyncIterator, Awaitable, Callable

import aiohttp

from adapters.runtimes.api import Api, Reply
from adapters.runtimes.base import Connector, Json, gates, identifier, text, understanding
from bot.config.runtimes import AirflowSettings
from bot.domain import payload
from bot.domain.approval import Approval, Source, Status
from bot.domain.sources import Outcome
from bot.ports import BadCredentials, MayHaveHappened, RetryLater
from bot.runtimes.port import Gate, Refused

_LIST = "/api/v2/dags/~/dagRuns/~/hitlDetails"
_ONE = "/api/v2/dags/{}/dagRuns/{}/taskInstances/{}/{}/hitlDetails"
_WAITING = ("awaiting_input", "deferred")  # the first from 3.3 on
_OVER = ("failed", "success", "skipped", "removed", "upstream_failed", "up_for_retry", None)


class Airflow(Connector):
    def __init__(self, session: aiohttp.ClientSession, settings: AirflowSettings) -> None:
        self._api = Api(
            session, settings.url, {"Authorization": f"Bearer {settings.api_key}"} if settings.api_key else {}
        )
        self._sign_in = Api(session, settings.url, {})
        self._settings = settings

    async def pending(self) -> AsyncIterator[Gate]:
        offset = 0
        while True:
            query = {"response_received": "false", "limit": 100, "offset": offset}
            page = (await self._signed_in(lambda: self._api.read(_LIST, **query))).data()  # noqa: B023
            with understanding():
                rows, total = page["hitl_details"], page["total_entries"]
            for gate in gates(rows, self._gate):
                yield gate
            offset += len(rows)
            if not rows or offset >= total:
                return

    async def read(self, source: Source) -> Outcome | None:
        reply = await self._signed_in(lambda: self._api.read(*_path(source)))
        with understanding():
            if reply.status == 404 and reply.json["detail"]:
                return Outcome(Status.CANCELLED)
            row = reply.data()
            if _key(row["task_instance"]) != source.key:
                return Outcome(None)  # the task was cleared or retried, and this is a later try
            if chosen := row.get("chosen_options"):
                answers = {source.address["approve"]: Status.APPROVED, source.address["reject"]: Status.REJECTED}
                by = text((row.get("responded_by_user") or {}).get("name"))
                return Outcome(answers.get(chosen[0]) if len(chosen) == 1 else None, by)
            return Outcome(Status.CANCELLED) if row["task_instance"]["state"] in _OVER else None

    async def send(self, source: Source, approval: Approval, note: str) -> None:
        option = source.address["approve" if approval.status is Status.APPROVED else "reject"]
        # A task with params fails on any other set of them. One with none takes the note as a param.
        params = payload.load(source.address["params"]) or {"note": None}
        body = {"chosen_options": [option], "params_input": params | ({"note": note} if "note" in params else {})}
        try:
            reply = await self._api.write(*_path(source), body=body, method="PATCH")
        except BadCredentials as refusal:
            if "403" not in str(refusal) or not source.address["assigned"]:
                raise
            raise Refused("HTTP 403: add Sayso's account to the task's assigned_users") from None
        reply.accepted()

    async def _signed_in(self, call: Callable[[], Awaitable[Reply]]) -> Reply:
        settings = self._settings
        if self._api.headers:
            try:
                return await call()
            except BadCredentials:  # an expired token gives 401 or 403
                if not settings.password:
                    raise
        try:
            reply = await self._sign_in.write(
                "/auth/token", body={"username": settings.username, "password": settings.password}
            )
        except MayHaveHappened as failure:
            raise RetryLater(str(failure)) from None
        with understanding():
            self._api.headers = {"Authorization": f"Bearer {reply.json['access_token']}"}
        return await call()

    def _gate(self, row: Json) -> Gate | None:
        task, offered = row["task_instance"], {option.lower(): option for option in row["options"]}
        approve, reject = (
            next((offered[option.lower()] for option in options if option.lower() in offered), None)
            for options in (self._settings.approve_options, self._settings.reject_options)
        )
        if task["state"] not in _WAITING or not approve or not reject:
            return None
        dag, run, name = (identifier(task[field]) for field in ("dag_id", "dag_run_id", "task_id"))
        params = {key: _value(param) for key, param in (row.get("params") or {}).items()}
        users = tuple(f"user:{user['id']}" for user in row.get("assigned_users") or ())
        request = {
            "title": row["subject"],
            "reason": text(row.get("body")),
            "action": f"{dag}.{name}",
            "agent": dag,
            "payload": {key: value for key, value in params.items() if key != "note"} or None,
            "run": {"id": f"{dag}/{run}"[:254], "step": name, "source": "airflow"},
        }
        address = {
            "dag": dag,
            "run": run,
            "task": name,
            "index": str(task["map_index"]),
            "params": payload.dump(params),
        }
        address |= {"approve": approve, "reject": reject, "assigned": "yes" if users else ""}
        return Gate(_key(task), request, address, users)


def _key(task: Json) -> str:
    return f"{identifier(task['id'])}:{task['try_number']}"


def _path(source: Source) -> tuple[str, ...]:
    return _ONE, *(source.address[part] for part in ("dag", "run", "task", "index"))


def _value(param: object) -> object:
    """Later versions wrap each param's value with its schema."""
    return param["value"] if isinstance(param, dict) and "value" in param and "schema" in param else param
