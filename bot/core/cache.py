"""Short-lived answers to look-ups."""

import asyncio
from collections.abc import Callable, Coroutine, Hashable
from datetime import timedelta
from typing import Any, Generic, TypeVar

from bot.core.clocks import Clock, SteadyClock

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")

# The longest that someone keeps a right after losing it.
FRESH_FOR = timedelta(seconds=60)


class Cache(Generic[K, V]):
    """One look-up per key at a time. It outlives a caller who stops waiting, so their next try finds the answer."""

    def __init__(
        self, look_up: Callable[[K], Coroutine[Any, Any, V]], now: Clock, fresh_for: timedelta = FRESH_FOR
    ) -> None:
        self._fresh_for = fresh_for.total_seconds()
        self._look_up = look_up
        self._now = SteadyClock(now)
        self._entries: dict[K, tuple[float, asyncio.Future[V]]] = {}  # oldest first

    async def get(self, key: K) -> V:
        now = self._now()
        while self._entries and self._entries[oldest := next(iter(self._entries))][0] <= now:
            del self._entries[oldest]
        if key not in self._entries:
            task = asyncio.create_task(self._look_up(key))
            task.add_done_callback(lambda done: self.forget(key) if done.cancelled() or done.exception() else None)
            self._entries[key] = (now + self._fresh_for, task)
        return await asyncio.shield(self._entries[key][1])

    def put(self, key: K, value: V) -> None:
        known: asyncio.Future[V] = asyncio.get_running_loop().create_future()
        known.set_result(value)
        self.forget(key)
        self._entries[key] = (self._now() + self._fresh_for, known)

    def forget(self, key: K) -> None:
        self._entries.pop(key, None)
