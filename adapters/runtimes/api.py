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
from bot.core.runtime_port import Refused
from bot.domain.common import payload
from bot.domain.deliveries.delivery import quoting

_LARGEST = 32 << 20
_LONGEST_WAIT = 5.0
_BURST = 1 / 3  # of a minute's allowance; the rest is spread over the minute


@dataclass(frozen=True)
class ApiResponse:
    answer: http.Answer
    json: Any

    @property
    def status(self) -> int:
        return self.answer.status

    def data(self) -> Any:
        """The body of a read that must have worked."""
        if self.status != 200 or self.json is None:
            raise RetryLater(self.answer.refusal if self.status != 200 else self._not_json)
        return self.json

    def accepted(self) -> Any:
        """The body of a decision that the runtime must have taken."""
        if not 200 <= self.status < 300:
            raise Refused(self.answer.refusal)
        if self.json is None:  # a proxy's sign-in page says 200 too
            raise MayHaveHappened(self._not_json)
        return self.json

    @property
    def _not_json(self) -> str:
        return quoting("the answer is not JSON", self.answer.words)


class Api:
    def __init__(
        self, session: aiohttp.ClientSession, url: str, headers: Mapping[str, str], per_minute: int = 600
    ) -> None:
        self.headers = dict(headers)
        self._session = session
        self._url = url.rstrip("/")
        self._per_minute = per_minute
        self._paid_until = 0.0  # when the calls made so far will have been earned
        self._quiet_until = 0.0

    async def read(self, *path: str, body: Any = None, **query: Any) -> ApiResponse:
        """Waits its turn. `path` is a template and the ids that go in it. With a `body`, it is a POST."""
        await self._pace(patient=True)
        return await self._call("GET" if body is None else "POST", path, body, query)

    async def write(self, *path: str, body: Any, method: str = "POST") -> ApiResponse:
        """Goes at once, since the read before it vouches for the gate only briefly."""
        await self._pace(patient=False)
        return await self._call(method, path, body, {})

    async def _pace(self, *, patient: bool) -> None:
        now, cost = time.monotonic(), 60 / (self._per_minute * (1 - _BURST))
        paid_until = max(self._paid_until, now) + cost
        wait = paid_until - now - cost * self._per_minute * _BURST if patient else 0
        if now < self._quiet_until or wait > _LONGEST_WAIT:
            raise RetryLater("at the rate limit", max(self._quiet_until - now, wait))
        self._paid_until = paid_until
        await asyncio.sleep(max(wait, 0))

    async def _call(self, method: str, path: tuple[str, ...], body: Any, query: Mapping[str, Any]) -> ApiResponse:
        url = self._url + path[0].format(*(quote(part, safe="") for part in path[1:]))
        options = {} if body is None else {"data": payload.dump(body).encode()}
        answer = await http.call(
            self._session,
            method,
            URL(url + (f"?{urlencode(query)}" if query else ""), encoded=True),
            most=_LARGEST,
            headers=self.headers | ({"Content-Type": "application/json"} if options else {}),
            **options,
        )
        with suppress(KeyError, ValueError):
            self._per_minute = max(int(answer.headers["x-ratelimit-limit"]), 1)
            if int(answer.headers["x-ratelimit-remaining"]) == 0:
                self._quiet_until = time.monotonic() + min(float(answer.headers["x-ratelimit-reset"]) - time.time(), 60)
        if answer.status == 429:
            wait = http.retry_after(answer.headers) or 5.0
            self._quiet_until = time.monotonic() + wait
            raise RetryLater(answer.refusal, wait)
        if answer.status in (401, 403):
            raise BadCredentials(answer.refusal)
        if answer.status == 408 or 300 <= answer.status < 400:
            raise RetryLater(answer.refusal)
        if answer.status >= 500 and answer.status != 560:  # 560 is Convex's word for "the function threw"
            raise MayHaveHappened(answer.refusal)
        try:
            return ApiResponse(answer, await asyncio.to_thread(payload.load, answer.body))
        except ValueError:
            return ApiResponse(answer, None)
