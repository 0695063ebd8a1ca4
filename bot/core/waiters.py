"""Callers who wait for an approval to end. A waiter is only a future: it holds no connection and no approval."""

import asyncio
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from bot.domain.approvals.approval import Approval
from bot.domain.common.errors import Unavailable
from store import approvals
from store.database import Database

_UIDS_A_QUERY = 500


class Waiters:
    def __init__(self, database: Database) -> None:
        self._database = database
        # By the approval's uid. Each waiter is kept with whether a question ends its wait too.
        self._waiters: dict[str, dict[asyncio.Future[Approval | None], bool]] = {}
        self._calls: dict[str, set[asyncio.Event]] = {}  # those that can be abandoned, by name
        self.closed = False

    async def wait(
        self, uid: str, seconds: float, caller_left: asyncio.Future[Any] | None = None, *, answers: bool = False
    ) -> Approval:
        """Return the approval once it has ended, or as it stands after `seconds`.

        For a caller that `answers`, an open question ends the wait too. Raises `Unavailable` if `caller_left` is done.
        """
        ending: asyncio.Future[Approval | None] = asyncio.get_running_loop().create_future()
        self._waiters.setdefault(uid, {})[ending] = answers
        try:
            if not self.closed:
                await self.check([uid])  # it may have ended since the caller read it
                either = [ending, caller_left] if caller_left else [ending]
                await asyncio.wait(either, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        finally:
            del self._waiters[uid][ending]
            if not self._waiters[uid]:
                del self._waiters[uid]
        if caller_left and caller_left.done():
            raise Unavailable("The caller stopped waiting.")
        approval = ending.result() if ending.done() else None
        if not approval:
            approval = await self._database.look_up(lambda db: approvals.get(db, uid))
        assert approval
        return approval

    @contextmanager
    def abandonable(self, call: str) -> Iterator[asyncio.Event]:
        """Give an event that is set if the caller says, in another request, that it no longer waits for `call`."""
        abandoned = asyncio.Event()
        self._calls.setdefault(call, set()).add(abandoned)
        try:
            yield abandoned
        finally:
            self._calls[call].discard(abandoned)
            if not self._calls[call]:
                del self._calls[call]

    def abandon(self, calls: Iterable[str]) -> None:
        for call in calls:
            for abandoned in self._calls.get(call, ()):
                abandoned.set()

    def announce(self, approval: Approval) -> None:
        """Wake those who wait for this approval, which has just ended or has a question for its caller."""
        self._release(approval.uid, approval, has_ended=not approval.pending)

    async def check(self, uids: Iterable[str] | None = None) -> None:
        """Look for news that this process did not commit: among `uids`, or among all that anyone waits for."""
        if uids is None:
            uids = self._waiters
        watched = [uid for uid in uids if uid in self._waiters]
        with suppress(Unavailable):
            for start in range(0, len(watched), _UIDS_A_QUERY):
                batch = watched[start : start + _UIDS_A_QUERY]
                news = await self._database.look_up(partial(approvals.news_among, uids=batch))
                for uid, has_ended in news.items():
                    self._release(uid, None, has_ended=has_ended)

    def close(self) -> None:
        """End every wait, with its approval still pending, so that a shutdown is not held up."""
        self.closed = True
        for uid in self._waiters:
            self._release(uid, None)

    def _release(self, uid: str, approval: Approval | None, *, has_ended: bool = True) -> None:
        """Wake those who wait for `uid`. Given no approval, each of them reads it from the database."""
        for waiter, answers in self._waiters.get(uid, {}).items():
            if not waiter.done() and (has_ended or answers):
                waiter.set_result(approval)
