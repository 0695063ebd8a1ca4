"""A runtime's JSON API, called within its rate limit, with every failure turned into one of ours."""

import asyncio
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, urlencode

import aiohttp
from yarl import URL

from adapters import http
from bot.core.ports import BadCredentials, MayHaveHappened, RetryLater
from bot.core.rates import sending_by_hand
from bot.core.runtime_port import Refused
from bot.domain.common import payload
from bot.domain.deliveries.delivery import quoting

_LARGEST_BODY = 32 << 20
_LONGEST_WAIT = 5.0  # seconds that a read may be held back; beyond that it is put off
_BURST = 1 / 3  # of a minute's allowance; the rest is spread over the minute
_CONVEX_FUNCTION_THREW = 560  # a status that is an answer, and not an outage


@dataclass(frozen=True)
class ApiResponse:
    answer: http.Answer
    json: Any  # None if the body is not JSON

    @property
    def status(self) -> int:
        return self.answer.status

    def data(self) -> Any:
        """Return the JSON of a read. Raises `RetryLater` unless the read worked."""
        if self.status != 200:
            raise RetryLater(self.answer.refusal)
        if self.json is None:
            raise RetryLater(self._not_json)
        return self.json

    def accepted(self) -> Any:
        """Return the JSON of the answer to a decision. Raises unless the runtime is known to have taken it."""
        if not self.answer.ok:
            raise Refused(self.answer.refusal)
        if self.json is None:  # a proxy's sign-in page says 200 too
            raise MayHaveHappened(self._not_json)
        return self.json

    @property
    def _not_json(self) -> str:
        return quoting("the answer is not JSON", self.answer.error_text)


class Api:
    def __init__(
        self, session: aiohttp.ClientSession, url: str, headers: Mapping[str, str], per_minute: int = 600
    ) -> None:
        self.headers = dict(headers)
        self._session = session
        self._url = url.rstrip("/")
        self._per_minute = per_minute
        self._paid_until = 0.0  # when the rate limit will have made up for the calls made so far
        self._quiet_until = 0.0  # the runtime has asked for no calls before this

    async def read(self, *path: str, body: Any = None, **query: Any) -> ApiResponse:
        """Make a call that changes nothing, after waiting for room in the rate limit.

        `path` is a template and the ids that go in it. With a `body`, the call is a POST.
        """
        await self._pace(may_wait=True)
        return await self._call("GET" if body is None else "POST", path, body, query)

    async def write(self, *path: str, body: Any, method: str = "POST", **query: Any) -> ApiResponse:
        """Send a decision without waiting, since the read before it vouches for the gate only briefly."""
        await self._pace(may_wait=False)
        return await self._call(method, path, body, query)

    async def _pace(self, *, may_wait: bool) -> None:
        """Count one call in a token bucket, and wait if the burst is used up. Raises `RetryLater` for a long wait."""
        if sending_by_hand.get():
            self._quiet_until = 0.0
        now = time.monotonic()
        seconds_per_call = 60 / (self._per_minute * (1 - _BURST))
        paid_until = max(self._paid_until, now) + seconds_per_call
        wait = 0.0
        if may_wait:
            burst_seconds = seconds_per_call * self._per_minute * _BURST
            wait = paid_until - now - burst_seconds
        if now < self._quiet_until or wait > _LONGEST_WAIT:
            raise RetryLater("at the rate limit", max(self._quiet_until - now, wait))
        self._paid_until = paid_until
        await asyncio.sleep(max(wait, 0))

    async def _call(self, method: str, path: tuple[str, ...], body: Any, query: Mapping[str, Any]) -> ApiResponse:
        headers = dict(self.headers)
        options = {}
        if body is not None:
            headers["Content-Type"] = "application/json"
            options["data"] = payload.dump(body).encode()
        url = self._url_for(path, query)
        answer = await http.call(self._session, method, url, most=_LARGEST_BODY, headers=headers, **options)
        self._learn_rate_limit(answer.headers)
        self._raise_for_status(answer)
        try:
            return ApiResponse(answer, await asyncio.to_thread(payload.load, answer.body))
        except ValueError:
            return ApiResponse(answer, None)

    def _url_for(self, path: tuple[str, ...], query: Mapping[str, Any]) -> URL:
        template, *ids = path
        url = self._url + template.format(*(quote(each, safe="") for each in ids))
        if query:
            url += f"?{urlencode(query)}"
        return URL(url, encoded=True)

    def _learn_rate_limit(self, headers: Mapping[str, str]) -> None:
        """Adopt the limit that the runtime states, and pause for up to a minute if it says that none is left."""
        with suppress(KeyError, ValueError):
            self._per_minute = max(int(headers["x-ratelimit-limit"]), 1)
            if int(headers["x-ratelimit-remaining"]) == 0:
                until_reset = float(headers["x-ratelimit-reset"]) - time.time()
                self._quiet_until = time.monotonic() + min(until_reset, 60)

    def _raise_for_status(self, answer: http.Answer) -> None:
        """Raise for a status that means the same from every runtime. Any other is for the connector to read."""
        if answer.status == 429:
            wait = answer.retry_after or 5.0
            self._quiet_until = time.monotonic() + wait
            raise RetryLater(answer.refusal, wait)
        if answer.status in (401, 403):
            raise BadCredentials(answer.refusal)
        if answer.status == 408 or 300 <= answer.status < 400:
            raise RetryLater(answer.refusal, answer.retry_after)
        if answer.status >= 500 and answer.status != _CONVEX_FUNCTION_THREW:
            raise MayHaveHappened(answer.refusal).with_wait(answer.retry_after)
