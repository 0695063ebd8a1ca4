"""Sending cards to the people of a user group or an on-call schedule."""

from datetime import timedelta

from bot import changes
from bot.core import Transaction
from bot.delivery.courier import Courier, Finish
from bot.domain import lifecycle
from bot.domain.approval import Approval
from bot.domain.deliveries import Delivery, State
from bot.ports import Incomplete
from store import approvals, outbox


async def send_route(courier: Courier, route: Delivery, approval: Approval) -> Finish:
    """A schedule is read again at each handover, for as long as the approval is pending."""
    if not approval.pending:
        return lambda tx: outbox.settle(tx.db, route, State.DONE if route.shown else State.SKIPPED)
    directory, workspace = courier.core.directory, courier.core.workspace(approval.workspace)
    cast, again_at = None, None
    if route.target.startswith("oncall:"):
        cast, again_at = await directory.cast(workspace, route.target)
        targets = workspace.targets(cast.assignees)
    else:
        try:
            targets = await directory.people(workspace, [route.target])
        except Incomplete as so_far:
            if not so_far.people:
                raise
            targets, again_at = so_far.people, courier.core.now() + timedelta(seconds=so_far.after or 0)

    def finish(tx: Transaction) -> None:
        current = approvals.lock(tx.db, approval.uid)
        state = State.WAITING if again_at else State.DONE
        error = None if set(targets) - current.barred else "it holds nobody who may decide"
        done = {"shown": current.version, "failures": 0, "error": error, "since": again_at or tx.now}
        settled = outbox.settle(tx.db, route, state, again_at, **done)
        if not settled or not current.pending:
            return
        if cast and cast != current.on_call.get(route.target):
            current = changes.record(tx, current, lifecycle.hand_over(current, route.target, cast), "approval.assigned")
        changes.send_cards(tx, current, targets, route.target if cast else None)
        changes.check_reach(tx, current)

    return finish
