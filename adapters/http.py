"""What every adapter's HTTP calls have in common."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.request import getproxies

import aiohttp
from yarl import URL

from bot.core.ports import MayHaveHappened, RetryLater

_LONGEST_WAIT = 3600.0


def new_session() -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        timeout=aiohttp.ClientTimeout(total=10),
        connector=aiohttp.TCPConnector(limit=0),  # the worker's lanes set the limits
        cookie_jar=aiohttp.DummyCookieJar(),
        trust_env=bool(getproxies().keys() - {"no"}),  # it costs a thread hop per call, so only where it matters
    )


@dataclass(frozen=True)
class Answer:
    status: int
    headers: Mapping[str, str]
    body: bytes

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300

    @property
    def json(self) -> Any:
        """None if it is not JSON: proxies answer errors in HTML."""
        try:
            return json.loads(self.body)
        except (ValueError, RecursionError):
            return None


async def call(
    session: aiohttp.ClientSession, method: str, url: str | URL, *, most: int = 8 << 20, **options: Any
) -> Answer:
    """Any status is an answer. Redirects are not followed unless asked for, and at most `most` bytes are read."""
    try:
        async with session.request(method, url, **{"allow_redirects": False, **options}) as response:
            body = bytearray()
            while len(body) < most and (chunk := await response.content.read(most - len(body))):
                body += chunk
            return Answer(response.status, response.headers, bytes(body))
    except (aiohttp.ClientError, TimeoutError) as error:
        # Only the type is named: aiohttp's messages can hold the URL, and a URL can hold a secret.
        if isinstance(error, aiohttp.ClientConnectorError):
            raise RetryLater(f"cannot connect ({type(error).__name__})") from None
        raise MayHaveHappened(f"no answer ({type(error).__name__})") from None


def retry_after(headers: Mapping[str, str]) -> float | None:
    value = next((value for name, value in headers.items() if name.lower() == "retry-after"), "")
    try:
        seconds = float(value)
    except ValueError:
        try:
            seconds = (parsedate_to_datetime(value) - datetime.now(UTC)).total_seconds()
        except (ValueError, TypeError):
            return None
    return None if math.isnan(seconds) else min(max(seconds, 0.1), _LONGEST_WAIT)
