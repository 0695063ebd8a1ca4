"""Hands calls to a thread in batches. Under load, waking a thread or syncing a file costs more than the calls do."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

W = TypeVar("W")
_LARGEST = 48


class TryApart(Exception):
    """Nothing of a batch took effect, and perhaps only one of its calls is to blame."""


class _Queued(NamedTuple, Generic[W]):
    work: W
    weight: int
    done: asyncio.Future[Any]


class Batches(Generic[W]):
    """A call goes at once if no batch is running. Otherwise it goes with others that arrived meanwhile."""

    def __init__(
        self, together: Callable[[Sequence[W]], Awaitable[list[Any]]], apart: Callable[[W], asyncio.Future[Any]]
    ) -> None:
        self._together = together
        self._apart = apart
        self._urgent: list[_Queued[W]] = []
        self._others: list[_Queued[W]] = []
        self._running: asyncio.Task[None] | None = None

    def submit(self, work: W, *, urgent: bool = False, weight: int = 1) -> asyncio.Future[Any]:
        """What is `urgent` has places of its own in each batch, however long the queue."""
        done = asyncio.get_running_loop().create_future()
        (self._urgent if urgent else self._others).append(_Queued(work, weight, done))
        if not self._running or self._running.done():
            self._running = asyncio.create_task(self._drain())
        return done

    async def _drain(self) -> None:
        while batch := _take(self._urgent) + _take(self._others):
            try:
                results = await self._together([each.work for each in batch])
            except TryApart:
                for each in batch:  # not waited for, as one may be held up by a lock
                    self._apart(each.work).add_done_callback(partial(_pass_on, each.done))
            except Exception as error:
                for each in batch:
                    if not each.done.cancelled():
                        each.done.set_exception(error)
            else:
                for each, result in zip(batch, results, strict=True):
                    if not each.done.cancelled():
                        each.done.set_result(result)


def _take(queue: list[_Queued[W]]) -> list[_Queued[W]]:
    count = weight = 0
    while count < len(queue) and weight < _LARGEST:
        count, weight = count + 1, weight + queue[count].weight
    taken, queue[:count] = queue[:count], []
    return taken


def _pass_on(to: asyncio.Future[Any], ended: asyncio.Future[Any]) -> None:
    failure = ended.exception()
    if not to.cancelled():
        to.set_exception(failure) if failure else to.set_result(ended.result())
