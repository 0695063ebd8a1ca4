"""Queries that only the web pages need."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from sqlalchemy import ColumnElement, Connection, and_, case, extract, false, func, or_, select

from bot.domain.approval import Approval, Status
from store.approvals import Viewer, load
from store.tables import approvals

c = approvals.c


@dataclass(frozen=True)
class AnyViewer(Viewer):
    """What any of these may see, so that one search spans workspaces."""

    workspace: str = ""
    viewers: Sequence[Viewer] = ()

    def conditions(self) -> list[ColumnElement[bool]]:
        return [or_(false(), *(and_(*viewer.conditions()) for viewer in self.viewers))]


def by_ids(db: Connection, workspace: str, ids: Collection[str]) -> dict[str, Approval]:
    rows = db.execute(select(c.state, c.question).where(c.workspace == workspace, c.id.in_(ids))).all()
    return {approval.id: approval for approval in load(db, rows)}


def outcomes(db: Connection, workspace: str, since: datetime) -> Counter[tuple[date, Status]]:
    """Counts by the UTC day of asking, and by how things stand now."""
    midnight = func.floor(extract("epoch", c.created_at) / 86_400)
    asked = select(midnight.label("day"), c.status).where(c.workspace == workspace, c.created_at >= since).subquery()
    rows = db.execute(select(asked, func.count()).group_by(*asked.c))
    return Counter({(date(1970, 1, 1) + timedelta(int(day)), Status(status)): count for day, status, count in rows})


def waits(
    db: Connection, workspace: str, since: datetime, limits: Sequence[timedelta]
) -> tuple[list[int], timedelta | None]:
    """How many decisions first fit under each limit, then how many under none; and the median."""
    decided = (
        select((extract("epoch", c.ended_at) - extract("epoch", c.created_at)).label("seconds"))
        .where(c.workspace == workspace, c.created_at >= since)
        .where(c.status.in_([Status.APPROVED.value, Status.REJECTED.value]))
        .where(c.state.contains('"covered_by":null', autoescape=True))  # under a grant, nobody took any time
        .subquery()
    )
    seconds = decided.c.seconds
    band = case(*((seconds < limit.total_seconds(), at) for at, limit in enumerate(limits)), else_=len(limits))
    banded = select(band.label("band")).subquery()
    counts = {row[0]: row[1] for row in db.execute(select(banded, func.count()).group_by(banded.c.band))}
    total = sum(counts.values())
    middle = list(
        db.execute(select(seconds).order_by(seconds).offset(max(total - 1, 0) // 2).limit(2 - total % 2)).scalars()
    )
    median = timedelta(seconds=round(sum(middle) / len(middle))) if middle else None
    return [counts.get(at, 0) for at in range(len(limits) + 1)], median
