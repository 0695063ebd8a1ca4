"""Counting calls in sliding windows: callers' against our limit, and ours against the platforms'."""

import asyncio
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from bot.core.clocks import Clock, SteadyClock
from bot.core.ports import NotYet

# Set by the worker, to the key whose delivery it is making. Any other call has a person or a caller waiting for it,
# and is counted but never held back.
delivering_for: ContextVar[str | None] = ContextVar("delivering_for", default=None)

_SHORTEST_WAIT, _BRIEF_WAIT = 0.02, 2.0  # seconds


class Window:
    """A call counts from its start until `seconds` after its end, since the other side counts it somewhere between."""

    def __init__(self, calls: int, seconds: float) -> None:
        self._calls, self._seconds = calls, seconds
        self._free_at: deque[float] = deque()
        self._in_flight = 0

    def used(self, now: float) -> int:
        while self._free_at and self._free_at[0] <= now:
            self._free_at.popleft()
        return len(self._free_at) + self._in_flight

    def wait(self, now: float, places: int = 1) -> float:
        """0 if there is room. Otherwise, the seconds until there is room for this many."""
        if (over := self.used(now) - self._calls) < 0:
            return 0
        last = min(over + places, len(self._free_at)) - 1
        return self._free_at[last] - now if last >= over else self._seconds

    def take(self, now: float) -> float:
        """As `wait`; if there is room, this counts a call that takes no time."""
        if not (wait := self.wait(now)):
            self._free_at.append(now + self._seconds)
        return wait

    def begin(self) -> None:
        self._in_flight += 1

    def end(self, now: float) -> None:
        self._in_flight -= 1
        self._free_at.append(now + self._seconds)


class Limit(NamedTuple):
    name: str
    calls: int
    seconds: int
    shared: bool = False  # by every lane of a pool
    resume_with: int = 1  # once it is reached, wait for this many places, so that many lanes do not try for each one


class Pace:
    def __init__(self, now: Clock, *, is_on: bool) -> None:
        self.is_on = is_on
        self._clock = SteadyClock(now)
        self._windows: dict[Limit, Window] = {}
        self._tidy_at = 1000

    async def wait_briefly(self, limits: Sequence[Limit]) -> None:
        """Until `call` would go ahead, unless that is more than a moment away."""
        while 0 < (seconds := self._wait(limits)[0]) <= _BRIEF_WAIT:  # noqa: ASYNC110
            await asyncio.sleep(max(seconds, _SHORTEST_WAIT))

    @contextmanager
    def call(self, limits: Sequence[Limit]) -> Iterator[None]:
        """Counts one call against them all, or raises `NotYet`."""
        seconds, shared = self._wait(limits)
        if seconds:
            raise NotYet(max(seconds, _SHORTEST_WAIT), shared=shared)
        if len(self._windows) > self._tidy_at:
            now = self._clock()
            self._windows = {limit: window for limit, window in self._windows.items() if window.used(now)}
            self._tidy_at = 1000 + 2 * len(self._windows)
        windows = [self._window(limit) for limit in limits] if self.is_on else []
        for window in windows:
            window.begin()
        try:
            yield
        finally:
            for window in windows:
                window.end(self._clock())

    def _wait(self, limits: Sequence[Limit]) -> tuple[float, bool]:
        if not self.is_on or delivering_for.get() is None:
            return 0, False
        now, windows = self._clock(), self._windows
        waits = ((windows[limit].wait(now, limit.resume_with), limit.shared) for limit in limits if limit in windows)
        return max(waits, default=(0, False))

    def _window(self, limit: Limit) -> Window:
        window = self._windows.setdefault(limit, Window(limit.calls, limit.seconds))
        window.used(self._clock())  # which forgets what is past
        return window
