"""Erasing the payloads of ended approvals, once `keep_payloads` has passed."""

from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial

from bot.core import changes
from bot.core.context import Core, Transaction
from bot.core.views import display_for
from bot.domain.common.errors import Unavailable, Unreadable
from bot.domain.lifecycle import erasure
from bot.usecases.read import LazyApprovals
from store import approvals, sqlite
from store import erasure as stored
from templates.masker import Masker

_BATCH = 200


class Eraser:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._last_pass_at: datetime | None = None
        # SQLite's write-ahead log holds erased pages until it is emptied. The last run may have stopped before that.
        self._log_holds_erased = True

    async def tick(self) -> None:
        """Erase the payloads that are due, unless the last pass was only a short while ago.

        Passes are spaced out because each one reads again every approval whose grant still needs its payload.
        """
        keep = self._core.keep_payloads
        if not keep:
            return
        now = self._core.now()
        interval = min(keep / 100, timedelta(hours=1))
        with suppress(Unavailable):
            if not self._last_pass_at or abs(now - self._last_pass_at) >= interval:
                await self._erase_all(now - keep)
                self._last_pass_at = now
            if self._log_holds_erased and self._core.database.is_sqlite:
                self._log_holds_erased = not await self._core.database.scan(sqlite.empty_log)

    async def _erase_all(self, ended_before: datetime) -> None:
        """Erase every payload that is due and no longer needed."""
        core = self._core
        after = None
        while due := await core.database.scan(partial(stored.due, ended_before=ended_before, after=after, most=_BATCH)):
            after = due[-1]
            uids = [uid for _, uid in due]
            async for approval in await core.database.scan(partial(LazyApprovals, core, uids=uids)):
                if erasure.grant_needs_payload(approval, core.now()):
                    continue
                document = await core.documents.brief(approval, display_for(core, approval))
                with suppress(Unreadable):
                    if await core.write(partial(_erase, approval.uid, document.mask)):
                        self._log_holds_erased = True
                core.documents.forget(approval.uid)


def _erase(uid: str, mask: Masker, tx: Transaction) -> bool:
    """Erase one approval's payload. False if that was already done, or if a delivery still needs the payload."""
    before = approvals.lock(tx.db, uid)
    if before.erasure or stored.delivery_needs_payload(tx.db, uid):
        return False
    changes.save(tx, before, erasure.erase(before, mask.hidden, mask, tx.now))
    return True
