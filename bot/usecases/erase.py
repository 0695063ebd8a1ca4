"""Erasing the payloads of ended approvals, once `keep_payloads` has passed."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial

from bot.core import changes
from bot.core.context import Core, Transaction
from bot.core.views import display_for
from bot.domain.common.errors import Unavailable, Unreadable
from bot.domain.lifecycle import erasure
from bot.usecases.read import Listed
from store import approvals
from store import erasure as stored

_BATCH = 200


class Eraser:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._looked_at: datetime | None = None

    async def tick(self) -> None:
        """Those that a grant still needs are read again each time, so it looks only as often as is worth while."""
        keep, now = self._core.keep_payloads, self._core.now()
        if not keep or (self._looked_at and abs(now - self._looked_at) < min(keep / 100, timedelta(hours=1))):
            return
        with suppress(Unavailable):
            if await self._erase_all(now - keep):
                await self._core.database.scan(stored.flush_log)
            self._looked_at = now

    async def _erase_all(self, ended_before: datetime) -> int:
        core, after, count = self._core, None, 0
        while due := await core.database.scan(partial(stored.due, ended_before=ended_before, after=after, most=_BATCH)):
            after = due[-1]
            async for approval in await core.database.scan(partial(Listed, core, uids=[uid for _, uid in due])):
                if not erasure.grant_needs_payload(approval, core.now()):
                    document = await core.documents.brief(approval, display_for(core, approval))
                    with suppress(Unreadable):
                        count += await core.write(partial(_erase, approval.uid, document.mask.hidden))
                    core.documents.forget(approval.uid)
        return count


def _erase(uid: str, hidden: Sequence[str], tx: Transaction) -> bool:
    before = approvals.lock(tx.db, uid)
    if before.erasure or stored.delivery_needs_payload(tx.db, uid):
        return False
    changes.save(tx, before, erasure.erase(before, hidden, tx.now))
    return True
