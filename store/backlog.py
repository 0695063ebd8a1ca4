"""The outbox as an operator sees it: what is stuck, sending it again, and forgetting what is finished."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, exists, func, select

from bot.domain.approvals.votes import Status
from bot.domain.deliveries.delivery import IN_DOUBT, State
from bot.domain.deliveries.purposes import CARRYING, Kind
from store.tables import approvals, deliveries

c = deliveries.c
_HAS_FAILED = c.state.in_([State.FAILED.value, State.WAITING.value]) & c.error.is_not(None)
_GIVEN_UP = _HAS_FAILED & (c.state == State.FAILED.value)
_CARRIES_A_DECISION = c.kind.in_([kind.value for kind in CARRYING])
_UNDELIVERED_DECISION = _GIVEN_UP & _CARRIES_A_DECISION
_HELD_BACK_AFTER = timedelta(seconds=30)
_BATCH = 1000


def _is_stuck(now: datetime) -> ColumnElement[bool]:
    is_held_back = _CARRIES_A_DECISION & c.claim.is_(None) & (c.due_at < now - _HELD_BACK_AFTER)
    return _HAS_FAILED | is_held_back


def stuck(db: Connection, now: datetime) -> Sequence[Row[*tuple[Any, ...]]]:
    """Return the deliveries that were given up, are in doubt or failed their last try, and the decisions held back."""
    columns = (c.id, approvals.c.id.label("approval"), c.kind, c.target, c.state, c.failures, c.due_at, c.error)
    query = select(*columns).select_from(deliveries.outerjoin(approvals)).where(_is_stuck(now))
    return db.execute(query.order_by(c.id)).all()


def in_doubt(db: Connection) -> list[int]:
    """Return the ids of the deliveries that are in doubt."""
    return list(db.execute(select(c.id).where(_GIVEN_UP, c.error.startswith(IN_DOUBT)).order_by(c.id)).scalars())


def retry(db: Connection, ids: Sequence[int], now: datetime) -> list[int]:
    """Make stuck deliveries due at once, and return their ids. One that is being sent just now is left alone.

    With no `ids`, this applies to all but those in doubt, for each of which someone must first look at its run.
    """
    chosen = c.id.in_(ids) if ids else c.id.not_in(in_doubt(db))
    update = deliveries.update().where(_is_stuck(now), c.claim.is_(None), chosen)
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
    # An approval whose timeout counts only working hours can be pending for longer than deliveries are kept.
    is_pending = exists().where(approvals.c.uid == c.approval_uid, approvals.c.status == Status.PENDING.value)
    db.execute(deliveries.delete().where(c.id.in_(old), c.due_at.is_(None), c.since < before, ~is_pending))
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
        "failed_deliveries": db.execute(select(func.count()).where(_GIVEN_UP)).scalar_one(),
        "oldest_undelivered_seconds": (now - oldest).total_seconds() if oldest else 0,
        "most_overdue_deadline_seconds": (now - earliest_timer).total_seconds() if earliest_timer else 0,
    }
