"""Rounds in which every pending approval and lasting grant is rechecked: after each load, and then now and again."""

import asyncio
import logging
import secrets
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from datetime import timedelta
from functools import partial

from sqlalchemy import Connection

from bot.core.clocks import SteadyClock
from bot.core.context import Core
from bot.core.rates import delivering_for
from bot.domain.approvals.approval import Approval
from bot.domain.common.errors import Unavailable, Unreadable
from bot.domain.deliveries.delivery import Delivery
from bot.domain.lifecycle.convergence import may_be_concerned
from bot.domain.people.differences import Differences
from bot.usecases.decide import recheck_grant
from bot.usecases.directories import DirectoryReader
from bot.usecases.recheck import recheck
from bot.usecases.replicas import ConfigurationWatch
from store import approvals, outbox, pollers

log = logging.getLogger(__name__)

_EVERY = timedelta(seconds=10)
_REST_FACTOR = 20  # a round that took a second is followed by twenty of rest
_BATCH = 100
_LEASE_NAME = "sayso:rounds"  # beside the runtimes' names, which hold no colon


class Rounds:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._reader = DirectoryReader(core)
        self._watch = ConfigurationWatch(core)
        self._replica = secrets.token_hex(8)
        self._clock = SteadyClock(core.now)
        self._next_look_at = self._clock() + _EVERY.total_seconds()

    async def start(self) -> None:
        """Make the first regular round due in a moment, whatever an earlier run had planned."""
        core = self._core
        await core.database.write(lambda db: pollers.enrol(db, [_LEASE_NAME], core.now()))

    async def after_load(self, differences: Mapping[str, Differences] | None) -> None:
        """Make a round at once, with the configuration that has just been announced.

        Given its `differences` from the last, by workspace, the round passes over what they cannot concern.
        """
        core = self._core
        await core.database.write(lambda db: outbox.read_schedules_again(db, core.now()))
        if differences is None or any(differences.values()):
            await self._make_round(differences)

    async def try_to_take_turn(self) -> bool:
        """Take the lease on the next round if one is due, and return True if this replica got it. Call it often.

        One replica at a time makes them, so that two caches of different ages cannot undo each other's findings.
        """
        core = self._core
        if self._clock() < self._next_look_at:
            return False
        self._next_look_at = self._clock() + _EVERY.total_seconds()
        if not await self._watch.has_newest() or not await core.database.read(approvals.has_any_timer):
            return False
        now = core.now()
        return await core.database.write(lambda db: pollers.take(db, _LEASE_NAME, self._replica, now, now))

    async def make_round_and_schedule_next(self) -> None:
        """Make a round, and put the next one off for long enough that rounds cost little however much is pending."""
        core, began = self._core, time.monotonic()
        with suppress(Unavailable):
            await self._make_round()
            next_at = core.now() + timedelta(seconds=(time.monotonic() - began) * _REST_FACTOR)
            await core.database.write(lambda db: pollers.schedule(db, _LEASE_NAME, next_at))

    async def _make_round(self, differences: Mapping[str, Differences] | None = None) -> None:
        core = self._core
        delivering_for.set(_LEASE_NAME)  # its look-ups then keep to the platforms' limits, as a key's deliveries do
        self._reader.start_round()
        for uids in await core.database.scan(lambda db: approvals.in_parts(db, approvals.pending(db), _BATCH)):
            for approval, sent in await core.database.scan(partial(_load_concerned, uids, differences)):
                await _run_and_log_errors(partial(recheck, core, self._reader, approval, sent), approval.uid)
                await asyncio.sleep(0)  # a recheck seldom waits for anything, and would keep clicks from the loop
        for uid in await core.database.scan(approvals.with_lasting_grants):
            await _run_and_log_errors(partial(recheck_grant, core, uid, self._reader.may_look_up), uid)


def _load_concerned(
    uids: Sequence[str], differences: Mapping[str, Differences] | None, db: Connection
) -> list[tuple[Approval, list[Delivery]]]:
    """Return these approvals with their deliveries, without those that the differences cannot concern."""
    concerned = []
    for approval in approvals.in_order(db, uids):
        of_workspace = differences.get(approval.workspace) if differences else None
        if of_workspace is None or may_be_concerned(approval, of_workspace):
            concerned.append(approval)
    sent = outbox.of_many(db, [approval.uid for approval in concerned])
    return [(approval, sent[approval.uid]) for approval in concerned]


async def _run_and_log_errors(work: Callable[[], Awaitable[object]], uid: str) -> None:
    """Recheck one approval. Errors are only logged, but for an outage, which ends the round."""
    try:
        await work()
    except Unreadable:
        pass  # the store has logged it
    except Unavailable:
        raise
    except Exception:  # one bad row must not hold up the others
        log.exception("could not recheck approval %s", uid)
