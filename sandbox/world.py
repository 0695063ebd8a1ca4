"""What every part shares: the people, the app's address and a signal that something changed."""

import asyncio
import json
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import aiohttp

Json = dict[str, Any]
Kind = Literal["member", "guest", "outsider", "deactivated", "bot"]
T = TypeVar("T")


@dataclass(eq=False)
class Person:
    email: str
    name: str
    slack_id: str | None
    msteams_id: str | None
    aad_id: str | None
    upn: str
    kind: Kind
    msteams_installed: bool
    title: str
    timezone: str = "UTC"


def slack_id(prefix: str) -> str:
    return prefix + secrets.token_hex(5).upper()


def parse_object(raw: bytes) -> Json | None:
    try:
        value = json.loads(raw)
    except ValueError:
        return None
    return value if isinstance(value, dict) else None


class World:
    http: aiohttp.ClientSession

    def __init__(self, rate_limits: bool) -> None:
        self.rate_limits = rate_limits
        self.url = ""
        self.app_url = ""
        self.hint = ""
        self.links: dict[str, str] = {}
        self.people: list[Person] = []
        self.version = 0
        self._change = asyncio.Event()

    def changed(self) -> None:
        """Wake everyone who is waiting in `until`."""
        self.version += 1
        self._change.set()
        self._change = asyncio.Event()

    async def until(self, condition: Callable[[], T | None], timeout: float) -> T:
        async with asyncio.timeout(timeout):
            while not (value := condition()):
                await self._change.wait()
            return value

    async def post(
        self, path: str, body: bytes, headers: dict[str, str], timeout: float, plain_text: bool = False
    ) -> tuple[int, Json | None]:
        """Call the app. Status 0 means that it did not answer in time, or at all.

        With `plain_text`, an answer that is not JSON comes back as `{"text": ...}`.
        """
        if not self.app_url:
            return 0, None
        try:
            async with (
                asyncio.timeout(timeout),
                self.http.post(self.app_url + path, data=body, headers=headers, allow_redirects=False) as reply,
            ):
                raw = await reply.read()
                if plain_text and raw and reply.content_type != "application/json":
                    return reply.status, {"text": raw.decode(errors="replace")}
                return reply.status, parse_object(raw)
        except (TimeoutError, aiohttp.ClientError):
            return 0, None
