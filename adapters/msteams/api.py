"""The Bot Connector's REST API, with every failure turned into one of ours."""

import asyncio
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import quote, urlencode

import aiohttp
from yarl import URL

from adapters import http
from adapters.msteams.credentials import Credentials
from bot.config.chat import TeamsSettings
from bot.core.ports import Failure, GiveUp, MayHaveHappened, Memory, PayloadRefused, RetryLater
from bot.core.rates import Limit, Pace, Window
from bot.domain.common.errors import Unavailable
from bot.domain.deliveries.delivery import quoting

Json = dict[str, Any]

# Limits for one conversation, as (calls, seconds). The worker leaves some reads, and some of the tenant's calls, to
# clicks.
_WRITE_LIMITS = ((7, 1), (8, 2), (60, 30), (1800, 3600))
_READ_LIMITS = ((10, 1), (12, 2), (100, 30), (3200, 3600))
_TENANT_LIMIT = Limit("tenant", 47, 1, shared=True)
_SERVICE_URL = "msteams:service_url"  # its name in `Memory`
_MEMORY_TIMEOUT = 0.5  # seconds; a click must not wait for a slow database
# The `code` of an error body, or MessageWritesBlocked, which comes in a shape of its own.
_ERROR_CODE = re.compile(r'"code": *"(\w+)"|(MessageWritesBlocked)')


class TeamsApi:
    """Makes the bot's calls to Teams, at the tenant's regional service URL and within the rate limits."""

    def __init__(self, session: aiohttp.ClientSession, settings: TeamsSettings, memory: Memory, pace: Pace) -> None:
        self.pace = pace
        self.bot_id = f"28:{settings.app_id}"  # the bot as a member of a conversation
        self.tenant_id = settings.tenant_id
        self.credentials = Credentials(session, settings)
        self._session = session
        self._memory = memory
        self._configured_url = URL(settings.service_url)
        self._regional_url: str | None = None  # the service URL that Teams last gave; the wrong region can answer 400
        self._url_loads = Window(1, 10)
        self._loading_url: asyncio.Task[None] | None = None

    async def learn_service_url(self, service_url: str) -> None:
        """Use the service URL of an inbound activity from now on, and store it for restarts and other replicas."""
        if service_url != self._regional_url and self._has_configured_origin(service_url):
            self._regional_url = service_url
            with suppress(Unavailable, TimeoutError):
                await asyncio.wait_for(self._memory.put(_SERVICE_URL, service_url), _MEMORY_TIMEOUT)

    def _has_configured_origin(self, service_url: str) -> bool:
        """True if the URL is on the configured host. No other may be used, since our token goes with every call."""
        url = URL(service_url)
        return url.absolute and url.origin() == self._configured_url.origin()

    async def _service_url(self) -> str:
        """Return the regional service URL, or the configured one until the region is known."""
        if not self._regional_url:
            # Look in the database again now and then, since another replica may learn the region first.
            wait = self._url_loads.take(time.monotonic())
            if not wait:
                self._loading_url = asyncio.create_task(self._load_stored_url())
        if self._loading_url and not self._loading_url.done():
            await asyncio.wait([self._loading_url], timeout=_MEMORY_TIMEOUT)
        return self._regional_url or str(self._configured_url)

    async def _load_stored_url(self) -> None:
        with suppress(Unavailable):
            stored = await self._memory.get(_SERVICE_URL) or ""
            if self._has_configured_origin(stored) and not self._regional_url:
                self._regional_url = stored

    async def open(self, **parameters: Any) -> Json:
        """Start a conversation: a channel thread or a 1:1 chat."""
        parameters["channelData"] = {"tenant": {"id": self.tenant_id}, **parameters.get("channelData", {})}
        body = {"bot": {"id": self.bot_id}, "tenantId": self.tenant_id, **parameters}
        return await self.call("POST", body=body)

    async def call(self, method: str, *path: str, body: Json | None = None, query: Json | None = None) -> Json:
        """Make one call and return its JSON. `path` is what follows /v3/conversations."""
        url = _url(await self._service_url(), path, query)
        limits = _limits(method, _conversation_of(path, body))
        answer = await self._attempt(method, url, body, limits)
        if answer.status == 401:
            answer = await self._attempt(method, url, body, limits)  # with a new token
        if not answer.ok:
            raise _failure(answer)
        result = answer.json
        return result if isinstance(result, dict) else {}

    async def _attempt(self, method: str, url: URL, body: Json | None, limits: Sequence[Limit]) -> http.Answer:
        """Send the request once. A token that Teams refuses is discarded."""
        token = await self.credentials.token()
        # A look-up takes many calls, and could never finish if it had to start again whenever a limit was reached.
        if method == "GET":
            await self.pace.wait_briefly(limits)
        with self.pace.call(limits):
            headers = {"Authorization": f"Bearer {token}"}
            answer = await http.call(self._session, method, url, json=body, headers=headers)
        if answer.status == 401:
            self.credentials.discard(token)
        return answer


def _url(service_url: str, path: Sequence[str], query: Json | None) -> URL:
    parts = [service_url.rstrip("/"), "v3/conversations", *(quote(part, safe="") for part in path)]
    url = "/".join(parts)
    if query:
        url += f"?{urlencode(query)}"
    return URL(url, encoded=True)


def _conversation_of(path: Sequence[str], body: Json | None) -> str | None:
    """Return the conversation that a call is in. A new thread is in its channel; a new 1:1 chat is in none."""
    if path:
        return path[0]
    channel: dict[str, str] = (body or {})["channelData"].get("channel", {})
    return channel.get("id")


def _limits(method: str, conversation: str | None) -> list[Limit]:
    """Return the limits that a call counts against. An update is taken to count as a send."""
    if not conversation:
        return [_TENANT_LIMIT]
    channel_or_chat = conversation.partition(";")[0]  # a whole channel counts as one conversation
    if method == "GET":
        own = [Limit(f"read {channel_or_chat}", calls, seconds) for calls, seconds in _READ_LIMITS]
    else:
        own = [Limit(f"write {channel_or_chat}", calls, seconds) for calls, seconds in _WRITE_LIMITS]
    return [_TENANT_LIMIT, *own]


def _error_code(answer: http.Answer) -> str:
    found = _ERROR_CODE.search(answer.body[:2000].decode(errors="replace"))
    if not found:
        return ""
    return found[1] or found[2]


def _failure(answer: http.Answer) -> Failure:
    code = _error_code(answer)
    reason = quoting(f"HTTP {answer.status} {code}".strip(), answer.error_text.removeprefix(code).lstrip(": "))
    match answer.status:
        case 429:
            return RetryLater(reason, answer.retry_after or 1.0)
        case 401 | 412:
            return RetryLater(reason)
        case 400 | 413:
            return PayloadRefused(reason)
        case 403 | 404:
            return GiveUp(reason, gone=answer.status == 404)
    return MayHaveHappened(reason).with_wait(answer.retry_after)
