"""Pages, as people type them and links carry them."""

import re
from datetime import UTC, datetime, timedelta

from bot.domain.rights.audience import Position

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def offset_of(page: str, size: int) -> int:
    """Return how many items come before a page. Pages count from 1, and anything but a page number means the first."""
    if not re.fullmatch("[0-9]{1,3}", page):
        return 0
    return max(int(page) - 1, 0) * size


def page_after(position: Position) -> str:
    """Name the page of a queue that follows this row. A number would skip a row whenever an earlier one is decided."""
    return f"{(position.at - _EPOCH) // _MICROSECOND}-{position.uid}"


def position_before(page: str) -> Position | None:
    """Return the row that a page from `page_after` follows, or None for any other page."""
    named = re.fullmatch("([0-9]{1,17})-([0-9a-z]{1,64})", page)
    if not named:
        return None
    return Position(_EPOCH + int(named[1]) * _MICROSECOND, named[2])
