"""Queueing the worker's jobs: cards, notices, reminders, callbacks and relays."""

from collections.abc import Iterable, Sequence
from urllib.parse import urlsplit

from bot.core.context import Transaction
from bot.domain.approval import Approval
from bot.domain.assignees import is_email, needs_lookup
from bot.domain.deliveries import Delivery, Job, Kind, Priority, Ref
from bot.domain.reach import cards_to_remind_under
from bot.schemas import serializers
from store import outbox


def queue(tx: Transaction, approval: Approval, jobs: Sequence[Job], ref: Ref | None = None) -> None:
    outbox.add(tx.db, approval.uid, jobs, tx.now, ref)
    tx.queued |= bool(jobs)


def queue_cards(
    tx: Transaction,
    approval: Approval,
    targets: Iterable[str],
    why: str | None = None,
    sent: Sequence[Delivery] | None = None,
) -> bool:
    """One card per target, however many assignees lead to it, and none for someone who may not decide."""
    sent = outbox.of(tx.db, approval.uid) if sent is None else sent
    skip = approval.barred | {row.target for row in sent if row.kind in (Kind.CARD, Kind.ROUTE)}
    jobs = [
        Job(Kind.ROUTE if needs_lookup(target) else Kind.CARD, target, target, Priority.NEW, why)
        for target in targets
        if target not in skip
    ]
    queue(tx, approval, jobs)
    return bool(jobs)


def queue_notices(tx: Transaction, approval: Approval, people: Iterable[str], topic: str) -> None:
    jobs = [Job(Kind.NOTICE, person, person, Priority.NEW, topic) for person in sorted(people) if is_email(person)]
    queue(tx, approval, jobs)


def queue_reminders(tx: Transaction, approval: Approval) -> None:
    cards = cards_to_remind_under(outbox.of(tx.db, approval.uid))
    queue(tx, approval, [Job(Kind.REMINDER, c.target, c.target, Priority.PROGRESS, str(c.id)) for c in cards])


def queue_callback(tx: Transaction, approval: Approval, event: str) -> None:
    if url := approval.question.callback_url:
        # The lane doubles as the target: the URL may hold a token, and deliveries are shown to others.
        host = f"callback:{urlsplit(url).netloc}"
        body = serializers.callback(event, approval, tx.now)
        queue(tx, approval, [Job(Kind.CALLBACK, host, host, Priority.CLICKED, body)])


def queue_relay(tx: Transaction, approval: Approval) -> None:
    if approval.source and not approval.source.ended_there:
        runtime = f"runtime:{approval.source.runtime}"
        queue(tx, approval, [Job(Kind.RELAY, runtime, runtime, Priority.CLICKED)])
