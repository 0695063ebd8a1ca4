"""Sending cards to the people of a user group or an on-call schedule."""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from functools import partial
from typing import NamedTuple

from bot.core import changes, jobs
from bot.core.context import Core, Transaction
from bot.core.ports import Incomplete
from bot.delivery.sender import Finish, Sender
from bot.domain.approvals.approval import Approval, OnCallAssignment
from bot.domain.deliveries.delivery import Delivery, State
from bot.domain.deliveries.purposes import AssigneeCard, Kind, Reminder, Topic
from bot.domain.lifecycle import convergence, reach
from bot.domain.people.assignees import Assignee
from bot.domain.people.members import Directory, directory_of
from bot.domain.people.workspace import Workspace
from bot.domain.rights import reassignment
from store import approvals, outbox


class _Found(NamedTuple):
    targets: Sequence[str]
    read_again_at: datetime | None = None
    assignment: OnCallAssignment | None = None  # for a schedule


async def send_route(sender: Sender, route: Delivery, approval: Approval) -> Finish:
    """Look up a group or a schedule, and queue its people's cards.

    A schedule is read again at each change of shift, for as long as the approval is pending.
    """
    if not approval.pending:
        return lambda tx: outbox.settle(tx.db, route, State.DONE if route.shown else State.SKIPPED)
    workspace = sender.core.workspace(approval.workspace)
    if not _is_wanted(workspace, approval, route):
        return partial(_set_aside, route, approval.uid)
    return partial(_queue_cards, route, approval.uid, await _look_up(sender.core, workspace, approval, route.target))


async def _look_up(core: Core, workspace: Workspace, approval: Approval, member: str) -> _Found:
    if directory_of(member) is Directory.ON_CALL:
        assignment, valid_until = await core.memberships.schedules.on_call(workspace, Assignee(member))
        assignment = reassignment.under_policy(workspace, approval.policy, member, assignment)
        return _Found(workspace.targets(assignment.assignees), valid_until, assignment)
    try:
        return _Found(await core.memberships.people(workspace, [member]))
    except Incomplete as so_far:
        if not so_far.accounts:
            raise
        return _Found(workspace.people.owners(so_far.accounts), core.now() + timedelta(seconds=so_far.after or 0))


def _queue_cards(route: Delivery, uid: str, found: _Found, tx: Transaction) -> None:
    approval = approvals.lock(tx.db, uid)
    settled = outbox.settle(
        tx.db,
        route,
        State.WAITING if found.read_again_at else State.DONE,
        found.read_again_at,
        shown=approval.version,
        failures=0,
        throttles=0,
        error=None if set(found.targets) - approval.barred_names else "it holds nobody who may decide",
        since=found.read_again_at or tx.now,
    )
    if not settled or not approval.pending:
        return
    if found.assignment:
        schedule = Assignee(route.target)
        if found.assignment != approval.reach.on_call.get(schedule):
            approval = changes.save(tx, approval, convergence.change_shift(approval, schedule, found.assignment))
    elif approval.escalation.stage_began_at:
        _reuse_earlier_cards(tx, approval, route, found.targets)
    jobs.queue_members_cards(tx, approval, route.target, found.targets)
    changes.check_reach(tx, approval)


def _is_wanted(workspace: Workspace, approval: Approval, route: Delivery) -> bool:
    return not approval.policy.stages or route.target in reach.current_targets(workspace, approval)


def _set_aside(route: Delivery, uid: str, tx: Transaction) -> None:
    """Drop a route whose stage has been met, unless a vote has become void since."""
    approval = approvals.lock(tx.db, uid)
    if _is_wanted(tx.core.workspace(approval.workspace), approval, route):
        jobs.make_due(tx, route)
    else:
        outbox.settle(tx.db, route, State.SKIPPED)


def _reuse_earlier_cards(tx: Transaction, approval: Approval, route: Delivery, members: Collection[str]) -> None:
    """Call on the members of a later stage's group who have an earlier stage's card, and count it for this one."""
    only_in_group = set(members) - set(reach.current_targets(tx.core.workspace(approval.workspace), approval))
    cards = [row for row in outbox.of(tx.db, approval.uid) if row.kind is Kind.CARD and row.target in only_in_group]
    earlier = [card for card in cards if card.id < route.id and card.through != route.target]
    if not route.shown:  # a large group is read in several goes, and its members are called on once
        targets = list(dict.fromkeys(card.target for card in earlier))
        jobs.queue_reply_under_cards(tx, approval, targets, partial(Reminder, topic=Topic.STAGE_OPENED))
    outbox.change_purpose(tx.db, [card.id for card in earlier], AssigneeCard(through=route.target))
