"""Queueing the worker's jobs: cards, notices, reminders, callbacks and relays."""

from collections.abc import Iterable, Sequence

from bot.core.context import Transaction
from bot.domain.approvals.approval import Approval
from bot.domain.common.urls import host_of
from bot.domain.deliveries.delivery import HEAD_COUNT, TURN, Delivery, Job, Kind, Priority, Ref, State
from bot.domain.lifecycle import reach
from bot.domain.people.assignees import is_channel, needs_lookup
from bot.domain.people.names import platforms_that_may_know
from bot.domain.rights import reassignment
from bot.schemas import serializers
from store import outbox


def queue(tx: Transaction, approval: Approval, jobs: Sequence[Job], ref: Ref | None = None) -> None:
    outbox.add(tx.db, approval, jobs, tx.now, ref)
    tx.queued |= bool(jobs)


def queue_assignees_cards(tx: Transaction, approval: Approval, sent: Sequence[Delivery] | None = None) -> bool:
    """For whichever assignees have none yet. False if there was nowhere new to send one."""
    workspace = tx.core.workspace(approval.workspace)
    sent = outbox.of(tx.db, approval.uid) if sent is None else sent
    queued = queue_cards(tx, approval, workspace.targets(approval.assignees), sent=sent)
    is_counting = any(row.target == HEAD_COUNT and row.state is State.WAITING for row in sent)
    if reassignment.needs_count(workspace, approval) and not is_counting:
        queue(tx, approval, [Job(Kind.ROUTE, HEAD_COUNT, HEAD_COUNT, Priority.NEW)])
    return queued


def queue_cards(
    tx: Transaction,
    approval: Approval,
    targets: Iterable[str],
    why: str | None = None,
    sent: Sequence[Delivery] | None = None,
) -> bool:
    """One card per target, however many assignees lead to it, and none for someone who may not decide."""
    sent = outbox.of(tx.db, approval.uid) if sent is None else sent
    main_name = tx.core.identities.people.main_name
    skip = {
        main_name(row.target) for row in sent if row.kind in (Kind.CARD, Kind.ROUTE) and row.state is not State.SKIPPED
    }
    skip |= {main_name(name) for name in approval.barred}
    jobs = [
        Job(Kind.ROUTE if needs_lookup(target) else Kind.CARD, target, target, Priority.NEW, why)
        for target in targets
        if target not in skip
    ]
    queue(tx, approval, jobs)
    return bool(jobs)


def queue_notices(tx: Transaction, approval: Approval, people: Iterable[str], topic: str) -> None:
    """`people` may also hold the names of keys, and logins that are nobody's. Those get nothing."""
    reachable = {name for name in map(tx.core.identities.people.main_name, people) if platforms_that_may_know(name)}
    queue(tx, approval, [Job(Kind.NOTICE, person, person, Priority.NEW, topic) for person in sorted(reachable)])


def queue_reminders(tx: Transaction, approval: Approval) -> None:
    cards = reach.cards_to_remind_under(outbox.of(tx.db, approval.uid))
    queue(tx, approval, [Job(Kind.REMINDER, c.target, c.target, Priority.PROGRESS, str(c.id)) for c in cards])


def queue_turn(tx: Transaction, before: Approval, after: Approval) -> None:
    """Asks the stages whose turn has come. Their user groups are read again, as some members may have a card."""
    workspace, rows = tx.core.workspace(after.workspace), outbox.of(tx.db, after.uid)
    told = () if after.policy.in_order else reach.places(workspace, before)
    queue_word(tx, after, [place for place in reach.places(workspace, after) if place not in told], TURN)
    queue_assignees_cards(tx, after, [row for row in rows if row.kind is not Kind.ROUTE or row.state is State.WAITING])


def queue_word_of_escalation(tx: Transaction, approval: Approval) -> None:
    step, workspace = approval.escalations - 1, tx.core.workspace(approval.workspace)
    queue_word(tx, approval, workspace.targets(approval.policy.escalate[step].to), str(step))


def queue_word_of_shift_change(tx: Transaction, before: Approval, after: Approval, schedule: str) -> None:
    earlier = before.on_call.get(schedule)
    known = {*after.assignees, *(earlier.assignees if earlier else ())}
    new = [name for name in after.on_call[schedule].assignees if name not in known]
    just_sent = not earlier and not after.escalations  # a DM then has only now notified its reader
    targets = tx.core.workspace(after.workspace).targets(new)
    queue_word(tx, after, [target for target in targets if is_channel(target) or not just_sent], schedule)


def queue_word(tx: Transaction, approval: Approval, targets: Sequence[str], why: str) -> None:
    """Where new assignees already have a card, changing it would notify nobody."""
    rows = outbox.of(tx.db, approval.uid) if targets else []
    cards = {row.target: row for row in reversed(rows) if row.kind is Kind.CARD and (row.stands or row.claim)}
    jobs = [Job(Kind.REMINDER, to, to, Priority.NEW, f"{cards[to].id} {why}") for to in targets if to in cards]
    queue(tx, approval, jobs)


def queue_callback(tx: Transaction, approval: Approval, event: str) -> None:
    if url := approval.request.callback_url:
        # The lane doubles as the target: the URL may hold a token, and deliveries are shown to others.
        host = f"callback:{host_of(url)}"
        body = serializers.callback(event, approval, tx.core)
        queue(tx, approval, [Job(Kind.CALLBACK, host, host, Priority.CLICKED, body)])


def queue_relay(tx: Transaction, approval: Approval) -> None:
    is_taken_over = approval.superseded_by and approval.superseded_by.at_same_address
    if approval.source and not approval.source.ended_there and not is_taken_over:
        runtime = f"runtime:{approval.source.runtime}"
        queue(tx, approval, [Job(Kind.RELAY, runtime, runtime, Priority.CLICKED)])
