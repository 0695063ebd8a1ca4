"""Completing, at the start, the approvals that the first release stored. No other code tells them apart."""

import logging
from collections.abc import Sequence
from functools import partial

from sqlalchemy import Connection

from bot.core.context import Core
from bot.core.threads import off_loop
from bot.domain.approvals.approval import Approval
from bot.domain.lifecycle import first_release
from store import approvals, incomplete

log = logging.getLogger(__name__)

_BATCH = 200


async def complete_old_approvals(core: Core) -> None:
    """Work through the approvals that the migration has listed. Call it before serving; any replica may."""
    after, count = "", 0
    while listed := await core.database.scan(partial(incomplete.next_batch, after=after, most=_BATCH)):
        after = max(listed)
        for uids in await core.database.scan(partial(approvals.in_parts, uids=list(listed))):
            found = await core.database.scan(partial(approvals.get_many, uids=uids))  # a damaged row stays listed
            completed = [await _completed(core, each, listed[each.uid]) for each in found.values()]
            await core.database.write(partial(_save, completed))
            count += len(completed)
        log.info("completed %d approvals that the first release stored", count)


async def _completed(core: Core, approval: Approval, lacks_policy_origin: bool) -> Approval:
    rules = {rule.policy.rule: rule.policy for rule in core.rules.get(approval.workspace, ())}
    complete = partial(first_release.completed, lacks_policy_origin=lacks_policy_origin)
    return await off_loop(approval.request.size, complete, approval, rules.get(approval.policy.rule))


def _save(completed: Sequence[Approval], db: Connection) -> None:
    # No replica serves until the list is empty, so an approval that is still listed has not changed since it was read.
    for approval in completed:
        if incomplete.remove(db, approval.uid):
            approvals.save_completed(db, approval)
