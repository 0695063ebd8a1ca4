"""The outbox as an operator sees it: what is stuck, sending it again, and forgetting what is finished."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, func, select

from bot.domain.approvals.votes import Status
from bot.domain.deliveries.delivery import State
from bot.domain.deliveries.purposes import CARRYING, Kind
from store.tables import approvals, deliveries

c = deliveries.c
_STUCK = c.state.in_([State.FAILED.value, State.WAITING.value]) & c.error.is_not(None)
_UNDELIVERED_DECISION = _STUCK & (c.state == State.FAILED.value) & c.kind.in_([kind.value for kind in CARRYING])
_BATCH = 1000


def stuck(db: Connection) -> Sequence[Row[*tuple[Any, ...]]]:
    """Return the deliveries that were given up or are in doubt, or whose last attempt failed."""
    columns = (c.id, approvals.c.id.label("approval"), c.kind, c.target, c.state, c.failures, c.due_at, c.error)
    return db.execute(select(*columns).select_from(deliveries.outerjoin(approvals)).where(_STUCK).order_by(c.id)).all()


def retry(db: Connection, ids: Sequence[int], now: datetime) -> list[int]:
    """Make stuck deliveries due at once, and return their ids. With no `ids`, this applies to all that are stuck.

    A delivery that is being sent just now is left alone.
    """
    update = deliveries.update().where(_STUCK, c.claim.is_(None))
    if ids:
        update = update.where(c.id.in_(ids))
    values = {"state": State.WAITING.value, "due_at": now, "since": now, "failures": 0, "throttles": 0, "by_hand": True}
    return list(db.execute(update.values(values).returning(c.id)).scalars())


def dismiss(db: Connection, ids: Sequence[int]) -> list[int]:
    """Take callbacks and relays that were given up off the list for good, and return their ids."""
    update = deliveries.update().where(_UNDELIVERED_DECISION, c.id.in_(ids)).values(state=State.SKIPPED.value)
    return list(db.execute(update.returning(c.id)).scalars())


def undelivered_decisions(workspace: str, most: int, db: Connection) -> tuple[int, dict[str, Kind]]:
    """Count a workspace's approvals with a callback or a relay that was given up.

    Also returns the uids of the latest, each with the kind that failed. Where both did, that is the relay.
    """
    failed = select(c.approval_uid, func.max(c.kind)).join(approvals).where(_UNDELIVERED_DECISION)
    failed = failed.where(approvals.c.workspace == workspace).group_by(c.approval_uid)
    count = db.execute(select(func.count()).select_from(failed.subquery())).scalar_one()
    latest = db.execute(failed.order_by(func.max(c.id).desc()).limit(most))
    return count, {uid: Kind(kind) for uid, kind in latest}


def prune(db: Connection, before: datetime, after_id: int) -> int:
    """Delete the finished deliveries that are older than `before`, among one batch of those after `after_id`.

    Returns the id to carry on from, or 0 on reaching a batch with nothing old in it.
    """
    query = select(c.id, c.since).where(c.id > after_id, c.kind != Kind.HOME.value).order_by(c.id).limit(_BATCH)
    rows = db.execute(query).all()
    old = [row.id for row in rows if row.since < before]
    if not old:
        return 0
    db.execute(deliveries.delete().where(c.id.in_(old), c.due_at.is_(None), c.since < before))
    return int(rows[-1].id)


def gauge_values(db: Connection, now: datetime) -> dict[str, float]:
    """Return how much work is waiting and how late it is, by the name of its gauge in bot/core/metrics.py."""
    waiting = (c.due_at.is_not(None), c.state == State.WAITING.value, c.since <= now)
    undelivered, oldest = db.execute(select(func.count(), func.min(c.since)).where(*waiting)).one()
    earliest_timer = db.execute(select(func.min(approvals.c.wake_at)).where(approvals.c.wake_at <= now)).scalar()
    pending = select(func.count()).where(approvals.c.wake_at.is_not(None), approvals.c.status == Status.PENDING.value)
    return {
        "pending_approvals": db.execute(pending).scalar_one(),
        "undelivered": undelivered,
        "failed_deliveries": db.execute(select(func.count()).where(_STUCK, c.state == State.FAILED.value)).scalar_one(),
        "oldest_undelivered_seconds": (now - oldest).total_seconds() if oldest else 0,
        "most_overdue_deadline_seconds": (now - earliest_timer).total_seconds() if earliest_timer else 0,
    }
