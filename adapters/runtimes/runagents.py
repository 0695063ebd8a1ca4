"""RunAgents. It enforces the grant itself, so a yes names its scope and duration."""

from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

import aiohttp

from adapters.runtimes.api import Api
from adapters.runtimes.base import (
    BaseConnector,
    Json,
    as_id,
    as_text,
    outcome_after_404,
    require_match,
    retry_if_malformed,
    translate_rows,
    unverified_webhook,
)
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
_PAYLOAD_FIELDS = ("tool_id", "capability", "tool_method", "tool_url", "subject", "action_id", "payload_hash")


class RunAgents(BaseConnector):
    keeps_grants = True

    def __init__(self, session: aiohttp.ClientSession, settings: RunAgentsSettings, now: Clock) -> None:
        key = settings.api_key
        is_workspace_key = key.startswith("ra_")  # which must not be sent as Bearer
        headers = {"X-RunAgents-API-Key": key} if is_workspace_key else {"Authorization": f"Bearer {key}"}
        self._api = Api(session, f"{settings.url.rstrip('/')}/{settings.prefix.strip('/')}", headers)
        self._settings = settings
        self._now = now

    def receive(self, body: bytes, headers: Mapping[str, str]) -> LookAgain:
        """Take a webhook as a cue to poll. Its body is not believed, being unsigned and of an unpublished shape."""
        secret = self._settings.webhook_secret
        if not secret:
            raise unverified_webhook()
        require_match(headers.get(self._settings.header, ""), secret, f"Bearer {secret}")
        return LookAgain()

    async def pending(self) -> AsyncIterator[Gate]:
        for gate in translate_rows(await self._list(), _gate):
            yield gate

    async def read(self, source: Source) -> Outcome | None:
        reply = await self._api.read("/{}", source.key)
        with retry_if_malformed():
            if reply.status == 404 and reply.json["error"]:
                return outcome_after_404(source.key, await self._list())
            row = reply.data()
            if row["status"] == "PENDING":
                return None
            return Outcome(_ENDINGS[row["status"]], as_text(row.get("approver_id")), as_text(row.get("reason")))

    async def send(self, source: Source, approval: Approval, note: str) -> None:
        body = {"reason": note}
        if approval.status is Status.APPROVED:
            verb = "approve"
            body |= _grant_terms(approval, self._now())
        else:
            verb = "reject"
        reply = await self._api.write("/{}/{}", source.key, verb, body=body)
        reply.accepted()

    async def _list(self) -> Any:
        return (await self._api.read("", status="PENDING")).data()


def _grant_terms(approval: Approval, now: datetime) -> dict[str, str]:
    """Return an approval's grant as RunAgents' scope and duration, or as `once` if RunAgents cannot express it."""
    grant = approval.grant
    decided_at = approval.ended_at
    if grant and grant.scope is Scope.RUN and not grant.expires_at:  # RunAgents takes a duration only for a window
        return {"scope": "run"}
    if grant and grant.scope is Scope.WINDOW and grant.expires_at and decided_at:
        # RunAgents starts the window on arrival, so a late relay gives up the whole minutes that it has lost.
        minutes_lost = max(now - decided_at, timedelta()) // timedelta(minutes=1)
        seconds = round((grant.expires_at - decided_at).total_seconds()) - 60 * minutes_lost
        if seconds > 0:
            return {"scope": "agent_user_ttl", "duration": _duration_text(seconds)}
    return {"scope": "once"}


def _duration_text(seconds: int) -> str:
    if seconds % 3600 == 0:
        return f"{seconds // 3600}h"
    if seconds % 60 == 0:
        return f"{seconds // 60}m"
    return f"{seconds}s"


def _gate(row: Json) -> Gate | None:
    if row["status"] != "PENDING":
        return None
    key = as_id(row["id"])
    tool = as_text(row.get("tool_id"))
    agent = as_text(row.get("agent_id"))
    called = tool or f"a tool (request {key})"
    request: Json = {
        "title": f"Let {agent or 'an agent'} call {called}",
        "reason": as_text(row.get("reason")),
        "action": tool,
        "agent": agent,
        "requester": _requester(as_text(row.get("subject"))),
        "payload": {name: row[name] for name in _PAYLOAD_FIELDS if row.get(name)},
        "run": {"id": row["run_id"], "source": "runagents"} if row.get("run_id") else None,
    }
    # Rules match on these fields. RunAgents' list may leave them out, and then no rule can be judged on them.
    request |= {name: as_text(row.get(name)) or "" for name in TOOL_CALL}
    with suppress(ValueError):
        request["duration"] = parse_duration(row.get("duration")).total_seconds()
    return Gate(key, request)


def _requester(subject: str | None) -> str | None:
    """Return the subject as the requester, or a blank if it is no valid name.

    With a blank the admins get a card, where an invalid name would have the whole gate skipped.
    """
    if subject is None:
        return None
    try:
        parse_name(subject)
    except ValueError:
        return ""
    return subject
