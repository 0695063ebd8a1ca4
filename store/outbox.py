"""Queueing, claiming and completing deliveries."""

import json
import secrets
from collections.abc import Sequence
from dataclasses import fields
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Connection, bindparam, case, or_, select

from bot.domain.approvals.approval import Approval
from bot.domain.deliveries.delivery import (
    DOUBT_LASTS,
    FAILURES_BEFORE_UNREACHABLE,
    NEAR_DEADLINE,
    NEVER,
    Delivery,
    Due,
    Job,
    Priority,
    Ref,
    State,
    late_at,
)
from bot.domain.deliveries.purposes import POSTING, REACHING, AssigneeCard, GroupRoute, Kind, Purpose
from bot.domain.people.members import Directory
from store import purposes
from store.approvals import load
from store.tables import Moment, approvals, deliveries

# Longer than any one delivery may take, and short enough that a dead worker's rows move on within 30 s.
LEASE = timedelta(seconds=25)

c = deliveries.c
_COLUMNS = [c[field.name] for field in fields(Delivery)]
_INSERT = deliveries.insert().inline()
_NOW = bindparam("now", type_=Moment)
_DUE = select(c.id, c.lane, c.key_name, c.priority, c.deadline, c.size, c.kind, c.ref.is_(None), c.due_at).where(
    c.due_at <= _NOW
)
_NEWLY_DUE = _DUE.where(c.due_at >= bindparam("after", type_=Moment))
# What was due stays due if the clock steps back. A lease is not cut short by that.
_STILL_DUE = c.due_at <= case((c.claim.is_(None), bindparam("was_due_by", type_=Moment)), else_=_NOW)
_FREE = select(c.id).where(c.id.in_(bindparam("ids")), _STILL_DUE).with_for_update(skip_locked=True)
_LATE = (c.due_at.is_not(None), c.ref.is_(None), c.late_at <= _NOW)
# A row that still has a claim lost its last worker, at who knows what point.
_DOUBT = case((c.claim.is_(None), c.doubt_until), else_=bindparam("doubted_until", type_=Moment))
_CLAIM = deliveries.update().where(c.id.in_(_FREE)).values(doubt_until=_DOUBT).returning(*_COLUMNS)
_MINE = (c.id == bindparam("where_id"), c.claim == bindparam("where_claim"))
_SETTLE = deliveries.update().where(*_MINE)
_other = deliveries.alias("other")
_TWIN = select(_other.c.id).where(_other.c.ref == bindparam("twins_ref"), _other.c.id != bindparam("where_id"))
_DROP_TWIN = deliveries.delete().where(c.id.in_(_TWIN))
_SHOW = _SETTLE.where(~_TWIN.exists()).values(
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
).values(
    priority=case(
        (c.ref == bindparam("clicked"), int(Priority.CLICKED)),
        (c.ref.is_(None) & (c.priority < bindparam("urgency")), c.priority),  # one not yet posted keeps its place
        else_=bindparam("urgency"),
    )
)
_OF = select(*_COLUMNS).where(c.approval_uid == bindparam("uid")).order_by(c.id)
_OF_TO = _OF.where(c.target == bindparam("to"))
_STANDS = c.ref.is_not(None) & (c.state != State.FAILED.value)
_UNDER_WAY = (c.state == State.WAITING.value) & (c.failures < FAILURES_BEFORE_UNREACHABLE)
_NEAREST = (
    select(*_COLUMNS)
    .where(c.approval_uid == bindparam("uid"), or_(*(c.kind == kind.value for kind in REACHING)))
    .order_by(case((_STANDS, 0), (_UNDER_WAY, 1), else_=2), c.since.desc())
    .limit(100)
)
_WITH_APPROVAL = (
    select(approvals.c.uid, approvals.c.state, approvals.c.request, *_COLUMNS)
    .outerjoin(deliveries, c.ref == bindparam("ref"))
    .where(approvals.c.uid == bindparam("uid"))
)
_BY_REF = select(*_COLUMNS).where(c.ref == bindparam("ref"))


def add(db: Connection, approval: Approval | None, jobs: Sequence[Job], now: datetime, ref: Ref | None = None) -> None:
    if not jobs:
        return
    shared: dict[str, Any] = {"ref": ref_text(ref)}
    if approval:
        shared |= {"approval_uid": approval.uid, "key_name": approval.creator.key, "size": approval.request.size}
    if approval and approval.pending:
        shared["deadline"] = approval.expires_at if approval.expires_at - now < NEAR_DEADLINE else None
    late = late_at(now, approval.expires_at) if approval and not ref else None
    rows = [_row(job, now) | shared | {"late_at": late if job.about.kind in REACHING else None} for job in jobs]
    db.execute(_INSERT, rows)


def add_one(db: Connection, job: Job, now: datetime) -> int:
    return int(db.execute(deliveries.insert().returning(c.id), _row(job, now)).scalar_one())


def refresh_cards(db: Connection, uid: str, priority: Priority, now: datetime, clicked: Ref | None) -> None:
    db.execute(_REFRESH, {"uid": uid, "urgency": int(priority), "clicked": ref_text(clicked), "now": now})


def repaint(db: Connection, ids: Sequence[int], priority: Priority, now: datetime) -> None:
    if ids:
        db.execute(_REQUEUE.where(c.id.in_(ids)), {"priority": int(priority), "now": now})


def read_schedules_again(db: Connection, now: datetime) -> None:
    watching = (
        c.due_at > now,
        c.claim.is_(None),
        c.kind == Kind.ROUTE.value,
        c.target.startswith(f"{Directory.ON_CALL}:"),
    )
    db.execute(deliveries.update().where(*watching).values(due_at=now))


def due(db: Connection, now: datetime, after: datetime | None = None) -> list[Due]:
    """With `after`, only what has come due since then."""
    rows = db.execute(_NEWLY_DUE if after else _DUE, {"now": now, "after": after})
    return [
        Due(priority, deadline or NEVER, row_id, lane, key_name or "", size or 0, kind in POSTING and unposted, due_at)
        for row_id, lane, key_name, priority, deadline, size, kind, unposted, due_at in rows
    ]


def claim(db: Connection, wanted: Sequence[Due], now: datetime) -> dict[int, Delivery]:
    """Lease those that are still due. Another replica may have had some."""
    lease = {"claim": secrets.token_hex(8), "stale": False, "due_at": now + LEASE, "doubted_until": now + DOUBT_LASTS}
    which = {"ids": [each.id for each in wanted], "now": now, "was_due_by": max(now, *(each.due_at for each in wanted))}
    claimed = {}
    for row in db.execute(_CLAIM, lease | which).all():
        try:
            claimed[row.id] = _delivery(row)
        except (ValueError, TypeError, LookupError):
            values = {"state": State.FAILED.value, "due_at": None, "claim": None, "error": "this row cannot be read"}
            db.execute(deliveries.update().where(c.id == row.id).values(values))
    return claimed


def late(db: Connection, now: datetime, most: int) -> set[str]:
    """The uids of approvals with a card that should have been posted by now."""
    return set(db.execute(select(c.approval_uid).where(*_LATE).limit(most), {"now": now}).scalars())


def dismiss_late(db: Connection, uid: str, now: datetime) -> None:
    db.execute(deliveries.update().where(c.approval_uid == uid, *_LATE).values(late_at=None), {"now": now})


def settle(db: Connection, delivery: Delivery, state: State, due_at: datetime | None = None, **values: Any) -> bool:
    """Release a claimed row. False if its lease ran out and someone else has had it since."""
    values |= {"state": state.value, "due_at": due_at}
    return bool(db.execute(_SETTLE, _releasing(delivery) | values).rowcount)


def show(
    db: Connection, card: Delivery, ref: Ref | None, lane: str, version: int, now: datetime, again_at: datetime | None
) -> bool:
    """Release a card that now shows `version`. If the approval has moved on meanwhile, it is due again at once."""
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
    values |= _releasing(card) | {"twins_ref": ref_text(ref)}
    if db.execute(_SHOW, values).rowcount:
        return True
    # A quick click or event adopts a card before we have noted posting it.
    return bool(not card.ref and db.execute(_DROP_TWIN, values).rowcount and db.execute(_SHOW, values).rowcount)


def of(db: Connection, approval_uid: str, to: str | None = None) -> list[Delivery]:
    """An approval can have thousands, so whatever is done for each of them must ask only for its own target."""
    return [_delivery(row) for row in db.execute(_OF_TO if to else _OF, {"uid": approval_uid, "to": to})]


def cards_for_reachability_check(db: Connection, approval_uid: str, targets: Sequence[str] | None) -> list[Delivery]:
    """Return enough of an approval's cards and routes to judge any quorum by: first those posted, then those under way.

    With `targets`, only those that went to one of them, or through one.
    """
    query = _NEAREST
    if targets is not None:
        through = [purposes.dump(about) for each in targets for about in (AssigneeCard(each), GroupRoute(each))]
        query = query.where(c.target.in_(targets) | c.about.in_(through))
    return sorted(map(_delivery, db.execute(query, {"uid": approval_uid})), key=lambda row: row.id)


def change_purpose(db: Connection, ids: Sequence[int], about: Purpose) -> None:
    db.execute(deliveries.update().where(c.id.in_(ids)).values(about=purposes.dump(about)))


def with_approval(db: Connection, uid: str, ref: Ref | None) -> tuple[Approval | None, Delivery | None]:
    """All that a click needs, in one round trip."""
    row = db.execute(_WITH_APPROVAL, {"uid": uid, "ref": ref_text(ref)}).first()
    return (load(db, *row[:3]), _delivery(row[3:]) if row[3] else None) if row else (None, None)


def get(db: Connection, delivery_id: int) -> Delivery | None:
    row = db.execute(select(*_COLUMNS).where(c.id == delivery_id)).first()
    return _delivery(row) if row else None


def by_ref(db: Connection, ref: Ref) -> Delivery | None:
    row = db.execute(_BY_REF, {"ref": ref_text(ref)}).first()
    return _delivery(row) if row else None


def ref_text(ref: Ref | None) -> str | None:
    return json.dumps([ref.platform, ref.conversation, ref.message]) if ref else None


def _row(job: Job, now: datetime) -> dict[str, Any]:
    return {
        "kind": job.about.kind.value,
        "about": purposes.dump(job.about),
        "target": job.target,
        "lane": job.lane or job.target,
        "priority": int(job.priority),
        "body": job.body,
        "state": State.WAITING.value,
        "stale": False,
        "shown": 0,
        "failures": 0,
        "since": now,
        "due_at": now,
    }


def _releasing(delivery: Delivery) -> dict[str, Any]:
    return {"where_id": delivery.id, "where_claim": delivery.claim, "claim": None}


def _delivery(row: Sequence[Any]) -> Delivery:
    row_id, uid, about, target, lane, body, state, ref, *rest = row
    if ref:
        ref = Ref(*json.loads(ref))
    return Delivery(row_id, uid, purposes.load(about), target, lane, body, State(state), ref, *rest)
