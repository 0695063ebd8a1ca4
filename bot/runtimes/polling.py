"""Finding a runtime's new gates, and noticing those that ended there. One replica does it at a time."""

import asyncio
import logging
import secrets
from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta
from functools import partial

from bot.core.context import Core
from bot.core.ports import BadCredentials, Failure
from bot.core.runtime_port import Runtime, stops_the_poll
from bot.domain.approvals.source import ASKED_AT
from bot.domain.common.errors import BadRequest, Unavailable
from bot.runtimes import endings, intake
from bot.runtimes.credentials import report_refusal
from store import approvals, pollers

log = logging.getLogger(__name__)

_LONGEST_PAUSE = timedelta(minutes=10)  # whatever `Retry-After` says: unlike a delivery, no list shows a missed poll

_RENEW_LEASE_EVERY = 8  # seconds
_READS_PER_POLL = 20


class Poller:
    """Polls each runtime when it is due, under a lease in the database that keeps other replicas from doing so."""

    def __init__(self, core: Core, runtimes: Mapping[str, Runtime]) -> None:
        self._core = core
        self._runtimes = runtimes
        self._me = secrets.token_hex(8)
        self._polls: dict[str, asyncio.Task[None]] = {}
        self._last_read: dict[str, str] = {}  # by runtime: the uid after which the next poll's reads begin

    async def start(self) -> None:
        await self._core.database.write(lambda db: pollers.enrol(db, list(self._runtimes), self._core.now()))

    async def tick(self) -> None:
        """Start a poll of each runtime that is due, unless its last poll is still under way."""
        with suppress(Unavailable):
            due = await self._core.database.read(lambda db: pollers.due(db, self._me, self._core.now()))
            for name in due:
                runtime = self._runtimes.get(name)
                is_polling = name in self._polls and not self._polls[name].done()
                if runtime and runtime.poll and not is_polling:
                    self._polls[name] = asyncio.create_task(self._poll_under_lease(runtime, runtime.poll))

    async def finish(self) -> None:
        """Wait for the polls that are under way."""
        await asyncio.gather(*self._polls.values(), return_exceptions=True)

    async def stop(self) -> None:
        """Cancel the polls and give up our leases, so that another replica can take over at once."""
        self._runtimes = {}
        for poll in self._polls.values():
            poll.cancel()
        await self.finish()
        with suppress(Unavailable):
            await self._core.database.write(lambda db: pollers.release(db, self._me, self._core.now()))

    async def _poll_under_lease(self, runtime: Runtime, every: timedelta) -> None:
        """Take the runtime's lease and poll once, renewing the lease meanwhile. The poll stops if the lease is lost."""
        write = self._core.database.write
        now = self._core.now
        with suppress(Unavailable):
            if not await write(lambda db: pollers.take(db, runtime.name, self._me, now(), now() + every)):
                return
            poll = asyncio.create_task(self._poll(runtime))
            try:
                while True:
                    done, _ = await asyncio.wait([poll], timeout=_RENEW_LEASE_EVERY)
                    if done:
                        break
                    if not await write(lambda db: pollers.renew_lease(db, runtime.name, self._me, now())):
                        return
                poll.result()
            finally:
                poll.cancel()

    async def _poll(self, runtime: Runtime) -> None:
        """Take in the runtime's new gates, then ask about our pending approvals whose gates it did not list."""
        core = self._core
        try:
            pending = await core.database.read(lambda db: approvals.gates_of(db, runtime.name))
            if not pending and not runtime.connector.lists:
                return
            unlisted = await self._take_in_listed(runtime, pending)
            any_read = await self._close_ended(runtime, unlisted)
            if any_read or runtime.connector.lists:  # some call worked, so the credential is good
                await core.database.write(lambda db: pollers.clear_refusal(db, runtime.name, "poll"))
        except Failure as failure:
            log.warning("could not poll %s: %s", runtime.name, failure)
            if isinstance(failure, BadCredentials):
                await core.write(partial(report_refusal, runtime=runtime, doing="poll", failure=failure))
            elif failure.after:
                at = core.now() + min(timedelta(seconds=failure.after), _LONGEST_PAUSE)
                await core.database.write(lambda db: pollers.schedule(db, runtime.name, at))
        except Unavailable:
            raise
        except Exception:
            log.exception("could not poll %s", runtime.name)

    async def _take_in_listed(self, runtime: Runtime, pending: Mapping[tuple[str, str | None], str]) -> list[str]:
        """Make approvals for the new gates that the runtime lists. Returns the uids in `pending` that it left out.

        `pending` has the uids of the runtime's pending approvals, by their gates' keys and times of asking.
        """
        began = self._core.now()
        unlisted = dict(pending)
        async for gate in runtime.connector.pending():
            if unlisted.pop((gate.key, gate.address.get(ASKED_AT)), None):
                continue
            try:
                await intake.take_in(self._core, runtime, gate, began)
            except BadRequest as error:
                log.warning("%s lists %r, which is malformed and was skipped: %s", runtime.name, gate.key[:200], error)
            except Unavailable:
                raise
            except Exception:  # one row must not hide the rest
                log.exception("could not take in %r from %s", gate.key[:200], runtime.name)
        return list(unlisted.values())

    async def _close_ended(self, runtime: Runtime, uids: list[str]) -> bool:
        """Read the gates of some of these approvals, and close those that have ended. True if any could be read.

        Missing from a listing closes nothing: only what the runtime says about the gate itself does.
        """
        batch = self._next_batch(runtime, uids)
        found = await self._core.database.read(lambda db: approvals.get_many(db, batch))
        any_read = False
        for uid in batch:
            if uid not in found:
                continue
            source = found[uid].source
            assert source
            self._last_read[runtime.name] = uid  # first, so that a gate which always fails cannot starve the others
            try:
                if outcome := await runtime.connector.read(source):
                    await endings.close(self._core, uid, outcome)
                any_read = True
            except Failure as failure:
                if stops_the_poll(failure):
                    raise
                log.warning("could not read %r from %s: %s", source.key, runtime.name, failure)
        return any_read

    def _next_batch(self, runtime: Runtime, uids: list[str]) -> list[str]:
        """Return the uids to read in this poll: in order, starting after the last one read and wrapping round."""
        last = self._last_read.get(runtime.name, "")
        later = sorted(uid for uid in uids if uid > last)
        earlier = sorted(uid for uid in uids if uid <= last)
        return (later + earlier)[:_READS_PER_POLL]
