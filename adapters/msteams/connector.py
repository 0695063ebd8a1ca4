"""The Bot Connector's REST API, with every failure turned into one of ours."""

import asyncio
import time
from typing import Any
from urllib.parse import quote, urlencode

import aiohttp
from yarl import URL

from adapters import http
from bot.config.chat import TeamsSettings
from bot.core.ports import BadCredentials, Failure, GiveUp, MayHaveHappened, PayloadRefused, RetryLater
from bot.core.rates import Limit, Pace

Json = dict[str, Any]

# Calls, in seconds, in one conversation. The worker leaves some reads, and some of the tenant's calls, to clicks.
_WRITES = ((7, 1), (8, 2), (60, 30), (1800, 3600))
_READS = ((10, 1), (12, 2), (100, 30), (3200, 3600))
_TENANT = Limit("tenant", 47, 1, shared=True)


class Connector:
    def __init__(self, session: aiohttp.ClientSession, settings: TeamsSettings, pace: Pace) -> None:
        self.pace = pace
        self.app_id = settings.app_id
        self.tenant_id = settings.tenant_id
        self._session = session
        self._secret = settings.app_secret
        self._service_url = URL(settings.service_url)
        self._token_url = settings.token_url or f"https://login.microsoftonline.com/{self.tenant_id}/oauth2/v2.0/token"
        self._token = ""
        self._renew_at = 0.0
        self._renewing = asyncio.Lock()

    def prefer(self, service_url: str) -> None:
        """Follow the tenant's regional path, but never to another host: our token goes with every call."""
        if (url := URL(service_url)).absolute and url.origin() == self._service_url.origin():
            self._service_url = url

    async def open(self, **parameters: Any) -> Json:
        """Start a conversation: a channel thread or a 1:1 chat."""
        parameters["channelData"] = {"tenant": {"id": self.tenant_id}, **parameters.get("channelData", {})}
        body = {"bot": {"id": f"28:{self.app_id}"}, "tenantId": self.tenant_id, **parameters}
        return await self.call("POST", body=body)

    async def call(self, method: str, *path: str, body: Json | None = None, query: Json | None = None) -> Json:
        """`path` is what follows /v3/conversations."""
        parts = (str(self._service_url).rstrip("/"), "v3/conversations", *(quote(part, safe="") for part in path))
        url = URL("/".join(parts) + (f"?{urlencode(query)}" if query else ""), encoded=True)
        limits = _limits(method, path[0] if path else (body or {})["channelData"].get("channel", {}).get("id"))
        for _ in range(2):
            token = await self.token()
            # A look-up takes many calls, and could never finish if it had to start again whenever a limit was reached.
            if method == "GET":
                await self.pace.wait_briefly(limits)
            with self.pace.call(limits):
                headers = {"Authorization": f"Bearer {token}"}
                answer = await http.call(self._session, method, url, json=body, headers=headers)
            if answer.status != 401:
                break
            if token == self._token:
                self._renew_at = 0
        if not answer.ok:
            raise _failure(answer)
        result = answer.json
        return result if isinstance(result, dict) else {}

    async def token(self) -> str:
        async with self._renewing:
            if time.monotonic() >= self._renew_at:
                await self._renew()
            return self._token

    async def _renew(self) -> None:
        form = {
            "grant_type": "client_credentials",
            "client_id": self.app_id,
            "client_secret": self._secret,
            "scope": "https://api.botframework.com/.default",
        }
        try:
            answer = await http.call(self._session, "POST", self._token_url, data=form)
        except Failure as failure:
            raise RetryLater(f"no token: {failure}") from None
        grant = answer.json if isinstance(answer.json, dict) else {}
        if answer.status in (400, 401):
            raise BadCredentials(f"no token: {grant.get('error', answer.status)}")
        if "access_token" not in grant:
            raise RetryLater(f"no token: HTTP {answer.status}", http.retry_after(answer.headers))
        self._token = grant["access_token"]
        self._renew_at = time.monotonic() + 0.8 * float(grant.get("expires_in", 600))


def _limits(method: str, conversation: str | None) -> list[Limit]:
    """A whole channel counts as one conversation, and an update is taken to count as a send."""
    name = f"{'read' if method == 'GET' else 'write'} {(conversation or '').partition(';')[0]}"
    here = (Limit(name, calls, seconds) for calls, seconds in (_READS if method == "GET" else _WRITES))
    return [_TENANT, *(here if conversation else ())]


def _failure(answer: http.Answer) -> Failure:
    body = answer.json
    error = body.get("error") if isinstance(body, dict) else None
    code = error.get("code") if isinstance(error, dict) else None
    blocked = b"MessageWritesBlocked" in answer.body  # this one comes in a shape of its own
    reason = f"HTTP {answer.status} {code or ('MessageWritesBlocked' if blocked else '')}".strip()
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
