"""Finding a runtime's new gates, and noticing those that ended there. One replica does it at a time."""

import asyncio
import logging
import secrets
from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta
from functools import partial

from bot.core.context import Core
from bot.core.ports import BadCredentials, Failure, RetryLater
from bot.core.runtime_port import Runtime, stops_the_poll
from bot.domain.common.errors import BadRequest, Unavailable
from bot.runtimes import intake
from bot.runtimes.credentials import report_refusal
from store import approvals, pollers

log = logging.getLogger(__name__)

_RENEW_EVERY = 8
_READS_PER_POLL = 20


class Poller:
    def __init__(self, core: Core, runtimes: Mapping[str, Runtime]) -> None:
        self._core = core
        self._runtimes = runtimes
        self._me = secrets.token_hex(8)
        self._polls: dict[str, asyncio.Task[None]] = {}
        self._last_read: dict[str, str] = {}  # by runtime: the uid after which the next round of reads begins

    async def start(self) -> None:
        await self._core.database.write(lambda db: pollers.enrol(db, list(self._runtimes), self._core.now()))

    async def tick(self) -> None:
        with suppress(Unavailable):
            for name in await self._core.database.read(lambda db: pollers.due(db, self._me, self._core.now())):
                runtime = self._runtimes.get(name)
                if runtime and runtime.poll and (name not in self._polls or self._polls[name].done()):
                    self._polls[name] = asyncio.create_task(self._hold(runtime, runtime.poll))

    async def finish(self) -> None:
        await asyncio.gather(*self._polls.values(), return_exceptions=True)

    async def stop(self) -> None:
        self._runtimes = {}
        for poll in self._polls.values():
            poll.cancel()
        await self.finish()
        with suppress(Unavailable):
            await self._core.database.write(lambda db: pollers.release(db, self._me, self._core.now()))

    async def _hold(self, runtime: Runtime, every: timedelta) -> None:
        """Poll for as long as the lease is ours."""
        write, now = self._core.database.write, self._core.now
        with suppress(Unavailable):
            if not await write(lambda db: pollers.take(db, runtime.name, self._me, now(), now() + every)):
                return
            poll = asyncio.create_task(self._poll(runtime))
            try:
                while not (await asyncio.wait([poll], timeout=_RENEW_EVERY))[0]:
                    if not await write(lambda db: pollers.keep(db, runtime.name, self._me, now())):
                        return
                poll.result()
            finally:
                poll.cancel()

    async def _poll(self, runtime: Runtime) -> None:
        core = self._core
        try:
            unconfirmed = await core.database.read(lambda db: approvals.gates_of(db, runtime.name))
            if not unconfirmed and not runtime.connector.lists:
                return
            await self._list(runtime, unconfirmed)
            if await self._read(runtime, sorted(unconfirmed.values())) or runtime.connector.lists:
                await core.database.write(lambda db: pollers.accepted(db, runtime.name, "poll"))
        except Failure as failure:
            log.warning("could not poll %s: %s", runtime.name, failure)
            if isinstance(failure, BadCredentials):
                await core.write(partial(report_refusal, runtime=runtime, doing="poll", failure=failure))
            elif isinstance(failure, RetryLater) and failure.after:
                at = core.now() + timedelta(seconds=failure.after)
                await core.database.write(lambda db: pollers.schedule(db, runtime.name, at))
        except Unavailable:
            raise
        except Exception:
            log.exception("could not poll %s", runtime.name)

    async def _list(self, runtime: Runtime, unconfirmed: dict[str, str]) -> None:
        began = self._core.now()
        async for gate in runtime.connector.pending():
            if unconfirmed.pop(gate.key, None):
                continue
            try:
                await intake.take_in(self._core, runtime, gate, began)
            except BadRequest as error:
                log.warning("%s lists %r, which is malformed and was skipped: %s", runtime.name, gate.key[:200], error)
            except Unavailable:
                raise
            except Exception:  # one row must not hide the rest
                log.exception("could not take in %r from %s", gate.key[:200], runtime.name)

    async def _read(self, runtime: Runtime, uids: list[str]) -> bool:
        """Only the runtime's word about the gate itself closes it. Many take turns. True if any could be read."""
        last, answered = self._last_read.get(runtime.name, ""), False
        turn = sorted(uids, key=lambda uid: uid <= last)[:_READS_PER_POLL]
        found = await self._core.database.read(lambda db: approvals.get_many(db, turn))
        for uid in filter(found.__contains__, turn):
            source = found[uid].source
            assert source
            self._last_read[runtime.name] = uid  # first, so that a gate which always fails cannot starve the others
            try:
                if outcome := await runtime.connector.read(source):
                    await intake.close(self._core, uid, outcome)
                answered = True
            except Failure as failure:
                if stops_the_poll(failure):
                    raise
                log.warning("could not read %r from %s: %s", source.key, runtime.name, failure)
        return answered
