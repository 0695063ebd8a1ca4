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
# True for a try that an operator asked for. An adapter then no longer heeds an earlier `Retry-After`.
sending_by_hand: ContextVar[bool] = ContextVar("sending_by_hand", default=False)

_SHORTEST_WAIT = 0.02  # seconds
_BRIEF_WAIT = 2.0  # seconds
_SPARE_WINDOWS = 1000  # how many may pile up before the idle ones are dropped


class Window:
    """Allows so many calls in any so many seconds.

    A call counts from its start until `seconds` after its end, since the other side counts it somewhere between.
    """

    def __init__(self, calls: int, seconds: float) -> None:
        self._calls = calls
        self._seconds = seconds
        self._free_at: deque[float] = deque()  # when each finished call stops counting, soonest first
        self._in_flight = 0

    def used(self, now: float) -> int:
        """Return how many calls count now, and forget those that no longer do."""
        while self._free_at and self._free_at[0] <= now:
            self._free_at.popleft()
        return len(self._free_at) + self._in_flight

    def wait(self, now: float, places: int = 1) -> float:
        """Return 0 if there is room for a call. Otherwise, return the seconds until there is room for `places`."""
        excess = self.used(now) - self._calls
        if excess < 0:
            return 0
        must_expire = min(excess + places, len(self._free_at))
        if must_expire <= excess:  # calls in flight fill the window, and each counts for this long after its end
            return self._seconds
        return self._free_at[must_expire - 1] - now

    def take(self, now: float) -> float:
        """Count a call that takes no time, and return 0. If there is no room, return the seconds until there is."""
        wait = self.wait(now)
        if not wait:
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
    resume_with: int = 1  # once it is reached, wait for this many places, so that lanes do not race for each one


class Pace:
    """Keeps our calls to one platform within its published rate limits."""

    def __init__(self, now: Clock, *, is_on: bool) -> None:
        self.is_on = is_on
        self._clock = SteadyClock(now)
        self._windows: dict[Limit, Window] = {}
        self._tidy_at = _SPARE_WINDOWS

    async def wait_briefly(self, limits: Sequence[Limit]) -> None:
        """Sleep until `call` would go ahead. If that is more than a moment away, return at once."""
        while True:
            seconds, _ = self._longest_wait(limits)
            if not 0 < seconds <= _BRIEF_WAIT:
                return
            await asyncio.sleep(max(seconds, _SHORTEST_WAIT))

    @contextmanager
    def call(self, limits: Sequence[Limit]) -> Iterator[None]:
        """Count the block as one call against all these limits. Raises `NotYet` if one of them has no room."""
        seconds, shared = self._longest_wait(limits)
        if seconds:
            raise NotYet(max(seconds, _SHORTEST_WAIT), shared=shared)
        if len(self._windows) > self._tidy_at:
            self._drop_idle_windows()
        windows = [self._window(limit) for limit in limits] if self.is_on else []
        for window in windows:
            window.begin()
        try:
            yield
        finally:
            for window in windows:
                window.end(self._clock())

    def _longest_wait(self, limits: Sequence[Limit]) -> tuple[float, bool]:
        """Return the seconds until all these limits have room, and whether the last to have room is shared."""
        if not self.is_on or delivering_for.get() is None:
            return 0, False
        now = self._clock()
        waits = [
            (self._windows[limit].wait(now, limit.resume_with), limit.shared)
            for limit in limits
            if limit in self._windows
        ]
        return max(waits, default=(0, False))

    def _window(self, limit: Limit) -> Window:
        window = self._windows.setdefault(limit, Window(limit.calls, limit.seconds))
        window.used(self._clock())  # called only so that the window forgets old calls
        return window

    def _drop_idle_windows(self) -> None:
        now = self._clock()
        self._windows = {limit: window for limit, window in self._windows.items() if window.used(now)}
        self._tidy_at = _SPARE_WINDOWS + 2 * len(self._windows)
