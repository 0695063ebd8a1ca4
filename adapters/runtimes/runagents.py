"""RunAgents. It enforces the grant itself, so a yes names its scope and duration."""

from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

import aiohttp

from adapters.runtimes.api import Api
from adapters.runtimes.base import BaseConnector, Json, deleted, gates, identifier, require_match, text, understanding
from bot.config.runtimes import RunAgentsSettings
from bot.core.clocks import Clock
from bot.core.runtime_port import Gate, LookAgain
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.policy import Scope
from bot.domain.approvals.request import TOOL_CALL
from bot.domain.approvals.source import Source
from bot.domain.approvals.votes import Status
from bot.domain.common.durations import parse_duration
from bot.domain.lifecycle.runtime_endings import Outcome
from bot.domain.people.names import parse_name

# EXPIRED follows APPROVED, when the window ends. It never means that nobody answered.
_ENDINGS = {"APPROVED": Status.APPROVED, "EXPIRED": Status.APPROVED, "REJECTED": Status.REJECTED}
_SHOWN = ("tool_id", "capability", "tool_method", "tool_url", "subject", "action_id", "payload_hash")


class RunAgents(BaseConnector):
    keeps_grants = True

    def __init__(self, session: aiohttp.ClientSession, settings: RunAgentsSettings, now: Clock) -> None:
        key = settings.api_key
        # Workspace keys must not be sent as Bearer.
        headers = {"X-RunAgents-API-Key": key} if key.startswith("ra_") else {"Authorization": f"Bearer {key}"}
        self._api = Api(session, f"{settings.url.rstrip('/')}/{settings.prefix.strip('/')}", headers)
        self._settings = settings
        self._now = now

    def receive(self, body: bytes, headers: Mapping[str, str]) -> LookAgain:
        """The body's shape is unpublished and it is not signed, so nothing in it is believed."""
        secret = self._settings.webhook_secret
        require_match(headers.get(self._settings.header, ""), *([secret, f"Bearer {secret}"] if secret else []))
        return LookAgain()

    async def pending(self) -> AsyncIterator[Gate]:
        for gate in gates(await self._list(), _gate):
            yield gate

    async def read(self, source: Source) -> Outcome | None:
        reply = await self._api.read("/{}", source.key)
        with understanding():
            if reply.status == 404 and reply.json["error"]:
                return deleted(source.key, await self._list())
            row = reply.data()
            if row["status"] == "PENDING":
                return None
            return Outcome(_ENDINGS[row["status"]], text(row.get("approver_id")), text(row.get("reason")))

    async def send(self, source: Source, approval: Approval, note: str) -> None:
        verb, terms = (
            ("approve", _terms(approval, self._now())) if approval.status is Status.APPROVED else ("reject", {})
        )
        (await self._api.write("/{}/{}", source.key, verb, body={"reason": note} | terms)).accepted()

    async def _list(self) -> Any:
        return (await self._api.read("", status="PENDING")).data()


def _terms(approval: Approval, now: datetime) -> dict[str, str]:
    """RunAgents starts the window on arrival, so a late relay gives up the whole minutes that it has lost."""
    grant, decided = approval.grant, approval.ended_at
    if grant and grant.scope is Scope.RUN and not grant.expires_at:  # it takes a duration only for a window
        return {"scope": "run"}
    if grant and grant.scope is Scope.WINDOW and grant.expires_at and decided:
        lost = max(now - decided, timedelta()) // timedelta(minutes=1)
        if (seconds := round((grant.expires_at - decided).total_seconds()) - 60 * lost) > 0:
            unit, size = next((unit, size) for unit, size in (("h", 3600), ("m", 60), ("s", 1)) if seconds % size == 0)
            return {"scope": "agent_user_ttl", "duration": f"{seconds // size}{unit}"}
    return {"scope": "once"}


def _gate(row: Json) -> Gate | None:
    if row["status"] != "PENDING":
        return None
    key, tool, agent = identifier(row["id"]), text(row.get("tool_id")), text(row.get("agent_id"))
    request: Json = {
        "title": f"Let {agent or 'an agent'} call {tool or f'a tool (request {key})'}",
        "reason": text(row.get("reason")),
        "action": tool,
        "agent": agent,
        "requester": _requester(text(row.get("subject"))),
        "payload": {name: row[name] for name in _SHOWN if row.get(name)},
        "run": {"id": row["run_id"], "source": "runagents"} if row.get("run_id") else None,
    }
    # Rules go by these. Its list may leave them out, and then no rule can be judged on them.
    request |= {name: text(row.get(name)) or "" for name in TOOL_CALL}
    with suppress(ValueError):
        request["duration"] = parse_duration(row.get("duration")).total_seconds()
    return Gate(key, request)


def _requester(subject: str | None) -> str | None:
    """One that cannot be read counts as blank, so that the admins get a card where nobody would."""
    try:
        return subject and parse_name(subject) and subject
    except ValueError:
        return ""
