"""What a failed delivery leads to: another try, or word to the people who can do something."""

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

_LONG_THROTTLE = timedelta(minutes=15)  # until then, being asked to wait says nothing about reach
_IN_CASE = timedelta(hours=1)


def record_failure(delivery: Delivery, failure: Failure, failed_at: datetime, tx: Transaction) -> None:
    throttled = failure.after if isinstance(failure, RetryLater) else None
    if isinstance(failure, NotYet):
        outbox.settle(tx.db, delivery, State.WAITING, failed_at + timedelta(seconds=throttled or 0))
        return
    approval = approvals.lock(tx.db, delivery.approval_uid) if delivery.approval_uid else None
    age = tx.now - delivery.since
    failures = delivery.failures + (throttled is None or age > _LONG_THROTTLE)
    # These are never abandoned to an outage: a card would go on showing the wrong thing, and a run on waiting.
    too_old = delivery.kind not in (Kind.CARD, Kind.ROUTE, Kind.RELAY) and age > KEEP_TRYING
    final = isinstance(failure, GiveUp | PayloadRefused) or too_old
    wait = backoff(delivery.kind, failures, random.random()) if throttled is None else timedelta(seconds=throttled)
    gone = isinstance(failure, GiveUp) and failure.gone
    due_at = None if final else failed_at + wait
    if final and delivery.ref and not gone and age < KEEP_TRYING:
        due_at = tx.now + _IN_CASE  # a channel can be unarchived, and a bot let back in
    in_doubt = isinstance(failure, MayHaveHappened) and delivery.kind in (Kind.CARD, Kind.RELAY)
    settled = outbox.settle(
        tx.db,
        delivery,
        State.FAILED if final else State.WAITING,
        due_at,
        failures=failures,
        error=failure.summary,
        doubt_until=tx.now + DOUBT_LASTS if in_doubt else delivery.doubt_until,
    )
    if not settled or not approval:
        return
    if delivery.kind is Kind.RELAY:
        record_trouble(tx, approval, delivery, failure, final=final)
    if final and delivery.kind is Kind.CARD and approval.pending:  # a spare copy may now be the only one
        spares = strays_of(delivery.target, outbox.of(tx.db, approval.uid, delivery.target))
        outbox.repaint(tx.db, [row.id for row in spares], Priority.NEW, tx.now)
    if final:
        _tell_the_others(tx, approval, delivery, gone=gone)
    if delivery.kind in REACHING and (final or failures >= FAILURES_BEFORE_UNREACHABLE):
        changes.check_reach(tx, approval)


def record_unreadable(delivery: Delivery, tx: Transaction) -> None:
    """It goes on by itself once the row is restored."""
    error = f"the stored approval {delivery.approval_uid} cannot be read"
    outbox.settle(
        tx.db, delivery, State.WAITING, tx.now + RETRY_UNREADABLE, failures=delivery.failures + 1, error=error
    )


def _tell_the_others(tx: Transaction, approval: Approval, delivery: Delivery, *, gone: bool) -> None:
    if delivery.kind is Kind.CALLBACK:
        admins = tx.core.workspace(approval.workspace).admins
        jobs.queue_notices(tx, approval, {*approval.requesters.names, *admins}, Topic.CALLBACK_FAILED)
    elif delivery.kind is Kind.CARD and delivery.ref and not gone and not approval.pending:
        # The card still stands and cannot be edited, so the truth goes under it, once.
        notice = StaleCardNotice(delivery.id)
        if all(row.about != notice for row in outbox.of(tx.db, approval.uid, delivery.target)):
            jobs.queue(tx, approval, [Job(notice, delivery.target, Priority.ENDING)])
