"""Short-lived answers to look-ups."""

import asyncio
from collections.abc import Callable, Coroutine, Hashable
from datetime import timedelta
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from bot.core.clocks import Clock, SteadyClock

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")

# The longest that someone keeps a right after losing it.
FRESH_FOR = timedelta(seconds=60)


class _Entry(NamedTuple, Generic[V]):
    expires_at: float
    answer: asyncio.Future[V]


class Cache(Generic[K, V]):
    """Runs one look-up per key at a time, and keeps its answer for a while. Failures are not kept.

    A look-up carries on when its caller stops waiting, so that their next attempt finds the answer.
    """

    def __init__(
        self, look_up: Callable[[K], Coroutine[Any, Any, V]], now: Clock, fresh_for: timedelta = FRESH_FOR
    ) -> None:
        self._fresh_for = fresh_for.total_seconds()
        self._look_up = look_up
        self._now = SteadyClock(now)
        self._entries: dict[K, _Entry[V]] = {}  # oldest first

    async def get(self, key: K) -> V:
        now = self._now()
        self._drop_expired(now)
        if key not in self._entries:
            task = asyncio.create_task(self._look_up(key))
            task.add_done_callback(partial(self._forget_if_failed, key))
            self._entries[key] = _Entry(now + self._fresh_for, task)
        return await asyncio.shield(self._entries[key].answer)

    def put(self, key: K, value: V) -> None:
        known: asyncio.Future[V] = asyncio.get_running_loop().create_future()
        known.set_result(value)
        self.forget(key)  # so that the new entry goes last
        self._entries[key] = _Entry(self._now() + self._fresh_for, known)

    def forget(self, key: K) -> None:
        self._entries.pop(key, None)

    def _forget_if_failed(self, key: K, look_up: asyncio.Future[V]) -> None:
        entry = self._entries.get(key)
        has_failed = look_up.cancelled() or look_up.exception()
        if has_failed and entry and entry.answer is look_up:  # a slow look-up may have been replaced meanwhile
            self.forget(key)

    def _drop_expired(self, now: float) -> None:
        while self._entries:
            oldest = next(iter(self._entries))
            if self._entries[oldest].expires_at > now:
                return
            del self._entries[oldest]
