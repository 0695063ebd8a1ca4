"""Callers who wait for an approval to end. A waiter is only a future: it holds no connection and runs no query."""

import asyncio
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice

from bot.domain.approval import Approval
from bot.domain.errors import Unavailable
from store import approvals
from store.database import Database


class Waiters:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiters: dict[str, set[asyncio.Future[Approval | None]]] = {}
        self._calls: dict[str, set[asyncio.Event]] = {}
        self.closed = False

    async def wait(self, approval: Approval, seconds: float) -> Approval:
        """The approval once it has ended, or as it stands after `seconds`."""
        if not approval.pending or not seconds or self.closed:
            return approval
        uid = approval.uid
        ending: asyncio.Future[Approval | None] = asyncio.get_running_loop().create_future()
        self._waiters.setdefault(uid, set()).add(ending)
        try:
            await self.check([uid])  # it may have ended since the caller read it
            await asyncio.wait([ending], timeout=seconds)
        finally:
            self._waiters[uid].discard(ending)
            if not self._waiters[uid]:
                del self._waiters[uid]
        if ending.done():
            return ending.result() or approval
        return await self._database.look_up(lambda db: approvals.get(db, uid)) or approval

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
                for approval in await self._database.read(lambda db: approvals.ended_among(db, batch)):
                    self.announce(approval)

    def close(self) -> None:
        """Send everyone away, still pending, so that a shutdown need not wait for them."""
        self.closed = True
        for uid in self._waiters:
            self._release(uid, None)

    def _release(self, uid: str, approval: Approval | None) -> None:
        for waiter in self._waiters.get(uid, ()):
            if not waiter.done():
                waiter.set_result(approval)
