"""Airflow 3.1 and later: human-in-the-loop tasks."""

import logging
from collections import deque
from collections.abc import AsyncIterator, Mapping, Sequence
from datetime import timedelta
from typing import Any

import aiohttp

from adapters.runtimes.airflow_params import Params, options_field, read_params
from adapters.runtimes.api import Api, ApiResponse
from adapters.runtimes.base import BaseConnector, Json, as_datetime, as_id, as_text, retry_if_malformed, translate_rows
from bot.config.runtimes import AirflowSettings
from bot.core.clocks import Clock
from bot.core.ports import BadCredentials, GiveUp, RetryLater
from bot.core.runtime_port import Gate, Gone, Refused
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.source import ASKED_AT, Source
from bot.domain.approvals.votes import Status
from bot.domain.common import payload
from bot.domain.lifecycle.runtime_endings import Outcome

log = logging.getLogger(__name__)

_ALL_DETAILS = "/api/v2/dags/~/dagRuns/~/hitlDetails"
_RUN_DETAILS = "/api/v2/dags/{}/dagRuns/{}/hitlDetails"
_TASK = "/api/v2/dags/{}/dagRuns/{}/taskInstances/{}/{}"
_TASK_DETAILS = _TASK + "/hitlDetails"
_OPTIONS_FIELD = "chosen_options"  # the field of our form in which a reviewer picks among a task's options
_WAITING = ("awaiting_input", "deferred")  # the first from 3.3 on
_STOPPED = ("failed", "skipped", "removed", "upstream_failed", "up_for_retry", None)
# Airflow's worker can report a pause 5 s late. If the task has resumed by then, the scheduler fails it.
_SHORTEST_PAUSE = timedelta(seconds=9)


class Airflow(BaseConnector):
    def __init__(self, session: aiohttp.ClientSession, settings: AirflowSettings, now: Clock) -> None:
        headers = {"Authorization": f"Bearer {settings.api_key}"} if settings.api_key else {}
        self._api = Api(session, settings.url, headers)
        self._anonymous_api = Api(session, settings.url, {})
        self._settings = settings
        self._now = now
        self._skipped_keys: deque[str] = deque(maxlen=1000)  # of tasks that get no card, so that each is logged once

    async def pending(self) -> AsyncIterator[Gate]:
        async for rows in self._pages(_ALL_DETAILS, response_received="false"):
            for gate in translate_rows(rows, self._gate):
                yield gate

    async def read(self, source: Source) -> Outcome | None:
        region = await self._region(source)
        if region is None:
            return Outcome(None)
        reply = await self._read(_TASK_DETAILS, *_task_ids(source), **region)
        with retry_if_malformed():
            if reply.status == 404 and "task instance" in reply.json["detail"].lower():  # and not just a wrong `url`
                return Outcome(Status.CANCELLED, inferred=True)
            row = reply.data()
            if _key(row["task_instance"]) != source.key:
                return Outcome(None)  # the task was cleared or retried, and this is a later try
            if _asked_at(row) != source.address[ASKED_AT]:
                return Outcome(None)  # the same try has asked again, which erases the answer to our question
            if row.get("chosen_options"):
                return _outcome_of_response(source.address, row)
            state = row["task_instance"]["state"]
        if state in _WAITING:
            return None
        if state in _STOPPED:
            return Outcome(Status.CANCELLED)
        if state == "success":  # marked by hand, which lets the run go on
            return Outcome(None)
        # Airflow would take an answer, and ignore it: this is how a task looks between its timeout and its failure.
        raise RetryLater(f"the task is {state}, not waiting")

    async def send(self, source: Source, approval: Approval, note: str) -> None:
        self._check_paused_long_enough(source, approval)
        region = await self._region(source)
        if region is None:
            raise Gone("the task no longer waits")
        if approval.status is Status.APPROVED:
            await self._respond(source, region, _approving_response(source.address, approval, note))
        elif source.address["reject"]:
            await self._respond(source, region, _rejecting_response(source.address, note))
        elif approval.status is Status.REJECTED:
            # The task has no option for a no. Left waiting, it could time out into its default, and run anyway.
            reply = await self._api.write(
                _TASK, *_task_ids(source), body={"new_state": "failed"}, method="PATCH", **region
            )
            reply.accepted()
        else:
            raise GiveUp("the task has no option for a no")

    def _check_paused_long_enough(self, source: Source, approval: Approval) -> None:
        reported = as_datetime(source.address[ASKED_AT]) or approval.created_at
        if started := as_datetime(source.address.get("started")):
            reported = max(reported, started)  # before 3.4, a cleared task keeps its first try's time of asking
        paused_at = min(reported, approval.created_at)  # Airflow's clock may be ahead of ours
        wait = (paused_at + _SHORTEST_PAUSE - self._now()).total_seconds()
        if wait > 0:
            raise RetryLater("the task has only just paused", wait)

    async def _respond(self, source: Source, region: Json, response: Json) -> None:
        """Answer a task. From 3.4 on, Airflow refuses if the task has asked again; before that it ignores the time."""
        if created_at := _created_at(source.address):
            response = response | {"request_created_at": created_at}
        try:
            reply = await self._api.write(_TASK_DETAILS, *_task_ids(source), body=response, method="PATCH", **region)
        except BadCredentials as denial:
            if "not a respondent" in str(denial):
                raise Refused("HTTP 403: add Sayso's account to the task's assigned_users") from None
            raise
        reply.accepted()

    async def _region(self, source: Source) -> Json | None:
        """Return the query that picks a task's pass through a loop, which is empty outside a loop.

        Earlier versions of Sayso did not store it, so for their gates it is looked up. None means that it is gone.
        """
        if "region" in source.address:
            return dict(payload.load(source.address["region"]))
        if (await self._read(_TASK_DETAILS, *_task_ids(source))).status != 400:  # how Airflow asks for a region
            return {}
        async for rows in self._pages(_RUN_DETAILS, source.address["dag"], source.address["run"]):
            with retry_if_malformed():
                for row in rows:
                    if _key(row["task_instance"]) == source.key:
                        return _region_of(row["task_instance"])
        return None

    async def _pages(self, *path: str, **query: Any) -> AsyncIterator[Any]:
        """Yield the rows of a listing, a page at a time."""
        offset = 0
        while True:
            page = (await self._read(*path, **query, limit=100, offset=offset)).data()
            with retry_if_malformed():
                rows, total = page["hitl_details"], page["total_entries"]
            yield rows
            offset += len(rows)
            if not rows or offset >= total:
                return

    async def _read(self, *path: str, **query: Any) -> ApiResponse:
        """Read from the API, signing in if need be. Every write follows a read, so writes find a fresh token."""
        if self._api.headers:
            try:
                return await self._api.read(*path, **query)
            except BadCredentials:  # an expired token gives 401 or 403
                if not self._settings.password:
                    raise
        await self._sign_in()
        return await self._api.read(*path, **query)

    async def _sign_in(self) -> None:
        account = {"username": self._settings.username, "password": self._settings.password}
        reply = await self._anonymous_api.read("/auth/token", body=account)
        if not reply.answer.ok:
            raise RetryLater(f"cannot sign in: {reply.answer.refusal}")
        with retry_if_malformed():
            self._api.headers = {"Authorization": f"Bearer {reply.json['access_token']}"}

    def _gate(self, row: Json) -> Gate | None:
        """Translate a listed task. Returns None if the task does not wait, or if no card could answer it."""
        task = row["task_instance"]
        approve = _offered_option(row["options"], self._settings.approve_options)
        reject = _offered_option(row["options"], self._settings.reject_options)
        if task["state"] not in _WAITING:
            return None
        dag = as_id(task["dag_id"])
        run = as_id(task["dag_run_id"])
        name = as_id(task["task_id"])
        yes_options = [option for option in row["options"] if option != reject]
        params = read_params(row.get("params") or {}, has_form=len(yes_options) > 1 or not reject)
        if not yes_options:
            self._log_skipped(task, "it has no option for a yes")
            return None
        if params.impossible:
            self._log_skipped(task, f"no form can ask for {', '.join(params.impossible)}")
            return None
        form = _form(row, params, yes_options, approve)
        user_ids = [user["id"] for user in row.get("assigned_users") or ()]
        assignees = tuple(f"user:{user_id}" for user_id in user_ids if user_id != self._settings.username)
        request = {
            "title": row["subject"],
            "reason": as_text(row.get("body")),
            "action": f"{dag}.{name}",
            "agent": dag,
            "payload": params.payload or None,
            "editable": list(params.editable),
            "form": form if form["properties"] else None,
            "run": {"id": f"{dag}/{run}"[:254], "step": name, "source": "airflow"},
        }
        address = {
            "dag": dag,
            "run": run,
            "task": name,
            "index": str(task["map_index"]),
            "region": payload.dump(_region_of(task)),
            "approve": approve or yes_options[0],
            "reject": reject,  # empty if the task has no option for a no
            "note": "yes" if params.takes_note else "",
            "reason": "yes" if params.takes_reason else "",
            "params": payload.dump(params.payload),
            "asked": payload.dump(list(form["properties"])),
            "created_at": row.get("created_at") or "",
            ASKED_AT: _asked_at(row),
            "started": str(as_datetime(task.get("start_date")) or ""),
        }
        return Gate(
            _key(task), request, address, assignees, schemas=params.editable, payload_fields=tuple(params.asked)
        )

    def _log_skipped(self, task: Json, why: str) -> None:
        key = _key(task)
        if key not in self._skipped_keys:
            self._skipped_keys.append(key)
            dag, name = task["dag_id"], task["task_id"]
            log.warning("the Airflow task %s.%s gets no card, as %.200s; answer it in Airflow", dag, name, why)


def _key(task: Json) -> str:
    return f"{as_id(task['id'])}:{task['try_number']}"


def _asked_at(row: Json) -> str:
    """Return when a task asked, in one spelling. From 3.4 on, this tells apart the questions of one try."""
    return str(as_datetime(row.get("created_at")) or "")


def _created_at(address: Mapping[str, str]) -> str:
    """Return when a task asked, as Airflow spelled it. For a gate stored without that, the spelling is rebuilt."""
    return address.get("created_at") or address[ASKED_AT].replace(" ", "T").replace("+00:00", "Z")


def _region_of(task: Json) -> Json:
    return {name: as_id(task[name]) for name in ("region_id", "region_index") if task.get(name) is not None}


def _task_ids(source: Source) -> list[str]:
    """Return the ids that go into the path of a gate's task."""
    return [source.address[part] for part in ("dag", "run", "task", "index")]


def _offered_option(options: Sequence[str], wanted: Sequence[str]) -> str:
    """Return the first of `wanted` that is among a task's options, as the task spells it, or else ""."""
    offered = {option.lower(): option for option in options}
    for option in wanted:
        if option.lower() in offered:
            return offered[option.lower()]
    return ""


def _form(row: Json, params: Params, yes_options: Sequence[str], approve: str) -> Json:
    """Return the schema of a task's form: the choice among its options, if there is one, and the params to ask for."""
    fields = dict(params.asked)
    required = list(params.required)
    if len(yes_options) > 1:
        defaults = row.get("defaults") or ()
        if approve:
            defaults = [approve]
        fields = {_OPTIONS_FIELD: options_field(yes_options, defaults, multiple=bool(row.get("multiple")))} | fields
        required.append(_OPTIONS_FIELD)
    return {"type": "object", "properties": fields, "required": required}


def _form_fields(address: Mapping[str, str]) -> list[str]:
    """Return the names of the fields that a gate's form has."""
    return list(payload.load(address.get("asked", "[]")))


def _note_param(address: Mapping[str, str], note: str) -> Json:
    return {"note": note} if address["note"] else {}


def _approving_response(address: Mapping[str, str], approval: Approval, note: str) -> Json:
    given = approval.terms.values if approval.terms else {}
    values = {name: payload.load(given.get(name, "null")) for name in _form_fields(address)}
    chosen = values.pop(_OPTIONS_FIELD, address["approve"])
    return {
        "chosen_options": chosen if isinstance(chosen, list) else [chosen],
        "params_input": (payload.load(approval.payload) or {}) | values | _note_param(address, note),
    }


def _rejecting_response(address: Mapping[str, str], note: str) -> Json:
    if any(name != _OPTIONS_FIELD for name in _form_fields(address)):
        # A no leaves the form's params without values. Airflow checks none of them if no params at all are sent.
        params = {}
    else:
        params = payload.load(address["params"]) | _note_param(address, note)
        if address.get("reason"):
            params["reason"] = note
    return {"chosen_options": [address["reject"]], "params_input": params}


def _outcome_of_response(address: Mapping[str, str], row: Json) -> Outcome:
    """Return the outcome of a task that has been answered, whether by us or in Airflow."""
    chosen = row["chosen_options"]
    by = as_text((row.get("responded_by_user") or {}).get("name"))
    form_fields = _form_fields(address)
    if chosen == [address["reject"]]:
        return Outcome(Status.REJECTED, by)
    if address["reject"] in chosen:  # together with a yes
        return Outcome(None, by)
    if _OPTIONS_FIELD not in form_fields and chosen != [address["approve"]]:
        return Outcome(None, by)
    given = row.get("params_input") or {}
    shown = payload.load(address["params"])
    params = {name: given.get(name, value) for name, value in shown.items()}
    given |= {_OPTIONS_FIELD: chosen if row.get("multiple") else chosen[0]}
    values = {name: given[name] for name in form_fields if given.get(name) is not None}
    # The card goes on showing the params as they were asked, so the note lists those that differ.
    changed = [
        f"{name}: {payload.dump(value)}" for name, value in (params | values).items() if value != shown.get(name)
    ]
    note = f"Set in Airflow: {', '.join(changed)}" if changed else None
    return Outcome(Status.APPROVED, by, note, payload_hash=payload.hash_of(params or None), values=values)
