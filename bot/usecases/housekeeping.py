"""Removing what is no longer needed. Approvals and the audit log are never removed."""

from contextlib import suppress
from datetime import timedelta

from bot.core.context import Core
from bot.domain.common.errors import Unavailable
from store import backlog, sessions

# Well past the longest timeout and the longest window together.
KEEP_DELIVERIES = timedelta(days=30)


async def prune(core: Core) -> None:
    before, after = core.now() - KEEP_DELIVERIES, 0
    with suppress(Unavailable):
        await core.database.write(lambda db: sessions.prune(db, core.now()))
        while after := await core.database.write(lambda db: backlog.prune(db, before, after)):
            pass
