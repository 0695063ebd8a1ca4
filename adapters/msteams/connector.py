"""The Bot Connector's REST API, with every failure turned into one of ours."""

import asyncio
import re
import time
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

# Calls, in seconds, in one conversation. The worker leaves some reads, and some of the tenant's calls, to clicks.
_WRITES = ((7, 1), (8, 2), (60, 30), (1800, 3600))
_READS = ((10, 1), (12, 2), (100, 30), (3200, 3600))
_TENANT = Limit("tenant", 47, 1, shared=True)
_SERVICE_URL = "msteams:service_url"


class Connector:
    def __init__(self, session: aiohttp.ClientSession, settings: TeamsSettings, memory: Memory, pace: Pace) -> None:
        self.pace = pace
        self.app_id = settings.app_id
        self.tenant_id = settings.tenant_id
        self.credentials = Credentials(session, settings)
        self._session = session
        self._memory = memory
        self._configured = URL(settings.service_url)
        self._regional: str | None = None  # the service URL that Teams last gave; the wrong region can answer 400
        self._asked = Window(1, 10)
        self._recalling: asyncio.Task[None] | None = None

    async def prefer(self, service_url: str) -> None:
        if service_url != self._regional and self._is_ours(service_url):
            self._regional = service_url
            with suppress(Unavailable, TimeoutError):  # a click must not wait for this
                await asyncio.wait_for(self._memory.put(_SERVICE_URL, service_url), 0.5)

    def _is_ours(self, service_url: str) -> bool:
        """Never another host: our token goes with every call."""
        return (url := URL(service_url)).absolute and url.origin() == self._configured.origin()

    async def _service_url(self) -> str:
        if not self._regional and not self._asked.take(time.monotonic()):  # another replica may learn it first
            self._recalling = asyncio.create_task(self._recall())
        if self._recalling and not self._recalling.done():
            await asyncio.wait([self._recalling], timeout=0.5)
        return self._regional or str(self._configured)

    async def _recall(self) -> None:
        with suppress(Unavailable):
            if self._is_ours(stored := await self._memory.get(_SERVICE_URL) or ""):
                self._regional = self._regional or stored

    async def open(self, **parameters: Any) -> Json:
        """Start a conversation: a channel thread or a 1:1 chat."""
        parameters["channelData"] = {"tenant": {"id": self.tenant_id}, **parameters.get("channelData", {})}
        body = {"bot": {"id": f"28:{self.app_id}"}, "tenantId": self.tenant_id, **parameters}
        return await self.call("POST", body=body)

    async def call(self, method: str, *path: str, body: Json | None = None, query: Json | None = None) -> Json:
        """`path` is what follows /v3/conversations."""
        parts = ((await self._service_url()).rstrip("/"), "v3/conversations", *(quote(part, safe="") for part in path))
        url = URL("/".join(parts) + (f"?{urlencode(query)}" if query else ""), encoded=True)
        limits = _limits(method, path[0] if path else (body or {})["channelData"].get("channel", {}).get("id"))
        for _ in range(2):
            token = await self.credentials.token()
            # A look-up takes many calls, and could never finish if it had to start again whenever a limit was reached.
            if method == "GET":
                await self.pace.wait_briefly(limits)
            with self.pace.call(limits):
                headers = {"Authorization": f"Bearer {token}"}
                answer = await http.call(self._session, method, url, json=body, headers=headers)
            if answer.status != 401:
                break
            self.credentials.discard(token)
        if not answer.ok:
            raise _failure(answer)
        result = answer.json
        return result if isinstance(result, dict) else {}


def _limits(method: str, conversation: str | None) -> list[Limit]:
    """A whole channel counts as one conversation, and an update is taken to count as a send."""
    name = f"{'read' if method == 'GET' else 'write'} {(conversation or '').partition(';')[0]}"
    here = (Limit(name, calls, seconds) for calls, seconds in (_READS if method == "GET" else _WRITES))
    return [_TENANT, *(here if conversation else ())]


def _failure(answer: http.Answer) -> Failure:
    # MessageWritesBlocked comes in a shape of its own.
    code = re.search(r'"code": *"(\w+)"|(MessageWritesBlocked)', answer.body[:2000].decode(errors="replace"))
    name = code[1] or code[2] if code else ""
    reason = quoting(f"HTTP {answer.status} {name}".strip(), answer.words.removeprefix(name).lstrip(": "))
    match answer.status:
        case 429:
            return RetryLater(reason, http.retry_after(answer.headers) or 1.0)
        case 401 | 412:
            return RetryLater(reason)
        case 400 | 413:
            return PayloadRefused(reason)
        case 403 | 404:
            return GiveUp(reason, gone=answer.status == 404)
    return MayHaveHappened(reason)
