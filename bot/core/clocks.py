"""Time for waiting, which a step of the wall clock must not lengthen."""

import time
from collections.abc import Callable
from datetime import datetime

Clock = Callable[[], datetime]

_STEP = 0.5  # seconds; less than this is noise between two readings


class SteadyClock:
    """Seconds from no moment in particular. It ignores a step back, and follows one forward, as after a suspend."""

    def __init__(self, now: Clock) -> None:
        self._now = now
        self._ahead = now().timestamp() - time.monotonic()
        self._skipped = 0.0

    def __call__(self) -> float:
        seconds = time.monotonic()
        step = self._now().timestamp() - seconds - self._ahead
        if abs(step) > _STEP:
            self._ahead += step
            self._skipped += max(step, 0)
        return seconds + self._skipped
