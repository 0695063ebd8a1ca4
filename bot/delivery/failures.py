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
from bot.domain.deliveries.purposes import REACHING, Kind, StaleCardNotice, Topic
from bot.usecases.sweep import RETRY_UNREADABLE
from store import approvals, outbox

_LONG_THROTTLE = timedelta(minutes=15)  # until then, being asked to wait does not count as a failure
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
    asked_to_wait = failure.after if isinstance(failure, RetryLater) else None
    failures = delivery.failures
    if asked_to_wait is None or age > _LONG_THROTTLE:
        failures += 1
    is_final = isinstance(failure, GiveUp | PayloadRefused) or (
        age > KEEP_TRYING and delivery.kind not in _NEVER_TOO_OLD
    )
    still_stands = delivery.ref is not None and not (isinstance(failure, GiveUp) and failure.gone)

    due_at: datetime | None
    if is_final:
        due_at = tx.now + _RETRY_LOST_CARD if still_stands and age < KEEP_TRYING else None
    elif asked_to_wait is None:
        due_at = failed_at + backoff(delivery.kind, failures, random.random())
    else:
        due_at = failed_at + timedelta(seconds=asked_to_wait)
    doubt_until = delivery.doubt_until
    if isinstance(failure, MayHaveHappened) and delivery.kind in (Kind.CARD, Kind.RELAY, Kind.CALLBACK):
        doubt_until = tx.now + DOUBT_LASTS
    state = State.FAILED if is_final else State.WAITING
    values = {"failures": failures, "error": failure.summary, "doubt_until": doubt_until}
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
        admins = tx.core.workspace(approval.workspace).admins
        jobs.queue_notices(tx, approval, {*approval.requesters.names, *admins}, Topic.CALLBACK_FAILED)
    if delivery.kind is not Kind.CARD:
        return
    beside = outbox.of(tx.db, approval.uid, delivery.target)
    if approval.pending:  # a spare copy may now be the only one
        outbox.repaint(tx.db, [row.id for row in strays_of(delivery.target, beside)], Priority.NEW, tx.now)
    elif still_stands:  # the card cannot be edited, so the truth goes under it, once
        notice = StaleCardNotice(delivery.id)
        if all(row.about != notice for row in beside):
            jobs.queue(tx, approval, [Job(notice, delivery.target, Priority.ENDING)])
