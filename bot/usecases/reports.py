"""What admins and operators look at: outcomes, stuck deliveries, and whether all is well."""

import asyncio
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple

from bot.core.context import Core
from bot.domain.approvals.votes import Status
from bot.domain.common.errors import Unavailable
from store import pollers, tallies


class Outcomes(NamedTuple):
    by_day: dict[date, dict[Status, int]]  # by the UTC day of asking, oldest first
    waits: list[int]  # how many decisions first fit under each limit, and then how many under none
    median: timedelta | None


async def outcomes(core: Core, workspace: str, days: int, limits: Sequence[timedelta]) -> Outcomes:
    """Count how the approvals of the last `days` ended, and how long people took to decide."""
    today = core.now().astimezone(UTC).date()
    dates = [today - timedelta(ago) for ago in reversed(range(days))]
    since = datetime.combine(dates[0], time.min, UTC)
    counts, (waits, median) = await core.database.scan(
        lambda db: (tallies.outcomes(db, workspace, since), tallies.waits(db, workspace, since, limits))
    )
    return Outcomes({day: {status: counts[day, status] for status in Status} for day in dates}, waits, median)


async def runtimes_refusing(core: Core) -> set[str] | None:
    """Return the runtimes that refuse our credential, or None if the database cannot be written to or read."""
    try:
        async with asyncio.timeout(2):
            if await core.readiness.can_write():
                return await core.database.read(pollers.refusing)
    except (Unavailable, TimeoutError):
        pass
    return None
