"""Hands calls to a thread in batches. Under load, waking a thread or syncing a file costs more than the calls do."""

import asyncio
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

W = TypeVar("W")
_HEAVIEST_BATCH = 48


class TryApart(Exception):
    """Nothing of a batch took effect, and perhaps only one of its calls is to blame."""


class _Queued(NamedTuple, Generic[W]):
    work: W
    weight: int
    done: asyncio.Future[Any]


class HeadStart:
    """A moment in which the event loop waits for a batch, so that the two do not compete for the interpreter.

    Python's sqlite3 gives up the interpreter lock for every statement, parameter and column. Beside a busy loop, each
    of those becomes a switch of threads, and together they cost a sixth of an approval. Only one of the two can run
    Python at a time anyway, so the loop loses nothing by waiting. The limit is for a slow disk or a locked database.
    """

    def __init__(self) -> None:
        self._running = threading.Lock()
        self._running.acquire()

    def wait(self, limit: float) -> None:
        self._running.acquire(timeout=limit)

    def end(self) -> None:
        """Let the loop go on. Call it from the batch's thread, before anything that waits for the disk."""
        if self._running.locked():
            self._running.release()


class Batches(Generic[W]):
    """A call goes at once if no batch is running. Otherwise it goes with the others that arrive meanwhile.

    `together` runs a batch on `thread`, and returns its results. If it raises TryApart, `apart` starts each call by
    itself. `head_start` is the most seconds for which the loop waits for a batch.
    """

    def __init__(
        self,
        thread: Executor,
        together: Callable[[Sequence[W], HeadStart], list[Any]],
        apart: Callable[[W], asyncio.Future[Any]],
        head_start: float,
    ) -> None:
        self._thread = thread
        self._together = together
        self._apart = apart
        self._head_start = head_start
        self._urgent: list[_Queued[W]] = []
        self._others: list[_Queued[W]] = []
        self._running_on: asyncio.AbstractEventLoop | None = None

    def submit(self, work: W, *, urgent: bool = False, weight: int = 1) -> asyncio.Future[Any]:
        """Queue a call. What is `urgent` has places of its own in each batch, however long the queue."""
        loop = asyncio.get_running_loop()
        done = loop.create_future()
        queue = self._urgent if urgent else self._others
        queue.append(_Queued(work, weight, done))
        if self._running_on is not loop:
            self._running_on = loop
            loop.call_soon(self._start_batch, loop)  # after any other calls that this round of the loop brings
        return done

    def _start_batch(self, loop: asyncio.AbstractEventLoop) -> None:
        batch = _take(self._urgent) + _take(self._others)
        if not batch:
            self._running_on = None
            return
        head_start = HeadStart()
        try:
            results = self._thread.submit(self._together, [each.work for each in batch], head_start)
        except RuntimeError as closed:
            results = Future()
            results.set_exception(closed)
        else:
            if self._head_start:
                head_start.wait(self._head_start)

        # It must not close over `results`: that cycle would keep every request of the batch until the next collection.
        def tell_the_loop(done: Future[list[Any]]) -> None:
            if not loop.is_closed():
                loop.call_soon_threadsafe(self._finish, loop, batch, done)

        results.add_done_callback(tell_the_loop)

    def _finish(self, loop: asyncio.AbstractEventLoop, batch: Sequence[_Queued[W]], results: Future[list[Any]]) -> None:
        error = results.exception()
        for number, each in enumerate(batch):
            if isinstance(error, TryApart):  # not waited for, as one may be held up by a lock
                self._apart(each.work).add_done_callback(partial(_pass_on, each.done))
            elif each.done.cancelled():
                continue
            elif error:
                each.done.set_exception(error)
            else:
                each.done.set_result(results.result()[number])
        loop.call_soon(self._start_batch, loop)  # after those who waited have been told


def _take(queue: list[_Queued[W]]) -> list[_Queued[W]]:
    """Take one batch's worth from the front of a queue."""
    count = weight = 0
    while count < len(queue) and weight < _HEAVIEST_BATCH:
        weight += queue[count].weight
        count += 1
    taken = queue[:count]
    del queue[:count]
    return taken


def _pass_on(to: asyncio.Future[Any], ended: asyncio.Future[Any]) -> None:
    error = ended.exception()
    if to.cancelled():
        return
    if error:
        to.set_exception(error)
    else:
        to.set_result(ended.result())
