"""What admins and operators look at: outcomes, stuck deliveries, and whether all is well."""

import asyncio
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple

from bot.core.context import Core
from bot.domain.approvals.votes import Status
from bot.domain.common.errors import Unavailable
from store import pollers, tallies
from store.database import NO_ANSWER


class Outcomes(NamedTuple):
    by_day: dict[date, dict[Status, int]]  # by the UTC day of asking, oldest first
    waits: list[int]  # how many decisions first fit under each limit, and then how many under none
    median: timedelta | None


class Health(NamedTuple):
    database_problem: str | None
    refusing: set[str]  # the runtimes that refuse our credential


async def outcomes(core: Core, workspace: str, days: int, limits: Sequence[timedelta]) -> Outcomes:
    """Count how the approvals of the last `days` ended, and how long people took to decide."""
    today = core.now().astimezone(UTC).date()
    dates = [today - timedelta(ago) for ago in reversed(range(days))]
    since = datetime.combine(dates[0], time.min, UTC)
    counts, (waits, median) = await core.database.scan(
        lambda db: (tallies.outcomes(db, workspace, since), tallies.waits(db, workspace, since, limits))
    )
    return Outcomes({day: {status: counts[day, status] for status in Status} for day in dates}, waits, median)


async def health(core: Core) -> Health:
    """Try a write, and find out which runtimes refuse our credential."""
    try:
        async with asyncio.timeout(2):
            if problem := await core.readiness.problem():
                return Health(problem, set())
            return Health(None, await core.database.read(pollers.refusing))
    except Unavailable as unavailable:
        return Health(str(unavailable), set())
    except TimeoutError:
        return Health(NO_ANSWER, set())
