"""How approvals ended, counted as they end, for the chart."""

from collections import Counter
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from itertools import accumulate
from typing import NamedTuple

from sqlalchemy import Connection, extract, func, select, text

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.votes import Status
from store.tables import approvals, tallies

c = tallies.c
_DAY = 86_400
_UNDECIDED = -1
_ADD = text(
    """INSERT INTO tallies (workspace, day, status, seconds, count) VALUES (:workspace, :day, :status, :seconds, :count)
    ON CONFLICT (workspace, day, status, seconds) DO UPDATE SET count = tallies.count + excluded.count"""
)


class Tally(NamedTuple):
    workspace: str
    day: int
    status: str
    seconds: int


def tally_of(ended: Approval) -> Tally:
    asked, seconds = int(ended.created_at.timestamp()), _UNDECIDED
    by_itself = ended.covered_by or ended.by_rule  # so nobody took any time
    if ended.ended_at and ended.status in (Status.APPROVED, Status.REJECTED) and not by_itself:
        seconds = max(int(ended.ended_at.timestamp()) - asked, 0)
        seconds -= seconds % (1 if seconds < 120 else 60 if seconds < 7200 else 3600)
    return Tally(ended.workspace, asked // _DAY, ended.status.value, seconds)


def add(db: Connection, changes: Sequence[Counter[Tally]]) -> None:
    """Call it after `audit.append`, whose turn keeps replicas from meeting on these rows."""
    counts = Counter[Tally]()
    for change in filter(None, changes):
        counts.update(change)
    if rows := [tally._asdict() | {"count": count} for tally, count in counts.items() if count]:
        db.execute(_ADD, rows)


def outcomes(db: Connection, workspace: str, since: datetime) -> Counter[tuple[date, Status]]:
    """Counts by the UTC day of asking, and by how things stand now."""
    a = approvals.c
    day = func.floor(extract("epoch", a.created_at) / _DAY).label("day")
    waiting = a.workspace == workspace, a.status == Status.PENDING.value, a.created_at >= since
    pending = select(day, a.status).where(*waiting).subquery()
    ended = select(c.day, c.status, func.sum(c["count"])).where(c.workspace == workspace, c.day >= _day(since))
    rows = [
        *db.execute(select(pending, func.count()).group_by(*pending.c)),
        *db.execute(ended.group_by(c.day, c.status)),
    ]
    return Counter({(date(1970, 1, 1) + timedelta(int(day)), Status(status)): int(n) for day, status, n in rows})


def waits(
    db: Connection, workspace: str, since: datetime, limits: Sequence[timedelta]
) -> tuple[list[int], timedelta | None]:
    """How many decisions first fit under each limit, then how many under none; and the median."""
    decided = c.workspace == workspace, c.day >= _day(since), c.seconds != _UNDECIDED
    query = select(c.seconds, func.sum(c["count"])).where(*decided).group_by(c.seconds).order_by(c.seconds)
    counts = {seconds: int(count) for seconds, count in db.execute(query)}
    bands = [0] * (len(limits) + 1)
    for seconds, count in counts.items():
        bands[sum(seconds >= limit.total_seconds() for limit in limits)] += count
    if not (total := sum(bands)):
        return bands, None
    running = list(zip(counts, accumulate(counts.values()), strict=True))
    middle = [next(seconds for seconds, upto in running if upto > at) for at in ((total - 1) // 2, total // 2)]
    return bands, timedelta(seconds=round(sum(middle) / 2))


def _day(moment: datetime) -> int:
    return int(moment.timestamp()) // _DAY
