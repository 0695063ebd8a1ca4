"""Giving the delegates of reviewers who are away their seats, and noticing when nobody is left."""

from functools import partial

from bot.core import changes, jobs
from bot.core.context import Transaction
from bot.core.ports import Failure
from bot.delivery.sender import Finish, Sender
from bot.domain.approvals.approval import Approval
from bot.domain.deliveries.delivery import Delivery, State
from bot.usecases import follow_absences
from store import absences, approvals, outbox


async def check_absences(sender: Sender, delivery: Delivery, approval: Approval) -> Finish:
    core = sender.core
    holding_now = partial(absences.holding_now, workspace=approval.workspace)
    away = await core.database.read(partial(holding_now, now=core.now()))
    try:
        change = await follow_absences.change_for(core, approval, away) if approval.pending else None
    except Failure:  # a retry would hold up the checks of other approvals, and the next round of rechecks tries anyway
        change = None

    def finish(tx: Transaction) -> None:
        current = approvals.lock(tx.db, approval.uid)
        if current.pending and (current != approval or holding_now(tx.db, now=tx.now) != away):
            jobs.make_due(tx, delivery)
            return
        is_open = current.pending and tx.now < current.expires_at
        if outbox.settle(tx.db, delivery, State.DONE, error=None) and change and is_open and not core.is_behind(tx.db):
            changes.save(tx, current, change)

    return finish
