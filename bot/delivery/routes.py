"""Sending cards to the people of a user group or an on-call schedule."""

from collections.abc import Collection
from datetime import timedelta
from functools import partial
from itertools import chain

from bot.core import changes, jobs
from bot.core.context import Transaction
from bot.core.ports import Failure, GiveUp, Incomplete, RetryLater
from bot.delivery.sender import Finish, Sender
from bot.domain.approvals.approval import Approval
from bot.domain.deliveries.delivery import HEAD_COUNT, PATIENCE, TURN, Delivery, Kind, State
from bot.domain.lifecycle import lifecycle, reach
from bot.domain.people.assignees import Workspace
from bot.domain.people.names import is_email
from bot.domain.rights import reassignment
from bot.domain.rights.access import Actor
from bot.usecases import rights
from store import approvals, outbox


async def send_route(sender: Sender, route: Delivery, approval: Approval) -> Finish:
    """A schedule is read again at each change of shift, for as long as the approval is pending."""
    if not approval.pending:
        return lambda tx: outbox.settle(tx.db, route, State.DONE if route.shown else State.SKIPPED)
    memberships, workspace = sender.core.memberships, sender.core.workspace(approval.workspace)
    if route.target == HEAD_COUNT:
        return await _count_heads(sender, route, approval)
    if not _is_wanted(workspace, approval, route):
        return partial(_set_aside, route, approval.uid)
    assignment, again_at = None, None
    if route.target.startswith("oncall:"):
        assignment, again_at = await memberships.on_call(workspace, route.target)
        targets = workspace.targets(assignment.assignees)
    else:
        try:
            targets = await memberships.people(workspace, [route.target])
        except Incomplete as so_far:
            if not so_far.accounts:
                raise
            targets, again_at = (
                workspace.people.owners(so_far.accounts),
                sender.core.now() + timedelta(seconds=so_far.after or 0),
            )

    def finish(tx: Transaction) -> None:
        current = approvals.lock(tx.db, approval.uid)
        state = State.WAITING if again_at else State.DONE
        error = None if set(targets) - current.barred else "it holds nobody who may decide"
        done = {"shown": current.version, "failures": 0, "error": error, "since": again_at or tx.now}
        settled = outbox.settle(tx.db, route, state, again_at, **done)
        if not settled or not current.pending:
            return
        if assignment and assignment != current.on_call.get(route.target):
            shift_changed = lifecycle.change_shift(current, route.target, assignment)
            jobs.queue_word_of_shift_change(tx, current, shift_changed, route.target)
            current = changes.save(tx, current, shift_changed, "approval.assigned")
        if not assignment and current.stage_began_at:
            _tell_holders(tx, current, route, targets)
        jobs.queue_cards(tx, current, targets, route.target)
        changes.check_reach(tx, current)

    return finish


def _is_wanted(workspace: Workspace, approval: Approval, route: Delivery) -> bool:
    return not approval.policy.stages or route.target in reach.places(workspace, approval)


def _set_aside(route: Delivery, uid: str, tx: Transaction) -> None:
    """Its stage has been met, unless a vote has become void since."""
    current = approvals.lock(tx.db, uid)
    is_wanted = _is_wanted(tx.core.workspace(current.workspace), current, route)
    outbox.settle(tx.db, route, State.WAITING if is_wanted else State.SKIPPED, tx.now if is_wanted else None)


def _tell_holders(tx: Transaction, approval: Approval, group: Delivery, members: Collection[str]) -> None:
    """Some of a later stage's group may have a card from an earlier stage."""
    others = set(members) - set(reach.places(tx.core.workspace(approval.workspace), approval))
    cards = [row for row in outbox.of(tx.db, approval.uid) if row.kind is Kind.CARD and row.target in others]
    earlier = [card for card in cards if card.id < group.id]
    if not group.shown:  # a large group is read in several goes
        jobs.queue_word(tx, approval, list(dict.fromkeys(card.target for card in earlier)), TURN)
    outbox.credit_to(tx.db, [card.id for card in earlier if card.body not in approval.on_call], group.target)


async def _count_heads(sender: Sender, route: Delivery, approval: Approval) -> Finish:
    """Asks the admins if the assignees prove too few for the quorum. After a while, doubt counts as too few."""
    core, workspace = sender.core, sender.core.workspace(approval.workspace)
    looked_up, is_patient = await rights.look_up_people(core, approval), route.failures < PATIENCE
    known = lifecycle.bring_up_to_date(workspace, approval, looked_up, core.now())
    if is_patient and any(asker.unchecked & workspace.people.platforms for asker in known.barred_people):
        raise RetryLater("the requester could not be looked up")
    members = reassignment.awaited_members(workspace, known)
    found: dict[str, list[str]] = {}

    def too_few() -> bool:
        people = {n: [person for member in names for person in found.get(member, ())] for n, names in members.items()}
        return reassignment.too_few(workspace, known, people)

    for member in dict.fromkeys(chain(*members.values())):
        if not too_few():
            break
        try:
            people = await core.memberships.people(workspace, [member])
            # A DM that cannot be sent is noticed. In a channel, nothing else shows that someone has no account.
            if is_email(member) and workspace.has_channel(known.assignees):
                person = (await core.identities.looked_up(Actor("sayso", member), hurried=True)).identity
                people = [person.name] if person and (person.platforms or person.unchecked) else []
            found[member] = people
        except Incomplete as so_far:
            found[member] = workspace.people.owners(so_far.accounts)
            if too_few():
                raise
        except Failure as failure:
            if is_patient and not isinstance(failure, GiveUp):
                raise

    def finish(tx: Transaction) -> None:
        current = approvals.lock(tx.db, approval.uid)
        if current.pending and current.open_stages != approval.open_stages:  # the wrong stage was counted
            outbox.settle(tx.db, route, State.WAITING, tx.now)
            return
        if current.pending:
            changes.bring_up_to_date(tx, current, looked_up, too_few=too_few())
        outbox.settle(tx.db, route, State.DONE, error=None)

    return finish
