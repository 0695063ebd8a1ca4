"""Queueing, claiming and completing deliveries."""

import json
import secrets
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Connection, Row, bindparam, case, or_, select, text

from bot.domain.deliveries import DOUBT_LASTS, Delivery, Job, Kind, Priority, Ref, State
from store.tables import Moment, deliveries

# Longer than any one delivery may take, and short enough that a dead worker's rows move on within 30 s.
LEASE = timedelta(seconds=25)

c = deliveries.c
_INSERT = deliveries.insert()
_NOW = bindparam("now", type_=Moment)
_ANY_PRIORITY = f"priority IN {tuple(map(int, Priority))}"  # so that the index is entered at each, and not scanned
_DUE = (
    select(deliveries)
    .where(c.due_at <= _NOW, text(_ANY_PRIORITY), c.lane.not_in(bindparam("closed", expanding=True)))
    .order_by(c.priority, c.due_at)
    .limit(bindparam("most"))
    .with_for_update(skip_locked=True)
)
# A row that still has a claim lost its last worker, at who knows what point.
_DOUBT = case((c.claim.is_(None), c.doubt_until), else_=bindparam("doubted_until", type_=Moment))
_CLAIM = deliveries.update().where(c.id.in_(bindparam("ids"))).values(doubt_until=_DOUBT)
_MINE = (c.id == bindparam("where_id"), c.claim == bindparam("where_claim"))
_SETTLE = deliveries.update().where(*_MINE)
_SHOW = _SETTLE.values(
    state=case((c.stale, State.WAITING.value), else_=bindparam("then_state")),
    due_at=case((c.stale, _NOW), else_=bindparam("then_due_at", type_=Moment)),
    since=case((c.stale, _NOW), else_=bindparam("then_since", type_=Moment)),
)
# A card in flight keeps its lease: its completion sees that it is stale, and queues it again.
_REQUEUE = deliveries.update().values(
    stale=True,
    state=State.WAITING.value,
    due_at=case((c.claim.is_(None), _NOW), else_=c.due_at),
    since=case(((c.state == State.WAITING.value) & (c.since < _NOW), c.since), else_=_NOW),
)
_REFRESH = _REQUEUE.where(
    c.approval_uid == bindparam("uid"),
    c.kind == Kind.CARD.value,
    or_(c.state == State.WAITING.value, c.ref.is_not(None)),
).values(priority=case((c.ref == bindparam("clicked"), int(Priority.CLICKED)), else_=bindparam("urgency")))
_DROP_TWIN = deliveries.delete().where(c.ref == bindparam("ref"), c.id != bindparam("id"))
_OF = select(deliveries).where(c.approval_uid == bindparam("uid")).order_by(c.id)
_BY_REF = select(deliveries).where(c.ref == bindparam("ref"))


def add(db: Connection, uid: str | None, jobs: Sequence[Job], now: datetime, ref: Ref | None = None) -> None:
    if jobs:
        db.execute(_INSERT, [_row(job, now) | {"approval_uid": uid, "ref": ref_text(ref)} for job in jobs])


def add_one(db: Connection, job: Job, now: datetime) -> int:
    return int(db.execute(deliveries.insert().returning(c.id), _row(job, now)).scalar_one())


def refresh_cards(db: Connection, uid: str, priority: Priority, now: datetime, clicked: Ref | None) -> None:
    db.execute(_REFRESH, {"uid": uid, "urgency": int(priority), "clicked": ref_text(clicked), "now": now})


def repaint(db: Connection, ids: Sequence[int], priority: Priority, now: datetime) -> None:
    if ids:
        db.execute(_REQUEUE.where(c.id.in_(ids)), {"priority": int(priority), "now": now})


def claim(
    db: Connection, now: datetime, most: int, closed: Collection[str], admit: Callable[[str], bool]
) -> tuple[list[Delivery], int]:
    """Lease the most urgent due rows that `admit` has room for. Also says how many were looked at."""
    due = db.execute(_DUE, {"now": now, "closed": list(closed), "most": most}).all()
    rows = [row for row in due if admit(row.lane)]
    token, doubted = secrets.token_hex(8), now + DOUBT_LASTS
    if rows:
        lease = {"claim": token, "stale": False, "due_at": now + LEASE, "doubted_until": doubted}
        db.execute(_CLAIM, lease | {"ids": [row.id for row in rows]})
    claimed = [replace(_delivery(r), claim=token, doubt_until=doubted if r.claim else r.doubt_until) for r in rows]
    return claimed, len(due)


def settle(db: Connection, delivery: Delivery, state: State, due_at: datetime | None = None, **values: Any) -> bool:
    """Release a claimed row. False if its lease ran out and someone else has had it since."""
    values |= {"state": state.value, "due_at": due_at}
    return bool(db.execute(_SETTLE, _releasing(delivery) | values).rowcount)


def show(
    db: Connection, card: Delivery, ref: Ref | None, lane: str, version: int, now: datetime, again_at: datetime | None
) -> bool:
    """Release a card that now shows `version`. If the approval has moved on meanwhile, it is due again at once."""
    if ref and not card.ref:
        # A quick click adopts a card before we have noted posting it.
        db.execute(_DROP_TWIN, {"ref": ref_text(ref), "id": card.id})
    values = {
        "ref": ref_text(ref),
        "lane": lane,
        "shown": version,
        "now": now,
        "then_state": (State.WAITING if again_at else State.DONE).value,
        "then_due_at": again_at,
        "then_since": again_at or now,
        "failures": 0,
        "error": None,
    }
    return bool(db.execute(_SHOW, _releasing(card) | values).rowcount)


def of(db: Connection, approval_uid: str) -> list[Delivery]:
    return [_delivery(row) for row in db.execute(_OF, {"uid": approval_uid})]


def by_ref(db: Connection, ref: Ref) -> Delivery | None:
    row = db.execute(_BY_REF, {"ref": ref_text(ref)}).first()
    return _delivery(row) if row else None


def ref_text(ref: Ref | None) -> str | None:
    return json.dumps([ref.platform, ref.conversation, ref.message]) if ref else None


def _row(job: Job, now: datetime) -> dict[str, Any]:
    fresh = {"state": State.WAITING.value, "stale": False, "shown": 0, "failures": 0}
    named = {"kind": job.kind.value, "target": job.target, "lane": job.lane, "priority": int(job.priority)}
    return fresh | named | {"body": job.body, "since": now, "due_at": now}


def _releasing(delivery: Delivery) -> dict[str, Any]:
    return {"where_id": delivery.id, "where_claim": delivery.claim, "claim": None}


def _delivery(row: Row[Any]) -> Delivery:
    return Delivery(
        id=row.id,
        approval_uid=row.approval_uid,
        kind=Kind(row.kind),
        target=row.target,
        lane=row.lane,
        body=row.body,
        state=State(row.state),
        ref=Ref(*json.loads(row.ref)) if row.ref else None,
        shown=row.shown,
        doubt_until=row.doubt_until,
        failures=row.failures,
        error=row.error,
        since=row.since,
        due_at=row.due_at,
        claim=row.claim,
    )
