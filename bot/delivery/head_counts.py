"""Counting who could vote, and asking those who may override if they are too few for the quorum."""

from bot.core import changes, jobs
from bot.core.context import Transaction
from bot.core.ports import RetryLater
from bot.delivery.sender import Finish, Sender
from bot.domain.approvals.approval import Approval
from bot.domain.deliveries.delivery import FAILURES_BEFORE_UNREACHABLE, Delivery, State
from bot.domain.lifecycle import convergence
from bot.usecases import head_count, rights
from store import approvals, outbox


async def count_heads(sender: Sender, delivery: Delivery, approval: Approval) -> Finish:
    """Look up the open stages' members until they are enough. After several failures, doubt counts as too few."""
    if not approval.pending:
        return lambda tx: outbox.settle(tx.db, delivery, State.SKIPPED)
    core = sender.core
    workspace = core.workspace(approval.workspace)
    may_retry = delivery.failures < FAILURES_BEFORE_UNREACHABLE
    rechecked = await rights.recheck_people(core, approval)
    change = convergence.bring_up_to_date(workspace, approval, rechecked, core.now())
    today = change.approval if change else approval
    if may_retry and any(person.unchecked & workspace.people.platforms for person in today.barred_people):
        raise RetryLater("the requester could not be looked up")
    too_few = await head_count.too_few(core, today, may_retry=may_retry)

    def finish(tx: Transaction) -> None:
        current = approvals.lock(tx.db, approval.uid)
        if current.pending and current.stages.open != approval.stages.open:  # the wrong stage was counted
            jobs.make_due(tx, delivery)
            return
        if current.pending:
            changes.bring_up_to_date(tx, current, rechecked, too_few=too_few)
        outbox.settle(tx.db, delivery, State.DONE, error=None)

    return finish
