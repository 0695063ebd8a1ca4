"""How approvals ended, counted as they end, for the chart."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta
from itertools import accumulate
from typing import NamedTuple

from sqlalchemy import Connection, extract, func, select, text

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.votes import Status
from store.prepared import Prepared
from store.tables import approvals, tallies

c = tallies.c
_DAY = 86_400  # seconds
_EPOCH = date(1970, 1, 1)
_UNDECIDED = -1  # as `seconds`, where no person approved or rejected
_ADD = Prepared(
    text(
        """INSERT INTO tallies (workspace, day, status, seconds, count)
        VALUES (:workspace, :day, :status, :seconds, :count)
        ON CONFLICT (workspace, day, status, seconds) DO UPDATE SET count = tallies.count + excluded.count"""
    )
)


class Tally(NamedTuple):
    """What an ended approval is counted under: the key of a row of `tallies`."""

    workspace: str
    day: int  # of asking, in UTC, counted from 1970
    status: str
    seconds: int  # that people took to decide, rounded down


def tally_of(ended: Approval) -> Tally:
    asked_at = int(ended.created_at.timestamp())
    is_automatic = ended.covered_by or ended.by_rule  # so nobody took any time
    seconds = _UNDECIDED
    if ended.ended_at and ended.status in (Status.APPROVED, Status.REJECTED) and not is_automatic:
        seconds = _round_down(max(int(ended.ended_at.timestamp()) - asked_at, 0))
    return Tally(ended.workspace, asked_at // _DAY, ended.status.value, seconds)


def add(db: Connection, changes: Sequence[Counter[Tally]]) -> None:
    """Add to the counts. Call this after `audit.append`, whose lock keeps replicas from meeting on these rows."""
    counts = Counter[Tally]()
    for change in changes:
        if change:
            counts.update(change)
    rows = [tally._asdict() | {"count": count} for tally, count in counts.items() if count]
    if rows:
        _ADD.run(db, *rows)


def outcomes(db: Connection, workspace: str, since: datetime) -> Counter[tuple[date, Status]]:
    """Count approvals by the UTC day of asking, and by their present status."""
    a = approvals.c
    day_asked = func.floor(extract("epoch", a.created_at) / _DAY).label("day")
    is_pending = (a.workspace == workspace, a.status == Status.PENDING.value, a.created_at >= since)
    pending = select(day_asked, a.status).where(*is_pending).subquery()
    ended = select(c.day, c.status, func.sum(c["count"])).where(c.workspace == workspace, c.day >= _day(since))
    rows = [
        *db.execute(select(pending, func.count()).group_by(*pending.c)),
        *db.execute(ended.group_by(c.day, c.status)),
    ]
    return Counter({(_EPOCH + timedelta(days=int(day)), Status(status)): int(count) for day, status, count in rows})


def waits(
    db: Connection, workspace: str, since: datetime, limits: Sequence[timedelta]
) -> tuple[list[int], timedelta | None]:
    """Return how long people took to decide: a histogram, and the median.

    The histogram counts each decision under the first of `limits` that it is below. Its last count is of the rest.
    """
    decided = (c.workspace == workspace, c.day >= _day(since), c.seconds != _UNDECIDED)
    query = select(c.seconds, func.sum(c["count"])).where(*decided).group_by(c.seconds).order_by(c.seconds)
    counts = {seconds: int(count) for seconds, count in db.execute(query)}
    histogram = [0] * (len(limits) + 1)
    for seconds, count in counts.items():
        limits_reached = sum(seconds >= limit.total_seconds() for limit in limits)
        histogram[limits_reached] += count
    return histogram, _median(counts)


def _median(counts: Mapping[int, int]) -> timedelta | None:
    """Return the median wait, given how many decisions took each number of seconds, shortest first."""
    total = sum(counts.values())
    if not total:
        return None
    running_totals = list(zip(counts, accumulate(counts.values()), strict=True))

    def wait_at(index: int) -> int:
        return next(seconds for seconds, so_far in running_totals if so_far > index)

    lower = wait_at((total - 1) // 2)
    upper = wait_at(total // 2)
    return timedelta(seconds=round((lower + upper) / 2))


def _round_down(seconds: int) -> int:
    """Round a wait down to minutes from two minutes on, and to hours from two hours on, so that rows stay few."""
    if seconds < 120:
        return seconds
    if seconds < 7200:
        return seconds - seconds % 60
    return seconds - seconds % 3600


def _day(moment: datetime) -> int:
    return int(moment.timestamp()) // _DAY
