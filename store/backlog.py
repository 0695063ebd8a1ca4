"""The outbox as an operator sees it: what is stuck, sending it again, and forgetting what is finished."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, func, select

from bot.domain.approvals.votes import Status
from bot.domain.deliveries.delivery import State
from bot.domain.deliveries.purposes import Kind
from store.tables import approvals, deliveries

c = deliveries.c
_STUCK = c.state.in_([State.FAILED.value, State.WAITING.value]) & c.error.is_not(None)
_BATCH = 1000


def stuck(db: Connection) -> Sequence[Row[*tuple[Any, ...]]]:
    columns = (c.id, approvals.c.id.label("approval"), c.kind, c.target, c.state, c.failures, c.due_at, c.error)
    return db.execute(select(*columns).select_from(deliveries.outerjoin(approvals)).where(_STUCK).order_by(c.id)).all()


def retry(db: Connection, ids: Sequence[int], now: datetime) -> list[int]:
    """With no ids, all that are stuck. A row that is being sent just now is left alone."""
    update = deliveries.update().where(_STUCK, c.claim.is_(None), *([c.id.in_(ids)] if ids else []))
    values = {"state": State.WAITING.value, "due_at": now, "since": now, "failures": 0}
    return list(db.execute(update.values(values).returning(c.id)).scalars())


def prune(db: Connection, before: datetime, after: int) -> int:
    """One batch, from the id `after` on. Returns where to carry on, or 0 on reaching rows that are all recent."""
    query = select(c.id, c.since).where(c.id > after, c.kind != Kind.HOME.value).order_by(c.id).limit(_BATCH)
    rows = db.execute(query).all()
    if not (old := [row.id for row in rows if row.since < before]):
        return 0
    db.execute(deliveries.delete().where(c.id.in_(old), c.due_at.is_(None), c.since < before))
    return int(rows[-1].id)


def lags(db: Connection, now: datetime) -> dict[str, float]:
    waiting = (c.due_at.is_not(None), c.state == State.WAITING.value, c.since <= now)
    undelivered, oldest = db.execute(select(func.count(), func.min(c.since)).where(*waiting)).one()
    overdue = db.execute(select(func.min(approvals.c.wake_at)).where(approvals.c.wake_at <= now)).scalar()
    pending = select(func.count()).where(approvals.c.wake_at.is_not(None), approvals.c.status == Status.PENDING.value)
    return {
        "pending_approvals": db.execute(pending).scalar_one(),
        "undelivered": undelivered,
        "failed_deliveries": db.execute(select(func.count()).where(_STUCK, c.state == State.FAILED.value)).scalar_one(),
        "oldest_undelivered_seconds": (now - oldest).total_seconds() if oldest else 0,
        "most_overdue_deadline_seconds": (now - overdue).total_seconds() if overdue else 0,
    }
