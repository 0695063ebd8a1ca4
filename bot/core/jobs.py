"""Queueing the worker's jobs: cards, notices, reminders, callbacks and relays."""

import json
import secrets
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from functools import partial
from typing import Any

from bot.core import summaries
from bot.core.context import Transaction
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.availability import Delegation
from bot.domain.approvals.comments import CommentKind
from bot.domain.approvals.votes import Status
from bot.domain.common.urls import host_of
from bot.domain.deliveries import copies
from bot.domain.deliveries.delivery import Delivery, Job, Priority, Ref, State, lane_for_url
from bot.domain.deliveries.purposes import (
    AbsenceCheck,
    AssigneeCard,
    Callback,
    GroupRoute,
    HeadCount,
    Kind,
    LastResortCard,
    PersonalNotice,
    Relay,
    Reminder,
    Topic,
)
from bot.domain.lifecycle import card_holders, reach
from bot.domain.lifecycle.commenting import questioners
from bot.domain.lifecycle.events import Commented, Edited, Escalated, ShiftChanged
from bot.domain.people.assignees import Assignee
from bot.domain.people.members import is_channel, needs_lookup
from bot.domain.people.names import platforms_that_may_know
from bot.domain.rights import reassignment
from bot.schemas import serializers
from store import outbox

_HEAD_COUNT_TARGET = "quorum"
_ABSENCE_CHECK_TARGET = "absences"


def queue(tx: Transaction, approval: Approval | None, jobs: Sequence[Job], ref: Ref | None = None) -> None:
    """Queue these jobs. `ref` is where the message already stands, for a card that is being adopted."""
    if jobs:
        outbox.add(tx.db, approval, jobs, tx.now, ref)
        _mark_deliveries_due(tx, approval)


def redraw_cards(tx: Transaction, approval: Approval, priority: Priority, clicked: Ref | None = None) -> None:
    outbox.refresh_cards(tx.db, approval.uid, priority, tx.now, clicked)
    _mark_deliveries_due(tx, approval)


def make_due(tx: Transaction, delivery: Delivery, **values: Any) -> None:
    """Release a leased delivery unmade, with these `values`, to be taken up again at once."""
    outbox.settle(tx.db, delivery, State.WAITING, tx.now, **values)
    tx.wake_worker = True


def mark_shown(tx: Transaction, card: Delivery, again_at: datetime | None, *, is_new: bool = False) -> bool:
    """Release a card or a Home tab, as it now stands. False if its lease ran out meanwhile."""
    now = tx.now
    shown = outbox.show(tx.db, card, now, again_at, is_new=is_new)
    if shown and shown.due_at and shown.due_at <= now:
        tx.wake_worker = True
    return shown is not None


def queue_assignees_cards(tx: Transaction, approval: Approval, sent: Sequence[Delivery] | None = None) -> bool:
    """Queue a card for each assignee that has none yet. Returns False if there was nowhere new to send one.

    `sent` is the approval's deliveries so far, if the caller has them.
    """
    workspace = tx.core.workspace(approval.workspace)
    if sent is None:
        sent = outbox.of(tx.db, approval.uid)
    targets = card_holders.without_a_card(workspace, approval, workspace.targets(approval.assignees), sent)
    jobs = [_card_or_route(target) for target in targets]
    is_counting = any(isinstance(row.about, HeadCount) and row.state is State.WAITING for row in sent)
    if not is_counting and reassignment.needs_head_count(workspace, approval):
        jobs.append(Job(HeadCount(), _HEAD_COUNT_TARGET))
    queue(tx, approval, jobs)
    return bool(targets)


def queue_members_cards(tx: Transaction, approval: Approval, group: str, targets: Iterable[str]) -> None:
    """Queue cards for the targets that a user group or a schedule was found to hold."""
    workspace = tx.core.workspace(approval.workspace)
    targets = card_holders.without_a_card(workspace, approval, targets, outbox.of(tx.db, approval.uid))
    assignment = approval.reach.on_call.get(Assignee(group)) if group in workspace.fallbacks else None
    as_fallback = assignment is not None and assignment.problem is not None
    queue(tx, approval, [_card_or_route(target, group, as_fallback=as_fallback) for target in targets])


def queue_last_resort_cards(tx: Transaction, approval: Approval) -> None:
    """Queue a card for each admin, because nobody else could be reached. Admins who may not approve get none."""
    if not approval.policy.may_override.admins:
        return
    workspace = tx.core.workspace(approval.workspace)
    targets = card_holders.without_a_card(workspace, approval, workspace.admins, outbox.of(tx.db, approval.uid))
    queue(tx, approval, [Job(LastResortCard(), admin) for admin in targets])


def queue_notices(
    tx: Transaction,
    approval: Approval,
    people: Iterable[str],
    topic: Topic,
    priority: Priority = Priority.NEW,
    body: str | None = None,
    comment: int | None = None,
) -> None:
    """Queue a notice for each person. The names of keys, and logins that are nobody's, get nothing."""
    reachable = {name for name in map(tx.core.identities.people.main_name, people) if platforms_that_may_know(name)}
    about = PersonalNotice(topic, comment)
    queue(tx, approval, [Job(about, person, priority, body=body) for person in sorted(reachable)])


def queue_word_of_comment(tx: Transaction, approval: Approval, event: Commented) -> None:
    """Tell the requester of a question, or those who asked of a reply."""
    if event.comment.kind is CommentKind.QUESTION:
        queue_notices(tx, approval, approval.requesters.names, Topic.QUESTION, comment=event.number - 1)
    else:
        queue_notices(tx, approval, questioners(approval), Topic.REPLY, comment=event.number - 1)


def queue_for_delegate(tx: Transaction, approval: Approval, delegation: Delegation) -> None:
    """Send a new delegate the card, or call on them under the one that they have."""
    queue_reply_under_cards(tx, approval, [delegation.delegate.name], partial(Reminder, topic=Topic.DELEGATED))
    queue_assignees_cards(tx, approval)


def queue_absence_check(tx: Transaction, approval: Approval) -> None:
    queue(tx, approval, [Job(AbsenceCheck(), _ABSENCE_CHECK_TARGET)])


def queue_word_of_edit(tx: Transaction, approval: Approval, edited: Edited) -> None:
    """Tell the earlier voters who changed what. The approval cannot say: a later edit may undo this one."""
    body = json.dumps({"by": approval.votes[-1].by, "changes": edited.changes})
    queue_notices(tx, approval, edited.voided, Topic.EDITED, body=body)


def queue_word_of_failure(tx: Transaction, approval: Approval, people: Iterable[str], topic: Topic) -> None:
    """Tell these people and the admins that a decision did not reach whoever waits for it. Admins get a summary."""
    others = set(map(tx.core.identities.people.main_name, people)) - set(tx.core.workspace(approval.workspace).admins)
    queue_notices(tx, approval, others, topic, Priority.LAST)
    summaries.tell_admins(tx, approval.workspace)


def queue_reminders(tx: Transaction, approval: Approval) -> None:
    cards = copies.cards_to_remind_under(outbox.cards_and_unsent(tx.db, approval.uid))
    queue(tx, approval, [Job(Reminder(card.id), card.target, Priority.PROGRESS) for card in cards])


def queue_for_opened_stages(tx: Transaction, before: Approval, after: Approval) -> None:
    """Ask the stages that have just opened."""
    workspace = tx.core.workspace(after.workspace)
    already_asked = () if after.policy.in_order else reach.current_targets(workspace, before)
    targets = [target for target in reach.current_targets(workspace, after) if target not in already_asked]
    queue_reply_under_cards(tx, after, targets, partial(Reminder, topic=Topic.STAGE_OPENED))
    # Finished routes are left out so that user groups are read again: some members may have a card already.
    sent = [row for row in outbox.of(tx.db, after.uid) if row.kind is not Kind.ROUTE or row.state is State.WAITING]
    queue_assignees_cards(tx, after, sent)


def queue_for_escalation(tx: Transaction, approval: Approval, escalated: Escalated) -> None:
    """Ask those whom an escalation step adds."""
    targets = tx.core.workspace(approval.workspace).targets(escalated.to)
    queue_reply_under_cards(tx, approval, targets, partial(Reminder, topic=Topic.ESCALATED, step=escalated.step))
    queue_assignees_cards(tx, approval)


def queue_for_new_shift(tx: Transaction, approval: Approval, shift: ShiftChanged) -> None:
    """Call on those who have come on call, where they already have a card."""
    already_asked = {*approval.assignees, *(shift.previous.assignees if shift.previous else ())}
    newly_asked = [assignee for assignee in shift.assignment.assignees if assignee not in already_asked]
    targets = tx.core.workspace(approval.workspace).targets(newly_asked)
    if not shift.previous and not approval.escalation.steps:  # a DM has then only just notified its reader
        targets = list(filter(is_channel, targets))
    reminder = partial(Reminder, topic=Topic.SHIFT_CHANGED, schedule=shift.schedule)
    queue_reply_under_cards(tx, approval, targets, reminder)


def queue_reply_under_cards(
    tx: Transaction, approval: Approval, targets: Sequence[str], reminder_for: Callable[[int], Reminder]
) -> None:
    """Queue a reply under the card of each target that has one, since redrawing a card notifies nobody."""
    if not targets:
        return
    rows = reversed(outbox.of(tx.db, approval.uid))
    cards = {row.target: row for row in rows if row.kind is Kind.CARD and (row.is_posted or row.claim)}
    queue(tx, approval, [Job(reminder_for(cards[target].id), target) for target in targets if target in cards])


def queue_callback(tx: Transaction, approval: Approval, event: str) -> None:
    if url := approval.request.callback_url:
        # The target is only the host: the URL may hold a token, and deliveries are shown to others.
        target = f"callback:{host_of(url)}"
        about = Callback(f"msg_{approval.uid}_{secrets.token_hex(8)}")
        body = serializers.callback(event, approval, tx.core)
        queue(tx, approval, [Job(about, target, Priority.CLICKED, lane_for_url(target, url), body)])


def queue_relay(tx: Transaction, approval: Approval) -> None:
    """Queue our ending for the runtime that owns the approval, unless it would fall on a newer request there."""
    is_taken_over = approval.superseded_by and approval.superseded_by.at_same_address
    if approval.source and not approval.source.ended_there and not is_taken_over:
        target = f"runtime:{approval.source.runtime}"
        url = approval.source.resume_url(approved=approval.status is Status.APPROVED)
        queue(tx, approval, [Job(Relay(), target, Priority.CLICKED, lane_for_url(target, url) if url else target)])


def _mark_deliveries_due(tx: Transaction, approval: Approval | None) -> None:
    """Have the commit hand this approval's due deliveries to the worker, or wake it. The approval must be locked."""
    if approval:
        tx.queued_for.add(approval.uid)
        tx.latest.setdefault(approval.uid, approval)
    else:
        tx.wake_worker = True


def _card_or_route(target: str, through: str | None = None, *, as_fallback: bool = False) -> Job:
    return Job(GroupRoute(through) if needs_lookup(target) else AssigneeCard(through, as_fallback), target)
