"""Hands calls to a thread in batches. Under load, waking a thread or syncing a file costs more than the calls do."""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

from sqlalchemy import Connection

from bot.domain.errors import Unavailable

Work = Callable[[Connection], Any]
_LARGEST = 64


class Batches:
    """A call goes at once if the thread is free. Otherwise it goes with all the others that arrived meanwhile."""

    def __init__(self, threads: Executor, run: Callable[[Sequence[Work]], list[Any]]) -> None:
        self._threads = threads
        self._run = run  # all or nothing
        self._queued: list[tuple[Work, asyncio.Future[Any]]] = []
        self._running: asyncio.Task[None] | None = None

    def submit(self, work: Work) -> asyncio.Future[Any]:
        done = asyncio.get_running_loop().create_future()
        self._queued.append((work, done))
        if not self._running or self._running.done():
            self._running = asyncio.create_task(self._drain())
        return done

    async def _drain(self) -> None:
        while batch := self._queued[:_LARGEST]:
            del self._queued[: len(batch)]
            works, waiting = zip(*batch, strict=True)
            try:
                results = await asyncio.get_running_loop().run_in_executor(self._threads, self._each, works)
            except RuntimeError as closed:
                results = [(None, closed)] * len(batch)
            for done, (result, failure) in zip(waiting, results, strict=True):
                if not done.cancelled():
                    done.set_exception(failure) if failure else done.set_result(result)

    def _each(self, works: Sequence[Work]) -> list[tuple[Any, Exception | None]]:
        try:
            return [(result, None) for result in self._run(works)]
        except Exception as error:
            if len(works) == 1 or isinstance(error, Unavailable):
                return [(None, error)] * len(works)
            return [result for work in works for result in self._each([work])]  # one must not fail the rest
