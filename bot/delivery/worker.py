"""The worker: it leases the deliveries that are due, and makes them, many at once.

While it is idle, a commit leases what it queues and hands that straight over. Otherwise a commit wakes the worker to
look. It also polls, which finds retries, and the rows of a replica that has died.
"""

import asyncio
import logging
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from contextvars import Context
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from sqlalchemy import Connection
from structlog.contextvars import bind_contextvars

from bot.core import jobs
from bot.core.clocks import SteadyClock
from bot.core.context import Transaction
from bot.core.ports import Failure, MayHaveHappened, NotYet
from bot.core.rates import delivering_for, sending_by_hand
from bot.core.threads import working_for
from bot.delivery.dispatch import send
from bot.delivery.failures import record_failure, record_unreadable
from bot.delivery.lanes import Lanes
from bot.delivery.sender import Finish, Sender
from bot.domain.approvals.approval import Approval
from bot.domain.common.errors import Unavailable
from bot.domain.deliveries.delivery import Delivery, Due
from store import approvals, outbox
from store.outbox import Lease

log = logging.getLogger(__name__)

_POLL_EVERY = 0.25  # seconds
_SEND_WITHIN = outbox.LEASE.total_seconds() - 5
_TRIES_TO_RECORD = 20  # a second apart; an unrecorded post is sent again when its lease runs out
# A long backlog is kept in memory, and we read only what has newly come due. Now and then we read it all, in
# case a commit was slow or another replica's clock is behind.
_LONG_BACKLOG = 50
_READ_ALL_EVERY = 5.0
_SLOW_COMMIT = timedelta(seconds=0.25)


class Worker:
    def __init__(self, sender: Sender) -> None:
        self._sender = sender
        self._core = sender.core
        self._clock = SteadyClock(sender.core.now)
        self._lanes = Lanes(sender.pool_of)
        self._tasks: set[asyncio.Task[None]] = set()
        self._finished: list[tuple[Due, bool]] = []  # each with whether it was sent; they still hold their slots
        self._looked_at = self._core.now()
        self._read_all_at = 0.0
        self._is_looking = True
        self._giving_back = 0  # how many sets of leases are on their way back to the queue
        self._stopping = False

    @property
    def is_idle(self) -> bool:
        """True if nothing waits to be sent. The writer's thread reads it, so it may be a moment out of date.

        A stale answer costs only fairness: a delivery is leased in the database, whoever starts it.
        """
        may_find_work = self._is_looking or self._giving_back or self._core.work_queued.is_set()
        return not (may_find_work or self._lanes or self._stopping)

    async def run(self) -> None:
        """Work until `stop`, and return once the calls in flight have been recorded."""
        wake = self._core.work_queued
        self._core.worker = self
        while not self._stopping:
            self._is_looking = True
            wake.clear()
            try:
                await self.start_due()
            except Exception as error:
                if not isinstance(error, Unavailable):
                    log.exception("could not claim deliveries")
                await asyncio.sleep(1)
            self._is_looking = False
            if not wake.is_set():
                timer = asyncio.get_running_loop().call_later(self._seconds_to_next_look(), wake.set)
                await wake.wait()
                timer.cancel()
        await self.finish()

    def stop(self) -> None:
        self._stopping = True
        self._core.work_queued.set()

    async def finish(self) -> None:
        """Wait until no delivery is in flight."""
        while self._tasks:
            await asyncio.wait(self._tasks)

    async def start_due(self) -> int:
        """Look for what is due, lease all of it that has room, and start that. Returns how many were started."""
        # In this order, a delivery that must be tried again is back in its queue before its lane has room.
        now = self._clock()
        while self._finished:
            due, was_sent = self._finished.pop()
            self._lanes.leave(due, now, was_sent=was_sent)
        self._lanes.add(await self._look(now))
        chosen = self._lanes.take(now)
        if not chosen:
            return 0
        claimed: dict[int, tuple[Delivery, Approval | None]] = {}
        try:
            claimed = await self._core.database.write(partial(self._claim, chosen), urgent=True)
        except BaseException:
            self._read_all_at = 0  # they are still due, and no longer newly
            raise
        finally:
            if missed := [(due, False) for due in chosen if due.id not in claimed]:
                self._finished += missed
                self._core.work_queued.set()
        for due in chosen:
            if due.id in claimed:
                self._start(self._deliver(due, *claimed[due.id]))
        return len(claimed)

    def start_leased(self, leases: Sequence[tuple[Lease, Approval]]) -> None:
        """Start deliveries that a commit has leased to us. Those whose lane has no room go back to the queue."""
        now, no_room = self._clock(), []
        for (due, delivery), approval in leases:
            if self._lanes.enter(due, now):
                self._start(self._deliver(due, delivery, approval))
            else:
                no_room.append(delivery)
        if no_room:
            self._giving_back += 1
            self._start(self._give_back(no_room))

    async def _give_back(self, deliveries: Sequence[Delivery]) -> None:
        def release(tx: Transaction) -> None:
            for delivery in deliveries:
                jobs.make_due(tx, delivery)

        try:
            await self._record(release)
        finally:
            self._giving_back -= 1

    def _seconds_to_next_look(self) -> float:
        reopens_at = self._lanes.reopens_at
        if reopens_at is None:
            return _POLL_EVERY
        return max(min(_POLL_EVERY, reopens_at - self._clock()), 0.001)

    async def _look(self, seconds: float) -> list[Due]:
        now, after = self._core.now(), None
        if len(self._lanes) > _LONG_BACKLOG:
            after = min(self._looked_at, now) - _SLOW_COMMIT
            if seconds >= self._read_all_at:
                self._read_all_at = seconds + _READ_ALL_EVERY
                self._start(self._read_all(now))
        found = await self._core.database.read(partial(outbox.due, now=now, after=after))
        self._looked_at = now
        return found

    async def _read_all(self, now: datetime) -> None:
        with suppress(Unavailable):
            self._lanes.add(await self._core.database.scan(partial(outbox.due, now=now)), replace=False)

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work, context=Context())  # not that of the request whose commit queued it
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _claim(self, chosen: Sequence[Due], db: Connection) -> dict[int, tuple[Delivery, Approval | None]]:
        rows = outbox.claim(db, chosen, self._core.now()).values()
        found = approvals.get_many(db, {row.approval_uid for row in rows if row.approval_uid})
        return {row.id: (row, found.get(row.approval_uid or "")) for row in rows}

    async def _deliver(self, due: Due, delivery: Delivery, approval: Approval | None) -> None:
        bind_contextvars(approval_id=approval and approval.id, delivery=delivery.id)  # for this task's logs
        delivering_for.set(due.key_name)
        working_for.set(due.key_name)
        sending_by_hand.set(delivery.by_hand)
        succeeded = held_back = False
        try:
            result = await self._send(delivery, approval)
            if isinstance(result, Failure):
                held_back = result.after is not None
                await self._record(self._failed(due, delivery, result))
            else:
                await self._record(result)
                succeeded = True
        finally:
            if succeeded and not self._lanes:  # nothing waits for its slots, so there is no need to look
                self._lanes.leave(due, self._clock(), was_sent=True)
            else:
                self._finished.append((due, not held_back))
                self._core.work_queued.set()

    async def _send(self, delivery: Delivery, approval: Approval | None) -> Finish | Failure:
        if delivery.approval_uid and not approval:
            return partial(record_unreadable, delivery)
        try:
            async with asyncio.timeout(_SEND_WITHIN):
                finish = await send(self._sender, delivery, approval)
        except Failure as failure:
            return failure.with_traceback(None)
        except TimeoutError:
            return MayHaveHappened("no answer in time")
        except Exception as error:
            log.exception("a delivery failed unexpectedly")
            return MayHaveHappened(type(error).__name__)
        self._core.metrics.attempts.labels(delivery.kind, "ok").inc()
        return finish

    def _failed(self, due: Due, delivery: Delivery, failure: Failure) -> Finish:
        """Count and log a failure, pause its lane if it asks for that, and return the transaction that records it."""
        self._core.metrics.attempts.labels(delivery.kind, type(failure).__name__).inc()
        if not isinstance(failure, NotYet):
            log.warning("%s to %s failed: %s", delivery.kind, delivery.target, failure)
        failed_at = self._core.now()
        if isinstance(failure, NotYet):
            self._lanes.pause(due, self._clock() + (failure.after or 0), whole_pool=failure.shared)
        elif failure.after is not None:
            self._lanes.throttle(due, self._clock(), failure.after)
        return partial(record_failure, delivery, failure, failed_at)

    async def _record(self, finish: Finish) -> None:
        """Run the transaction that records a delivery, trying for a while if the database is down."""
        for _ in range(1 if self._stopping else _TRIES_TO_RECORD):
            try:
                await self._core.write(finish)
                return
            except Unavailable:
                await asyncio.sleep(1)
            except Exception:
                log.exception("could not record a delivery")
                return
