"""Queueing, leasing and completing deliveries."""

import json
import secrets
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, case, func, or_, select

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.votes import Status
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
from bot.domain.deliveries.purposes import CARRYING, POSTING, REACHING, AssigneeCard, GroupRoute, Kind, Purpose
from bot.domain.people.members import Directory
from store import purposes
from store.approvals import load
from store.prepared import Prepared
from store.tables import Moment, approvals, deliveries

# Longer than any one delivery may take, and short enough that a dead worker's rows move on within 30 s.
LEASE = timedelta(seconds=25)

c = deliveries.c
_COLUMNS = [c[field.name] for field in fields(Delivery)]
_DUE_COLUMNS = (c.id, c.lane, c.key_name, c.priority, c.deadline, c.size, c.kind, c.ref.is_(None), c.due_at, c.by_hand)
_NOW = bindparam("now", type_=Moment)
_OF_APPROVAL = c.approval_uid == bindparam("uid")

# ---- Queueing ----
_INSERT = Prepared(deliveries.insert().inline())
# A card in flight keeps its lease: its completion sees that it is stale, and queues it again. One that was lost
# stays so until a try succeeds. Otherwise it would count as a card that reviewers can see, and that news would be a
# change to draw, without end.
_IS_LOST = (c.state == State.FAILED.value) & c.ref.is_not(None)
_REQUEUE = deliveries.update().values(
    stale=True,
    state=case((_IS_LOST, c.state), else_=State.WAITING.value),
    due_at=case((c.claim.is_(None), _NOW), else_=c.due_at),
    since=case(((c.state == State.WAITING.value) & (c.since < _NOW), c.since), else_=_NOW),
)
_REFRESH = Prepared(
    _REQUEUE.where(
        _OF_APPROVAL, c.kind == Kind.CARD.value, or_(c.state == State.WAITING.value, c.ref.is_not(None))
    ).values(
        priority=case(
            (c.ref == bindparam("clicked"), int(Priority.CLICKED)),
            (c.ref.is_(None) & (c.priority < bindparam("urgency")), c.priority),  # one not yet posted keeps its place
            else_=bindparam("urgency"),
        )
    )
)

# ---- Leasing ----
_DUE = Prepared(select(*_DUE_COLUMNS).where(c.due_at <= _NOW))
_NEWLY_DUE = Prepared(select(*_DUE_COLUMNS).where(c.due_at.between(bindparam("after", type_=Moment), _NOW)))
_LATE = (c.due_at.is_not(None), c.ref.is_(None), c.late_at <= _NOW)
# What was due stays due if the clock steps back. A lease is not cut short by that.
_STILL_DUE = c.due_at <= case((c.claim.is_(None), bindparam("was_due_by", type_=Moment)), else_=_NOW)
_CHOSEN = select(c.id).where(c.id.in_(bindparam("ids")), _STILL_DUE).with_for_update(skip_locked=True)
# A row that still has a claim lost its last worker, at who knows what point.
_DOUBT = case((c.claim.is_(None), c.doubt_until), else_=bindparam("doubted_until", type_=Moment))
_CLAIM = (
    deliveries.update()
    .where(c.id.in_(_CHOSEN))
    .values(doubt_until=_DOUBT, by_hand=c.by_hand & c.claim.is_(None))
    .returning(*_COLUMNS)
)
_DUE_FOR_APPROVAL = (
    select(c.id)
    .where(_OF_APPROVAL, c.claim.is_(None), c.due_at <= _NOW)
    .order_by(c.priority, c.id)
    .limit(bindparam("most"))
    .with_for_update(skip_locked=True)
    .cte("chosen")
    .prefix_with("MATERIALIZED")  # or PostgreSQL may run it once for each row, and pass the limit
)
_LEASE_DUE = Prepared(
    deliveries.update()
    .where(c.id.in_(select(_DUE_FOR_APPROVAL.c.id)))
    .returning(*_COLUMNS, c.key_name, c.priority, c.deadline, c.size)
)

# ---- Completing ----
_IF_STILL_OURS = deliveries.update().where(c.id == bindparam("where_id"), c.claim == bindparam("where_claim"))
_SETTLE = Prepared(_IF_STILL_OURS)
_other = deliveries.alias("other")
_TWIN = select(_other.c.id).where(_other.c.ref == bindparam("twins_ref"), _other.c.id != bindparam("where_id"))
_DROP_TWIN = deliveries.delete().where(c.id.in_(_TWIN))
_SHOW = Prepared(
    _IF_STILL_OURS.where(~_TWIN.exists())
    .values(
        state=case((c.stale, State.WAITING.value), else_=bindparam("then_state")),
        due_at=case((c.stale, _NOW), else_=bindparam("then_due_at", type_=Moment)),
        since=case((c.stale, _NOW), else_=bindparam("then_since", type_=Moment)),
    )
    .returning(c.due_at)
)

# ---- Reading ----
_OF = select(*_COLUMNS).where(_OF_APPROVAL).order_by(c.id)
_OF_TO = _OF.where(c.target == bindparam("to"))
_IS_POSTED = c.ref.is_not(None) & (c.state != State.FAILED.value)
_STILL_TRYING = (c.state == State.WAITING.value) & (c.failures < FAILURES_BEFORE_UNREACHABLE)
_FOR_REACHABILITY = select(*_COLUMNS).where(_OF_APPROVAL, or_(*(c.kind == kind.value for kind in REACHING))).limit(100)
_WITH_APPROVAL = Prepared(
    select(approvals.c.uid, approvals.c.state, approvals.c.request, *_COLUMNS)
    .outerjoin(deliveries, c.ref == bindparam("ref"))
    .where(approvals.c.uid == bindparam("uid"))
)
_BY_REF = Prepared(select(*_COLUMNS).where(c.ref == bindparam("ref")))


class Lease(NamedTuple):
    due: Due
    delivery: Delivery


class Shown(NamedTuple):
    """The result of recording what a card shows."""

    due_at: datetime | None  # when it must be drawn again


def add(db: Connection, approval: Approval | None, jobs: Sequence[Job], now: datetime, ref: Ref | None = None) -> None:
    """Queue these jobs, due at once. `ref` is where the message already stands, if it does."""
    rows = [_new_row(job, now) | {"ref": ref_text(ref)} for job in jobs]
    if approval:
        is_near = approval.pending and approval.expires_at - now < NEAR_DEADLINE
        for job, row in zip(jobs, rows, strict=True):
            can_be_late = job.about.kind in REACHING and not ref
            row["approval_uid"] = approval.uid
            row["key_name"] = approval.creator.key
            row["size"] = approval.request.size
            row["deadline"] = approval.expires_at if is_near else None
            row["late_at"] = late_at(now, approval.expires_at) if can_be_late else None
    if rows:
        _INSERT.run(db, *rows)


def add_one(db: Connection, job: Job, now: datetime) -> int:
    """Queue a job that is about no approval, and return its id."""
    return int(db.execute(deliveries.insert().returning(c.id), _new_row(job, now)).scalar_one())


def refresh_cards(db: Connection, uid: str, priority: Priority, now: datetime, clicked: Ref | None) -> None:
    """Make each of an approval's cards due to be drawn again. The `clicked` one goes first."""
    _REFRESH.run(db, {"uid": uid, "urgency": int(priority), "clicked": ref_text(clicked), "now": now})


def repaint(db: Connection, ids: Sequence[int], priority: Priority, now: datetime) -> None:
    """Make these cards, or Home tabs, due to be drawn again."""
    if ids:
        db.execute(_REQUEUE.where(c.id.in_(ids)), {"priority": int(priority), "now": now})


def repaint_by(db: Connection, delivery_id: int, at: datetime) -> None:
    """Have a message drawn again at this time, unless a try is to come anyway."""
    is_waiting = c.due_at.is_not(None)
    values = {"due_at": func.coalesce(c.due_at, _NOW), "since": case((is_waiting, c.since), else_=_NOW)}
    update = deliveries.update().where(c.id == delivery_id).values(stale=True, state=State.WAITING.value, **values)
    db.execute(update, {"now": at})


def forget_what_cards_show(db: Connection, uids: Sequence[str], now: datetime) -> None:
    """Make every posted card of these approvals due to be drawn again, whatever it is on record as showing."""
    is_posted_card = c.approval_uid.in_(uids), c.kind == Kind.CARD.value, c.ref.is_not(None)
    db.execute(_REQUEUE.where(*is_posted_card).values(drawn_with=None, priority=int(Priority.LAST)), {"now": now})


def read_schedules_again(db: Connection, now: datetime) -> None:
    """Make every route that is watching an on-call schedule due at once."""
    is_watching = c.due_at > now, c.claim.is_(None), c.kind == Kind.ROUTE.value
    db.execute(deliveries.update().where(*is_watching, c.target.startswith(f"{Directory.ON_CALL}:")).values(due_at=now))


def move_conversation(db: Connection, platform: str, old_id: str, new_id: str, now: datetime) -> int:
    """Record that a conversation's messages now stand under another id, and return how many there are.

    The cards that could not be updated under the old id are made due.
    """
    prefix = json.dumps([platform, old_id]).removesuffix("]")
    rows = [_delivery(row) for row in db.execute(select(*_COLUMNS).where(c.ref.startswith(prefix, autoescape=True)))]
    for row in rows:
        assert row.ref
        moved = ref_text(replace(row.ref, conversation=new_id))
        is_free = ~select(_other.c.id).where(_other.c.ref == moved).exists()
        # Taking the claim away keeps a call that is in flight from writing the old id back.
        db.execute(deliveries.update().where(c.id == row.id, is_free).values(ref=moved, claim=None))
    repaint(db, [row.id for row in rows if row.kind is Kind.CARD and row.state is not State.DONE], Priority.ENDING, now)
    return len(rows)


def change_purpose(db: Connection, ids: Sequence[int], about: Purpose) -> None:
    db.execute(deliveries.update().where(c.id.in_(ids)).values(about=purposes.dump(about)))


def due(db: Connection, now: datetime, after: datetime | None = None) -> list[Due]:
    """Return all that is due; or, with `after`, only what has come due since then."""
    result = _NEWLY_DUE.run(db, {"now": now, "after": after}) if after else _DUE.run(db, {"now": now})
    return [_due(*row) for row in result.rows]


def claim(db: Connection, wanted: Sequence[Due], now: datetime) -> dict[int, Delivery]:
    """Lease those of these deliveries that are still due, and return them by id. Another replica may have had some."""
    values = _lease(now) | {
        "ids": [each.id for each in wanted],
        "was_due_by": max(now, *(each.due_at for each in wanted)),
        "doubted_until": now + DOUBT_LASTS,
    }
    claimed = (_readable(db, row) for row in db.execute(_CLAIM, values).all())
    return {delivery.id: delivery for delivery in claimed if delivery}


def lease_due(db: Connection, uid: str, now: datetime, most: int) -> list[Lease]:
    """Lease the most urgent of one approval's deliveries that are due, and return them in that order."""
    leases = []
    for row in _LEASE_DUE.run(db, _lease(now) | {"uid": uid, "most": most}).rows:
        *columns, key_name, priority, deadline, size = row
        if delivery := _readable(db, columns):
            unposted = delivery.ref is None
            facts = (key_name, priority, deadline, size, delivery.kind, unposted, now, delivery.by_hand)
            its = _due(delivery.id, delivery.lane, *facts)
            leases.append(Lease(its, delivery))
    return sorted(leases, key=lambda lease: lease.due)


def late(db: Connection, now: datetime, most: int) -> set[str]:
    """Return the uids of approvals with a card that should have been posted by now."""
    return set(db.execute(select(c.approval_uid).where(*_LATE).limit(most), {"now": now}).scalars())


def dismiss_late(db: Connection, uid: str, now: datetime) -> None:
    """Stop reporting this approval's late cards."""
    db.execute(deliveries.update().where(c.approval_uid == uid, *_LATE).values(late_at=None), {"now": now})


def settle(db: Connection, delivery: Delivery, state: State, due_at: datetime | None = None, **values: Any) -> bool:
    """Release a leased row, with these `values`. False if its lease ran out and someone else has had it since."""
    values |= {"state": state.value, "due_at": due_at}
    return bool(_SETTLE.run(db, _releasing(delivery) | values).rowcount)


def skip_unleased(db: Connection, delivery: Delivery) -> bool:
    """Give up a delivery that waits for its next try. False if it is over, or if a worker has it."""
    waits = (c.id == delivery.id, c.state == State.WAITING.value, c.claim.is_(None))
    skipped = deliveries.update().where(*waits).values(state=State.SKIPPED.value, due_at=None, error=None)
    return bool(db.execute(skipped).rowcount)


def give_up_in_doubt(db: Connection, delivery: Delivery, error: str) -> None:
    """Have a delivery that has just been settled listed as failed, since nobody knows whether it arrived."""
    db.execute(deliveries.update().where(c.id == delivery.id).values(state=State.FAILED.value, error=error))


def show(db: Connection, card: Delivery, now: datetime, again_at: datetime | None, *, is_new: bool) -> Shown | None:
    """Release a card, with its place and what it now shows. None if its lease ran out and someone else has had it.

    If the approval has changed meanwhile, the card is due again at once; otherwise at `again_at`, if that is given.
    """
    values = _releasing(card) | {
        "ref": ref_text(card.ref),
        "twins_ref": ref_text(card.ref),
        "lane": card.lane,
        "shown": card.shown,
        "drawn_with": card.drawn_with,
        "now": now,
        "then_state": (State.WAITING if again_at else State.DONE).value,
        "then_due_at": again_at,
        "then_since": again_at or now,
        "failures": 0,
        "throttles": 0,
        "error": None,
    }
    row = _SHOW.run(db, values).first()
    # A quick click or event can adopt a card before we have recorded posting it. That twin row gives way.
    if not row and is_new and db.execute(_DROP_TWIN, values).rowcount:
        row = _SHOW.run(db, values).first()
    return Shown(row[0]) if row else None


def of(db: Connection, approval_uid: str, to: str | None = None) -> list[Delivery]:
    """Return an approval's deliveries, oldest first.

    An approval can have thousands, so whatever is done for each of them must ask only for its own target, `to`.
    """
    return [_delivery(row) for row in db.execute(_OF_TO if to else _OF, {"uid": approval_uid, "to": to})]


def cards_and_unsent(db: Connection, approval_uid: str) -> list[Delivery]:
    """Do as `of`, without the finished notices and reminders, which pile up while an approval waits."""
    wanted = _OF.where((c.kind == Kind.CARD.value) | c.due_at.is_not(None))
    return [_delivery(row) for row in db.execute(wanted, {"uid": approval_uid})]


def of_many(db: Connection, approval_uids: Collection[str]) -> dict[str, list[Delivery]]:
    """Do as `of` for several approvals, in one query."""
    found: dict[str, list[Delivery]] = {uid: [] for uid in approval_uids}
    for row in db.execute(select(*_COLUMNS).where(c.approval_uid.in_(approval_uids)).order_by(c.id)):
        with suppress(ValueError, TypeError, LookupError):  # a damaged row must not hide the other approvals' rows
            found[row.approval_uid].append(_delivery(row))
    return found


def approved_but_unsent(db: Connection, key_name: str) -> set[str]:
    """Return the uids of a key's approved requests that have a relay or a callback still to send.

    One that was given up counts, because an operator can send it again.
    """
    carriers = (c.key_name == key_name, c.kind.in_([kind.value for kind in CARRYING]))
    query = select(c.approval_uid).join(approvals).where(*carriers, approvals.c.status == Status.APPROVED.value)
    waiting = query.where(c.due_at.is_not(None))
    given_up = query.where(c.state == State.FAILED.value, c.error.is_not(None))
    return set(db.execute(waiting.union(given_up)).scalars())  # each half has an index of its own


def cards_for_reachability_check(db: Connection, approval: Approval, targets: Sequence[str] | None) -> list[Delivery]:
    """Return enough of an approval's cards and routes to judge any quorum by: those posted, then those under way.

    With `targets`, only those that went to one of them, or through one.
    """
    query = _FOR_REACHABILITY
    if targets is not None:
        through: list[Purpose] = []
        for target in targets:
            through += [AssigneeCard(target), AssigneeCard(target, as_fallback=True), GroupRoute(target)]
        query = query.where(c.target.in_(targets) | c.about.in_([purposes.dump(about) for about in through]))
    is_lost = c.id.in_(list(approval.reach.lost_cards))
    query = query.order_by(case((is_lost, 3), (_IS_POSTED, 0), (_STILL_TRYING, 1), else_=2), c.since.desc())
    return sorted(map(_delivery, db.execute(query, {"uid": approval.uid})), key=lambda row: row.id)


def with_approval(db: Connection, uid: str, ref: Ref | None) -> tuple[Approval | None, Delivery | None]:
    """Return an approval, and the delivery whose message stands at `ref`: all that a click needs, in one query."""
    row = _WITH_APPROVAL.run(db, {"uid": uid, "ref": ref_text(ref)}).first()
    if not row:
        return None, None
    approval, delivery = row[:3], row[3:]
    return load(db, *approval), _delivery(delivery) if delivery[0] else None


def get(db: Connection, delivery_id: int) -> Delivery | None:
    row = db.execute(select(*_COLUMNS).where(c.id == delivery_id)).first()
    return _delivery(row) if row else None


def by_ref(db: Connection, ref: Ref) -> Delivery | None:
    row = _BY_REF.run(db, {"ref": ref_text(ref)}).first()
    return _delivery(row) if row else None


def ref_text(ref: Ref | None) -> str | None:
    return json.dumps([ref.platform, ref.conversation, ref.message]) if ref else None


def _new_row(job: Job, now: datetime) -> dict[str, Any]:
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


def _lease(now: datetime) -> dict[str, Any]:
    return {"claim": secrets.token_hex(8), "stale": False, "due_at": now + LEASE, "now": now}


def _releasing(delivery: Delivery) -> dict[str, Any]:
    return {"where_id": delivery.id, "where_claim": delivery.claim, "claim": None, "by_hand": False}


def _due(
    row_id: int,
    lane: str,
    key_name: str | None,
    priority: int,
    deadline: datetime | None,
    size: int | None,
    kind: str,
    unposted: bool,
    due_at: datetime,
    by_hand: bool,
) -> Due:
    is_post = kind in POSTING and unposted
    place = (priority, deadline or NEVER, due_at if kind in CARRYING else NEVER, row_id)
    return Due(*place, lane, key_name or "", size or 0, is_post, due_at, by_hand)


def _readable(db: Connection, row: Sequence[Any]) -> Delivery | None:
    """Return a row that has just been leased, or give it up if it is damaged."""
    try:
        return _delivery(row)
    except (ValueError, TypeError, LookupError):
        values = {"state": State.FAILED.value, "due_at": None, "claim": None, "error": "this row cannot be read"}
        db.execute(deliveries.update().where(c.id == row[0]).values(values))
        return None


def _delivery(row: Sequence[Any]) -> Delivery:
    row_id, uid, about, target, lane, body, state, ref, *rest = row
    if ref:
        ref = Ref(*json.loads(ref))
    return Delivery(row_id, uid, purposes.load(about), target, lane, body, State(state), ref, *rest)
