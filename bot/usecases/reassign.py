"""After the configuration has changed: pending approvals lose whoever has left, and reach whoever has come."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import partial

from bot.core import changes, jobs
from bot.core.context import Core, Transaction
from bot.core.ports import Memory
from bot.domain.common import payload
from bot.domain.common.errors import Unavailable
from bot.domain.deliveries.delivery import Priority
from bot.domain.rights.quorum import Rechecked
from bot.usecases import rights
from bot.usecases.decide import recheck_grant
from store import approvals, outbox

log = logging.getLogger(__name__)

_APPLIED_DIGEST = "workspaces"  # the name, in `Memory`, of the digest of the configuration that was last applied


async def reassign_pending(core: Core, memory: Memory) -> None:
    """Bring pending approvals and lasting grants into line with the configuration, if that has changed.

    A vote checks the same for itself, so this only keeps cards and queues true, and gets new reviewers their cards.
    """
    policies = [rule.policy for rules in core.rules.values() for rule in rules]
    digest = payload.digest(policies, *(workspace.summary for workspace in core.workspaces.values()))

    async def reassign() -> None:
        await core.database.write(lambda db: outbox.read_schedules_again(db, core.now()))
        if await memory.get(_APPLIED_DIGEST) != digest:
            await memory.put(_APPLIED_DIGEST, None)  # if this is cut short, no configuration has been applied to all
            for name in core.workspaces:
                await _reassign_all(core, name)
            for uid in await core.database.read(approvals.with_lasting_grants):
                await _run_and_log_errors(recheck_grant, core, uid)
            await memory.put(_APPLIED_DIGEST, digest)

    await _retry_while_unavailable(reassign)


async def redraw_pending(core: Core) -> None:
    """Have every pending approval's cards drawn again, after masks or links have changed."""

    def redraw(uid: str, tx: Transaction) -> None:
        outbox.refresh_cards(tx.db, uid, Priority.PROGRESS, tx.now, None)
        tx.wake_worker = True

    async def redraw_all() -> None:
        for name in core.workspaces:
            for uid in await core.database.read(partial(approvals.pending_in, workspace=name)):
                await core.write(partial(redraw, uid))

    await _retry_while_unavailable(redraw_all)


async def _retry_while_unavailable(work: Callable[[], Awaitable[None]]) -> None:
    while True:
        try:
            return await work()
        except Unavailable:
            await asyncio.sleep(1)


async def _reassign_all(core: Core, workspace: str) -> None:
    for uid in await core.database.read(partial(approvals.pending_in, workspace=workspace)):
        await _run_and_log_errors(_look_up_and_reassign, core, uid)


async def _look_up_and_reassign(core: Core, uid: str) -> None:
    if approval := await core.database.look_up(lambda db: approvals.get(db, uid)):
        await core.write(partial(_reassign, uid, await rights.recheck_people(core, approval)))


async def _run_and_log_errors(work: Callable[[Core, str], Awaitable[None]], core: Core, uid: str) -> None:
    """Run `work` for one approval. Errors are only logged, but for an outage, which is raised to be retried."""
    try:
        await work(core, uid)
    except Unavailable:
        raise
    except Exception:  # one bad row must not hold up the others
        log.exception("could not reassign approval %s", uid)


def _reassign(uid: str, rechecked: Rechecked, tx: Transaction) -> None:
    approval = changes.bring_up_to_date(tx, approvals.lock(tx.db, uid), rechecked)
    if approval.pending and tx.now < approval.expires_at:
        jobs.queue_assignees_cards(tx, approval)
        if approval.reach.has_failed:
            jobs.queue_last_resort_cards(tx, approval)
