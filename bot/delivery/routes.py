"""Sending cards to the people of a user group or an on-call schedule."""

from datetime import timedelta

from bot.core import changes, jobs
from bot.core.context import Transaction
from bot.core.ports import Failure, GiveUp, Incomplete, RetryLater
from bot.delivery.sender import Finish, Sender
from bot.domain import lifecycle, reassignment
from bot.domain.access import Actor
from bot.domain.approval import Approval
from bot.domain.deliveries import HEAD_COUNT, PATIENCE, Delivery, State
from bot.domain.names import is_email
from bot.usecases import rights
from store import approvals, outbox


async def send_route(sender: Sender, route: Delivery, approval: Approval) -> Finish:
    """A schedule is read again at each handover, for as long as the approval is pending."""
    if not approval.pending:
        return lambda tx: outbox.settle(tx.db, route, State.DONE if route.shown else State.SKIPPED)
    memberships, workspace = sender.core.memberships, sender.core.workspace(approval.workspace)
    if route.target == HEAD_COUNT:
        return await _count_heads(sender, route, approval)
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
            handed_over = lifecycle.hand_over(current, route.target, assignment)
            jobs.queue_word_of_handover(tx, current, handed_over, route.target)
            current = changes.save(tx, current, handed_over, "approval.assigned")
        jobs.queue_cards(tx, current, targets, route.target if assignment else None)
        changes.check_reach(tx, current)

    return finish


async def _count_heads(sender: Sender, route: Delivery, approval: Approval) -> Finish:
    """Asks the admins if the assignees prove too few for the quorum. After a while, doubt counts as too few."""
    core, workspace = sender.core, sender.core.workspace(approval.workspace)
    looked_up, is_patient = await rights.look_up_people(core, approval), route.failures < PATIENCE
    known = lifecycle.bring_up_to_date(workspace, approval, looked_up)
    if is_patient and any(asker.unchecked & workspace.people.platforms for asker in known.barred_people):
        raise RetryLater("the requester could not be looked up")
    people: list[str] = []
    for member in reassignment.awaited_members(workspace, known):
        if not reassignment.too_few(workspace, known, people):
            break
        try:
            found = await core.memberships.people(workspace, [member])
            # A DM that cannot be sent is noticed. In a channel, nothing else shows that someone has no account.
            if is_email(member) and workspace.has_channel(known.assignees):
                person = (await core.identities.looked_up(Actor("sayso", member), hurried=True)).identity
                found = [person.name] if person and (person.platforms or person.unchecked) else []
            people += found
        except Incomplete as so_far:
            people += workspace.people.owners(so_far.accounts)
            if reassignment.too_few(workspace, known, people):
                raise
        except Failure as failure:
            if is_patient and not isinstance(failure, GiveUp):
                raise

    def finish(tx: Transaction) -> None:
        current = approvals.lock(tx.db, approval.uid)
        if current.pending:
            changes.bring_up_to_date(tx, current, looked_up, too_few=reassignment.too_few(workspace, known, people))
        outbox.settle(tx.db, route, State.DONE, error=None)

    return finish
