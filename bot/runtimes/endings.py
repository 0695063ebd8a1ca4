"""From a runtime's endings to ours: a gate that ended there, a request withdrawn, a run that is over."""

import asyncio
from functools import partial

from bot.core import changes, views
from bot.core.context import Core, Transaction
from bot.core.ports import Failure
from bot.core.runtime_port import GateEnded, RunEnded, Runtime
from bot.domain.approvals.approval import Approval
from bot.domain.lifecycle import runtime_endings
from bot.domain.lifecycle.endings import would_fall_on
from bot.domain.lifecycle.runtime_endings import Outcome
from bot.runtimes import approval_ids, stale_yeses
from bot.runtimes.actor import actor_of
from bot.usecases import read
from store import approvals

_READ_TIMEOUT = 3  # seconds, while the runtime waits for the answer to its webhook


async def close(core: Core, uid: str, outcome: Outcome) -> None:
    """End a pending approval as its gate ended in the runtime.

    An approval that has ended here too is left alone: its relay will find out, and compare the two endings.
    """
    if outcome.note:
        await views.load_document(core, await read.latest(core, uid))

    def transaction(tx: Transaction) -> None:
        before = approvals.lock(tx.db, uid)
        if before.pending and before.source:
            change = runtime_endings.ended_there(before, outcome, tx.now)
            changes.save(tx, before, change, actor_of(before.source.runtime))

    await core.write(transaction)


async def withdraw(core: Core, runtime: Runtime, ended: GateEnded) -> Approval | None:
    """Cancel the approval that the runtime has withdrawn, and return it. Returns None if none was pending.

    An approval that has ended already gives up its key for a new request. It keeps its ending, unless that is a yes
    which has not reached the runtime.
    """
    uids = await _uids_named_by(core, runtime, ended)

    def transaction(tx: Transaction) -> Approval | None:
        cancelled = None
        for uid in uids:
            before = approvals.lock(tx.db, uid)
            after = changes.save(tx, before, runtime_endings.withdrawn(before, tx.now), actor_of(runtime.name))
            if before.pending:
                cancelled = after
            else:
                stale_yeses.drop_waiting(tx, after)
        return cancelled

    return await core.write(transaction)


async def drop_replaced_yeses(core: Core, runtime: Runtime, newer: Approval) -> None:
    """Drop each yes to an earlier request with the same supersede key that would now fall on the newer one."""
    if not newer.request.supersede_key or not newer.source or newer.source.distinct:
        return
    uids = sorted(
        older.uid
        for older in await stale_yeses.with_supersede_key(core, runtime, newer.request.supersede_key)
        if older.created_at < newer.created_at and _would_take_yes(runtime, older, newer)
    )

    def transaction(tx: Transaction) -> None:
        for uid in uids:
            before = approvals.lock(tx.db, uid)
            stale_yeses.drop_waiting(tx, changes.save(tx, before, runtime_endings.taken_over(before)))

    if uids:
        await core.write(transaction)


async def has_moved_on(core: Core, runtime: Runtime, approval: Approval) -> bool:
    """True if the runtime has since made any request that would take a yes to this one for its own.

    It reads all that the runtime has asked since, so it is only for a yes in doubt that an operator sends again.
    """
    for uids in await core.database.scan(lambda db: approvals.in_parts(db, approvals.asked_after(db, approval))):
        later = await core.database.scan(partial(approvals.get_many, uids=uids))
        if any(_would_take_yes(runtime, approval, newer) for newer in later.values()):
            return True
    return False


async def close_run(core: Core, runtime: Runtime, ended: RunEnded) -> None:
    """End the approvals that are waiting in a run that is said to be over."""
    waiting = await core.database.read(lambda db: approvals.waiting_in(db, runtime.name, ended.run_id))
    for approval in waiting:
        if outcome := await _best_known_outcome(runtime, approval, ended.outcome):
            await close(core, approval.uid, outcome)


def _would_take_yes(runtime: Runtime, older: Approval, newer: Approval) -> bool:
    """True if the newer request would take a yes to the older for its own.

    A request of another run does so only if it waits at the same address, and the yes does not say whom it is for.
    """
    if would_fall_on(older, newer, approved=True):
        return True
    if not older.source or not newer.source or not older.source.shares_address_with(newer.source, approved=True):
        return False
    return not runtime.connector.names_request(older)


async def _uids_named_by(core: Core, runtime: Runtime, ended: GateEnded) -> list[str]:
    """Return the approval with the event's key or else, of those with its supersede key, the pending and the unsent."""
    key, supersede_key = ended.key, ended.supersede_key
    if key and (latest := await core.database.read(lambda db: approval_ids.latest_with_key(db, runtime, key))):
        return [latest.uid]
    if not supersede_key:
        return []
    key_name = actor_of(runtime.name).name
    # The pending first, so that one which is approved between the two queries is not missed.
    pending = await core.database.read(
        lambda db: approvals.pending_with(db, runtime.workspace, key_name, supersede_key)
    )
    unsent = await stale_yeses.with_supersede_key(core, runtime, supersede_key)
    return sorted({*pending, *(approval.uid for approval in unsent)})


async def _best_known_outcome(runtime: Runtime, approval: Approval, of_run: Outcome) -> Outcome | None:
    """Return how the approval's gate ended, or None if it still waits.

    An event can be stale, and is about the whole run. So what the runtime says of the gate itself comes first.
    """
    assert approval.source
    try:
        of_gate = await asyncio.wait_for(runtime.connector.read(approval.source), _READ_TIMEOUT)
    except (Failure, TimeoutError):
        return of_run
    if of_gate and of_gate.status in (None, of_run.status):  # the gate tells nothing more than the event does
        return of_run
    return of_gate
