"""What connectors share: defaults, and care with other systems' JSON."""

import hmac
import logging
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any, TypeVar

from bot.core.ports import RetryLater
from bot.core.runtime_port import Gate, GateEnded, LookAgain, RunEnded
from bot.domain.common.errors import Unauthorized
from bot.domain.lifecycle.runtime_endings import Outcome

log = logging.getLogger(__name__)

T = TypeVar("T")
Json = dict[str, Any]
MALFORMED = (LookupError, TypeError, ValueError, AttributeError)


class BaseConnector:
    lists = True
    keeps_grants = False
    rejects_on_timeout = True
    longest_note = 2000

    async def pending(self) -> AsyncIterator[Gate]:
        return
        yield

    async def check(self) -> None:
        await anext(self.pending(), None)

    def receive(self, body: bytes, headers: Mapping[str, str]) -> Gate | GateEnded | RunEnded | LookAgain | None:
        raise Unauthorized("This runtime is polled, and takes no webhooks.")


def gates(rows: Any, translate: Callable[[Json], T | None]) -> Iterator[T]:
    """One malformed row must not hide the rest."""
    if not isinstance(rows, list):
        raise RetryLater("the answer is not a list")
    for row in rows:
        try:
            gate = translate(row)
        except MALFORMED as error:
            log.warning(
                "skipped a malformed row (%r), with the keys %.200s", error, list(row) if isinstance(row, dict) else []
            )
            continue
        if gate:
            yield gate


def deleted(key: str, rows: Any) -> Outcome:
    """A wrong `url` gives 404 too, so one counts only beside a listing that works and agrees."""
    if not isinstance(rows, list) or any(isinstance(row, dict) and row.get("id") == key for row in rows):
        raise RetryLater("HTTP 404")
    return Outcome(None)


@contextmanager
def understanding() -> Iterator[None]:
    """An answer in a shape that we do not know is no evidence of anything."""
    try:
        yield
    except MALFORMED as error:
        raise RetryLater(f"the answer was not understood ({type(error).__name__})") from None


def identifier(value: Any) -> str:
    if (
        isinstance(value, bool)
        or not isinstance(value, str | int)
        or not str(value).isprintable()
        or not str(value).strip(".")
    ):
        raise ValueError("an id is missing")
    return str(value)


def text(value: Any) -> str | None:
    return value if isinstance(value, str) and value else None


def names(value: Any) -> tuple[str, ...]:
    """None, one or a list."""
    return tuple(map(str, value if isinstance(value, list) else [value] if value else []))


def moment(value: Any) -> datetime | None:
    parsed = datetime.fromisoformat(value) if value else None
    return parsed.replace(tzinfo=UTC) if parsed and not parsed.tzinfo else parsed


def require_match(given: str, *expected: str) -> None:
    if not any(hmac.compare_digest(given.strip().encode(errors="replace"), each.encode()) for each in expected):
        raise Unauthorized("The webhook's signature or token is missing or wrong. Check webhook_secret.")
