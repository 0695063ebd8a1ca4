"""Claims due deliveries and makes them, many at once. A commit wakes it; polling finds retries and others' rows."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import timedelta
from functools import partial

from sqlalchemy import Connection
from structlog.contextvars import bind_contextvars

from bot.core.ports import Failure, MayHaveHappened, RetryLater
from bot.delivery.callbacks import send_callback
from bot.delivery.cards import send_card
from bot.delivery.failures import record_failure
from bot.delivery.homes import send_home
from bot.delivery.lanes import WIDTH, Lanes
from bot.delivery.notices import send_alert, send_notice, send_reminder
from bot.delivery.relays import send_relay
from bot.delivery.routes import send_route
from bot.delivery.sender import Finish, Sender
from bot.domain.approval import Approval
from bot.domain.deliveries import Delivery, Kind
from bot.domain.errors import Unavailable
from store import approvals, outbox

log = logging.getLogger(__name__)

_ABOUT_AN_APPROVAL: dict[Kind, Callable[[Sender, Delivery, Approval], Awaitable[Finish]]] = {
    Kind.CARD: send_card,
    Kind.ROUTE: send_route,
    Kind.NOTICE: send_notice,
    Kind.REMINDER: send_reminder,
    Kind.CALLBACK: send_callback,
    Kind.RELAY: send_relay,
}
_PERSONAL = {Kind.ALERT: send_alert, Kind.HOME: send_home}  # these are about no one approval
_SLOTS = 256
_BATCH = 64
_POLL = 0.25
_SEND_WITHIN = outbox.LEASE.total_seconds() - 5


class Worker:
    def __init__(self, sender: Sender) -> None:
        self._sender = sender
        self._core = sender.core
        self._lanes = Lanes()
        self._sending: set[asyncio.Task[None]] = set()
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
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL):
                    await wake.wait()
        await self.finish()

    def stop(self) -> None:
        self._stopping = True
        self._core.work_queued.set()

    async def finish(self) -> None:
        await asyncio.gather(*self._sending)

    async def start_due(self) -> int:
        most = min(_BATCH, _SLOTS - len(self._sending))
        room = self._lanes.room(self._core.now())
        claimed, more = await self._core.database.write(partial(self._claim, most, room))
        for delivery, approval in claimed:
            self._lanes.enter(delivery.lane)
            task = asyncio.create_task(self._deliver(delivery, approval))
            self._sending.add(task)
            task.add_done_callback(self._sending.discard)
        if more:
            self._core.work_queued.set()
        return len(claimed)

    def _claim(
        self, most: int, room: dict[str, int], db: Connection
    ) -> tuple[list[tuple[Delivery, Approval | None]], bool]:
        left = dict(room)

        def admit(lane: str) -> bool:
            left[lane] = left.get(lane, WIDTH) - 1
            return left[lane] >= 0

        closed = [lane for lane, places in room.items() if places <= 0]
        rows, seen = outbox.claim(db, self._core.now(), most, closed, admit)
        found = approvals.get_many(db, {row.approval_uid for row in rows if row.approval_uid})
        return [(row, found.get(row.approval_uid or "")) for row in rows], seen == most > 0

    async def _deliver(self, delivery: Delivery, approval: Approval | None) -> None:
        bind_contextvars(approval_id=approval and approval.id, delivery=delivery.id)  # for this task's logs
        try:
            finish = await self._send(delivery, approval)
        finally:
            self._lanes.leave(delivery.lane)
        # Worth some patience: an unrecorded post is sent again when the lease runs out.
        for _ in range(1 if self._stopping else 20):
            try:
                await self._core.write(finish)
                break
            except Unavailable:
                await asyncio.sleep(1)
            except Exception:
                log.exception("could not record a delivery")
                break
        self._core.work_queued.set()

    async def _send(self, delivery: Delivery, approval: Approval | None) -> Finish:
        failure: Failure
        try:
            async with asyncio.timeout(_SEND_WITHIN):
                sender = self._sender
                finish = await (
                    _ABOUT_AN_APPROVAL[delivery.kind](sender, delivery, approval)
                    if approval
                    else _PERSONAL[delivery.kind](sender, delivery)
                )
            self._lanes.widen(delivery.lane)
            self._core.metrics.attempts.labels(delivery.kind, "ok").inc()
            return finish
        except Failure as error:
            failure = error
        except TimeoutError:
            failure = MayHaveHappened("no answer in time")
        except Exception as error:
            log.exception("a delivery failed unexpectedly")
            failure = MayHaveHappened(type(error).__name__)
        if isinstance(failure, RetryLater) and failure.after is not None:
            self._lanes.pause(delivery.lane, self._core.now() + timedelta(seconds=failure.after))
        self._core.metrics.attempts.labels(delivery.kind, type(failure).__name__).inc()
        log.warning("%s to %s failed: %s", delivery.kind, delivery.target, failure)
        return partial(record_failure, delivery, failure)
