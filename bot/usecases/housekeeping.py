"""Removing what is no longer needed. Approvals and the audit log are never removed."""

from contextlib import suppress
from datetime import timedelta
from functools import partial

from bot.core.context import Core
from bot.domain.approvals.budget import LONGEST_PERIOD
from bot.domain.common.errors import Unavailable
from store import absences, backlog, budgets, sessions

# Well past the longest window. A pending approval keeps its deliveries in any case.
KEEP_DELIVERIES = timedelta(days=30)


async def prune(core: Core) -> None:
    """Delete expired sessions and absences, and old deliveries and budgets' charges, a batch at a time."""
    before = core.now() - KEEP_DELIVERIES
    with suppress(Unavailable):
        await core.database.write(lambda db: sessions.prune(db, core.now()))
        await core.database.write(lambda db: absences.prune(db, core.now()))
        await core.database.write(lambda db: budgets.prune(db, core.now() - LONGEST_PERIOD))
        after_id = 0
        while True:
            after_id = await core.database.write(partial(backlog.prune, before=before, after_id=after_id))
            if not after_id:
                return
