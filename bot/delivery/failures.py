"""What a failed delivery leads to: another try, or a notice to the people who can do something."""

import random
from datetime import datetime, timedelta

from bot.core import changes, jobs
from bot.core.context import Transaction
from bot.core.ports import Failure, GiveUp, MayHaveHappened, NotYet, PayloadRefused, RetryLater
from bot.delivery.relays import record_trouble
from bot.domain.approvals.approval import Approval
from bot.domain.deliveries.copies import strays_of
from bot.domain.deliveries.delivery import (
    DOUBT_LASTS,
    FAILURES_BEFORE_UNREACHABLE,
    KEEP_TRYING,
    Delivery,
    Job,
    Priority,
    State,
    backoff,
)
from bot.domain.deliveries.purposes import CARRYING, REACHING, Kind, StaleCardNotice, Topic
from bot.usecases.sweep import RETRY_UNREADABLE
from store import approvals, outbox

_LONG_THROTTLE = timedelta(minutes=15)  # until then, it is no failure that a chat platform asks us to wait
_LONG_OUTAGE = 15  # seconds; one that is announced for longer counts as if we had tried throughout
_RETRY_LOST_CARD = timedelta(hours=1)  # a channel can be unarchived, and a bot let back in
# These are never abandoned to an outage: a card would go on showing the wrong thing, and a run on waiting.
_NEVER_TOO_OLD = (Kind.CARD, Kind.ROUTE, Kind.RELAY)


def record_failure(delivery: Delivery, failure: Failure, failed_at: datetime, tx: Transaction) -> None:
    """Release a delivery that has failed, say when to try again, and do what follows for its approval."""
    if isinstance(failure, NotYet):
        outbox.settle(tx.db, delivery, State.WAITING, failed_at + timedelta(seconds=failure.after or 0))
        return
    approval = approvals.lock(tx.db, delivery.approval_uid) if delivery.approval_uid else None
    age = tx.now - delivery.since
    failures, throttles = delivery.failures, delivery.throttles
    is_throttled = isinstance(failure, RetryLater) and failure.after is not None and delivery.kind not in CARRYING
    if is_throttled and age <= _LONG_THROTTLE:
        throttles += 1
    else:
        failures += 1
    if delivery.kind in REACHING and not is_throttled and (failure.after or 0) > _LONG_OUTAGE:
        failures = max(failures, FAILURES_BEFORE_UNREACHABLE)
    is_final = isinstance(failure, GiveUp | PayloadRefused) or (
        age > KEEP_TRYING and delivery.kind not in _NEVER_TOO_OLD
    )
    still_stands = delivery.ref is not None and not (isinstance(failure, GiveUp) and failure.gone)

    due_at: datetime | None
    if is_final:
        due_at = tx.now + _RETRY_LOST_CARD if still_stands and age < KEEP_TRYING else None
    else:
        # Without jitter, a card that is throttled once is due when its lane reopens, and so keeps its place.
        our_wait = backoff(delivery.kind, failures + throttles, 0 if is_throttled else random.random())
        due_at = failed_at + max(our_wait, timedelta(seconds=failure.after or 0))
    doubt_until = delivery.doubt_until
    if isinstance(failure, MayHaveHappened) and delivery.kind in (Kind.CARD, *CARRYING):
        doubt_until = tx.now + DOUBT_LASTS
    state = State.FAILED if is_final else State.WAITING
    values = {"failures": failures, "throttles": throttles, "error": failure.summary, "doubt_until": doubt_until}
    if not outbox.settle(tx.db, delivery, state, due_at, **values) or not approval:
        return

    if delivery.kind is Kind.RELAY:
        record_trouble(tx, approval, delivery, failure, final=is_final)
    if is_final:
        _after_giving_up(tx, approval, delivery, still_stands=still_stands)
    if delivery.kind in REACHING and (is_final or failures >= FAILURES_BEFORE_UNREACHABLE):
        changes.check_reach(tx, approval)


def record_unreadable(delivery: Delivery, tx: Transaction) -> None:
    """Put off a delivery whose approval cannot be read. It goes on by itself once that row is restored."""
    error = f"the stored approval {delivery.approval_uid} cannot be read"
    due_at = tx.now + RETRY_UNREADABLE
    outbox.settle(tx.db, delivery, State.WAITING, due_at, failures=delivery.failures + 1, error=error)


def _after_giving_up(tx: Transaction, approval: Approval, delivery: Delivery, *, still_stands: bool) -> None:
    if delivery.kind is Kind.CALLBACK:
        jobs.queue_word_of_failure(tx, approval, approval.requesters.names, Topic.CALLBACK_FAILED)
    if delivery.kind is not Kind.CARD:
        return
    beside = outbox.of(tx.db, approval.uid, delivery.target)
    if approval.pending:  # a spare copy may now be the only one
        outbox.repaint(tx.db, [row.id for row in strays_of(delivery.target, beside)], Priority.NEW, tx.now)
    elif still_stands:  # the card cannot be edited, so the truth goes under it, once
        notice = StaleCardNotice(delivery.id)
        if all(row.about != notice for row in beside):
            jobs.queue(tx, approval, [Job(notice, delivery.target, Priority.ENDING)])
