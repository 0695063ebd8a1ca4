"""Claims due deliveries and makes them, many at once. A commit wakes it; polling finds retries and others' rows."""

import asyncio
import logging
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from sqlalchemy import Connection
from structlog.contextvars import bind_contextvars

from bot.core.clocks import SteadyClock
from bot.core.ports import Failure, MayHaveHappened, NotYet, RetryLater
from bot.core.rates import delivering_for
from bot.core.threads import working_for
from bot.delivery.dispatch import send
from bot.delivery.failures import record_failure, record_unreadable
from bot.delivery.lanes import Lanes
from bot.delivery.sender import Finish, Sender
from bot.domain.approvals.approval import Approval
from bot.domain.common.errors import Unavailable
from bot.domain.deliveries.delivery import Delivery, Due
from store import approvals, outbox

log = logging.getLogger(__name__)

_POLL = 0.25
_SEND_WITHIN = outbox.LEASE.total_seconds() - 5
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
        self._sending: set[asyncio.Task[None]] = set()
        self._finished: list[tuple[Due, bool]] = []
        self._looked_at = self._core.now()
        self._read_all_at = 0.0
        self._stopping = False

    async def run(self) -> None:
        """Returns after `stop`, once the calls in flight have been recorded."""
        wake = self._core.work_queued
        while not self._stopping:
            wake.clear()
            try:
                await self.start_due()
            except Exception as error:
                if not isinstance(error, Unavailable):
                    log.exception("could not claim deliveries")
                await asyncio.sleep(1)
            if not wake.is_set():
                reopens_at = self._lanes.reopens_at
                wait = min(_POLL, reopens_at - self._clock()) if reopens_at else _POLL
                timer = asyncio.get_running_loop().call_later(max(wait, 0.001), wake.set)
                await wake.wait()
                timer.cancel()
        await self.finish()

    def stop(self) -> None:
        self._stopping = True
        self._core.work_queued.set()

    async def finish(self) -> None:
        await asyncio.gather(*self._sending)

    async def start_due(self) -> int:
        # In this order, a delivery that must be tried again is back in its queue before its lane has room.
        now = self._clock()
        while self._finished:
            due, was_sent = self._finished.pop()
            self._lanes.leave(due, now, was_sent=was_sent)
        self._lanes.add(await self._look(now))
        if not (chosen := self._lanes.take(now)):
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

    async def _look(self, seconds: float) -> list[Due]:
        database, now, after = self._core.database, self._core.now(), None
        if len(self._lanes) > _LONG_BACKLOG:
            after = min(self._looked_at, now) - _SLOW_COMMIT
            if seconds >= self._read_all_at:
                self._read_all_at = seconds + _READ_ALL_EVERY
                self._start(self._read_all(now))
        found = await database.read(partial(outbox.due, now=now, after=after))
        self._looked_at = now
        return found

    async def _read_all(self, now: datetime) -> None:
        with suppress(Unavailable):
            self._lanes.add(await self._core.database.scan(partial(outbox.due, now=now)), replace=False)

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        self._sending.add(task := asyncio.create_task(work))
        task.add_done_callback(self._sending.discard)

    def _claim(self, chosen: Sequence[Due], db: Connection) -> dict[int, tuple[Delivery, Approval | None]]:
        rows = outbox.claim(db, chosen, self._core.now()).values()
        found = approvals.get_many(db, {row.approval_uid for row in rows if row.approval_uid})
        return {row.id: (row, found.get(row.approval_uid or "")) for row in rows}

    async def _deliver(self, due: Due, delivery: Delivery, approval: Approval | None) -> None:
        bind_contextvars(approval_id=approval and approval.id, delivery=delivery.id)  # for this task's logs
        delivering_for.set(due.key_name)
        working_for.set(due.key_name)
        held_back = False
        try:
            sent = await self._send(delivery, approval)
            if isinstance(sent, Failure):
                held_back = isinstance(sent, RetryLater) and sent.after is not None
                sent = self._failed(due, delivery, sent)
            await self._record(sent)
        finally:
            self._finished.append((due, not held_back))
            self._core.work_queued.set()

    async def _send(self, delivery: Delivery, approval: Approval | None) -> Finish | Failure:
        if delivery.approval_uid and not approval:
            return partial(record_unreadable, delivery)
        try:
            async with asyncio.timeout(_SEND_WITHIN):
                finish = await send(self._sender, delivery, approval)
            self._core.metrics.attempts.labels(delivery.kind, "ok").inc()
            return finish
        except Failure as failure:
            return failure.with_traceback(None)
        except TimeoutError:
            return MayHaveHappened("no answer in time")
        except Exception as error:
            log.exception("a delivery failed unexpectedly")
            return MayHaveHappened(type(error).__name__)

    def _failed(self, due: Due, delivery: Delivery, failure: Failure) -> Finish:
        self._core.metrics.attempts.labels(delivery.kind, type(failure).__name__).inc()
        if not isinstance(failure, NotYet):
            log.warning("%s to %s failed: %s", delivery.kind, delivery.target, failure)
        failed_at = self._core.now()
        if isinstance(failure, RetryLater) and failure.after is not None:
            self._lanes.pause(
                due, self._clock() + failure.after, whole_pool=isinstance(failure, NotYet) and failure.shared
            )
        return partial(record_failure, delivery, failure, failed_at)

    async def _record(self, finish: Finish) -> None:
        # Worth some patience: an unrecorded post is sent again when the lease runs out.
        for _ in range(1 if self._stopping else 20):
            try:
                await self._core.write(finish)
                return
            except Unavailable:
                await asyncio.sleep(1)
            except Exception:
                log.exception("could not record a delivery")
                return
