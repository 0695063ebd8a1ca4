"""Callers who wait for an approval to end. A waiter is only a future: it holds no connection and no approval."""

import asyncio
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any

from bot.domain.approvals.approval import Approval
from bot.domain.common.errors import Unavailable
from store import approvals
from store.database import Database


class Waiters:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiters: dict[str, set[asyncio.Future[Approval | None]]] = {}
        self._calls: dict[str, set[asyncio.Event]] = {}
        self.closed = False

    async def wait(self, uid: str, seconds: float, caller_left: asyncio.Future[Any] | None = None) -> Approval:
        """The approval once it has ended, or as it stands after `seconds`."""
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
        approval = ending.done() and ending.result()
        approval = approval or await self._database.look_up(lambda db: approvals.get(db, uid))
        assert approval
        return approval

    @contextmanager
    def abandonable(self, call: str) -> Iterator[asyncio.Event]:
        """The event is set if the caller says, in another request, that it no longer waits for `call`."""
        self._calls.setdefault(call, set()).add(abandoned := asyncio.Event())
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
        self._release(approval.uid, approval)

    async def check(self, uids: Iterable[str] | None = None) -> None:
        """Look for endings that this process did not commit. With no `uids`, for all that anyone waits on."""
        watched = iter([uid for uid in (self._waiters if uids is None else uids) if uid in self._waiters])
        with suppress(Unavailable):
            while batch := list(islice(watched, 500)):
                for uid in await self._database.look_up(partial(approvals.ended_among, uids=batch)):
                    self._release(uid, None)

    def close(self) -> None:
        """Send everyone away, still pending, so that a shutdown need not wait for them."""
        self.closed = True
        for uid in self._waiters:
            self._release(uid, None)

    def _release(self, uid: str, approval: Approval | None) -> None:
        for waiter in self._waiters.get(uid, ()):
            if not waiter.done():
                waiter.set_result(approval)
