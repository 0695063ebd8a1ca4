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
        self._waiters: dict[str, set[asyncio.Future[Approval | None]]] = {}  # by the approval's uid
        self._calls: dict[str, set[asyncio.Event]] = {}  # those that can be abandoned, by name
        self.closed = False

    async def wait(self, uid: str, seconds: float, caller_left: asyncio.Future[Any] | None = None) -> Approval:
        """Return the approval once it has ended, or as it stands after `seconds`.

        Raises `Unavailable` if `caller_left` is done by then.
        """
        ending: asyncio.Future[Approval | None] = asyncio.get_running_loop().create_future()
        self._waiters.setdefault(uid, set()).add(ending)
        try:
            if not self.closed:
                await self.check([uid])  # it may have ended since the caller read it
                either = [ending, caller_left] if caller_left else [ending]
                await asyncio.wait(either, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        finally:
            self._waiters[uid].discard(ending)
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
        """Wake those who wait for this approval, which has just ended."""
        self._release(approval.uid, approval)

    async def check(self, uids: Iterable[str] | None = None) -> None:
        """Look for endings that this process did not commit: among `uids`, or among all that anyone waits for."""
        if uids is None:
            uids = self._waiters
        watched = [uid for uid in uids if uid in self._waiters]
        with suppress(Unavailable):
            for start in range(0, len(watched), _UIDS_A_QUERY):
                batch = watched[start : start + _UIDS_A_QUERY]
                for uid in await self._database.look_up(partial(approvals.ended_among, uids=batch)):
                    self._release(uid, None)

    def close(self) -> None:
        """End every wait, with its approval still pending, so that a shutdown is not held up."""
        self.closed = True
        for uid in self._waiters:
            self._release(uid, None)

    def _release(self, uid: str, approval: Approval | None) -> None:
        """Wake those who wait for `uid`. Given no approval, each of them reads it from the database."""
        for waiter in self._waiters.get(uid, ()):
            if not waiter.done():
                waiter.set_result(approval)
