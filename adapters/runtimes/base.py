"""What connectors share: defaults, and care with other systems' JSON."""

import hmac
import logging
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any, TypeVar

from bot.core.ports import RetryLater
from bot.core.runtime_port import Gate, GateEnded, LookAgain, RunEnded
from bot.domain.approvals.approval import Approval
from bot.domain.common.errors import Unauthorized
from bot.domain.lifecycle.runtime_endings import Outcome

log = logging.getLogger(__name__)

T = TypeVar("T")
Json = dict[str, Any]
MALFORMED = (LookupError, TypeError, ValueError, AttributeError)  # what reading JSON of the wrong shape raises


class BaseConnector:
    """Defaults for the `Connector` port, whose docstrings say what each member means."""

    lists = True
    keeps_grants = False
    rejects_on_timeout = True
    longest_note = 2000

    async def pending(self) -> AsyncIterator[Gate]:
        return
        yield  # makes this a generator, which is empty

    async def check(self) -> None:
        await anext(self.pending(), None)

    def receive(self, body: bytes, headers: Mapping[str, str]) -> Gate | GateEnded | RunEnded | LookAgain | None:
        raise Unauthorized("This runtime is polled, and takes no webhooks.")

    def names_request(self, approval: Approval) -> bool:
        return True


def translate_rows(rows: Any, translate: Callable[[Json], T | None]) -> Iterator[T]:
    """Yield what `translate` makes of each row of a listing. A malformed row is logged, and does not hide the rest."""
    if not isinstance(rows, list):
        raise RetryLater("the answer is not a list")
    for row in rows:
        try:
            translated = translate(row)
        except MALFORMED as error:
            keys = list(row) if isinstance(row, dict) else []
            log.warning("skipped a malformed row (%r), with the keys %.200s", error, keys)
            continue
        if translated:
            yield translated


def outcome_after_404(key: str, rows: Any) -> Outcome:
    """Return the outcome of a deleted gate, if the listing in `rows` lacks the gate too. Else raise `RetryLater`.

    A wrong `url` also gives 404, so a 404 counts only beside a listing that works and agrees.
    """
    if not isinstance(rows, list) or find_row(key, rows):
        raise RetryLater("HTTP 404")
    return Outcome(None)


def find_row(key: str, rows: list[Any]) -> Json | None:
    """Return the row of a listing whose `id` is `key`."""
    return next((row for row in rows if isinstance(row, dict) and row.get("id") == key), None)


@contextmanager
def retry_if_malformed() -> Iterator[None]:
    """Turn an error in reading an answer into `RetryLater`: a shape that we do not know is no evidence of anything."""
    try:
        yield
    except MALFORMED as error:
        raise RetryLater(f"the answer was not understood ({type(error).__name__})") from None


def as_id(value: Any) -> str:
    """Return a string or an integer as an id. Raises ValueError for anything else, and for an id unfit for a URL."""
    if isinstance(value, str | int) and not isinstance(value, bool):
        text = str(value)
        if text.isprintable() and text.strip("."):  # `.` or `..` would lead to another path
            return text
    raise ValueError("an id is missing")


def as_text(value: Any) -> str | None:
    """Return a string that is not empty, and None for anything else."""
    return value if isinstance(value, str) and value else None


def as_names(value: Any) -> tuple[str, ...]:
    """Return the names in a value that is empty, one name or a list of names."""
    if isinstance(value, list):
        return tuple(map(str, value))
    return (str(value),) if value else ()


def as_datetime(value: Any) -> datetime | None:
    """Parse an ISO 8601 time, taking it as UTC if it names no zone. Returns None for an empty value."""
    if not value:
        return None
    parsed = datetime.fromisoformat(value)
    return parsed if parsed.tzinfo else parsed.replace(tzinfo=UTC)


def require_match(given: str, *expected: str) -> None:
    """Refuse a webhook unless its signature or token is one of those expected. Compares in constant time."""
    given_bytes = given.strip().encode(errors="replace")
    if not any(hmac.compare_digest(given_bytes, each.encode()) for each in expected):
        raise unverified_webhook()


def unverified_webhook() -> Unauthorized:
    return Unauthorized("The webhook's signature or token is missing or wrong. Check webhook_secret.")
