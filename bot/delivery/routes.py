"""Sending cards to the people of a user group or an on-call schedule."""

from datetime import timedelta

from bot.core import changes, jobs
from bot.core.context import Transaction
from bot.core.ports import Failure, GiveUp, Incomplete
from bot.delivery.sender import Finish, Sender
from bot.domain import lifecycle, reassignment
from bot.domain.approval import Approval
from bot.domain.deliveries import HEAD_COUNT, PATIENCE, Delivery, State
from store import approvals, outbox


async def send_route(sender: Sender, route: Delivery, approval: Approval) -> Finish:
    """A schedule is read again at each handover, for as long as the approval is pending."""
    if not approval.pending:
        return lambda tx: outbox.settle(tx.db, route, State.DONE if route.shown else State.SKIPPED)
    directory, workspace = sender.core.directory, sender.core.workspace(approval.workspace)
    if route.target == HEAD_COUNT:
        return await _count_heads(sender, route, approval)
    assignment, again_at = None, None
    if route.target.startswith("oncall:"):
        assignment, again_at = await directory.on_call(workspace, route.target)
        targets = workspace.targets(assignment.assignees)
    else:
        try:
            targets = await directory.people(workspace, [route.target])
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
            current = changes.save(
                tx, current, lifecycle.hand_over(current, route.target, assignment), "approval.assigned"
            )
        jobs.queue_cards(tx, current, targets, route.target if assignment else None)
        changes.check_reach(tx, current)

    return finish


async def _count_heads(sender: Sender, route: Delivery, approval: Approval) -> Finish:
    """Asks the admins if the assignees, with their groups and schedules read, are too few for the quorum."""
    workspace, people = sender.core.workspace(approval.workspace), list[str]()
    for member in reassignment.awaited_members(workspace, approval):
        try:
            people += await sender.core.directory.people(workspace, [member])
        except Incomplete as so_far:
            people += workspace.people.owners(so_far.accounts)
            if reassignment.too_few(workspace, approval, people):
                raise
        except Failure as failure:  # after a while, a group that cannot be read counts as empty
            if not isinstance(failure, GiveUp) and route.failures < PATIENCE:
                raise

    def finish(tx: Transaction) -> None:
        current = approvals.lock(tx.db, approval.uid)
        if outbox.settle(tx.db, route, State.DONE, error=None) and reassignment.too_few(workspace, current, people):
            changes.bring_up_to_date(tx, current, {}, too_few=True)

    return finish
