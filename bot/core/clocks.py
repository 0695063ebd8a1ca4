"""Time for waiting, which a step of the wall clock must not lengthen."""

import time
from collections.abc import Callable
from datetime import datetime

Clock = Callable[[], datetime]

_SMALLEST_STEP = 0.5  # seconds; less than this is noise between two readings


class SteadyClock:
    """Counts seconds from an arbitrary start, and never goes back.

    Unlike `time.monotonic`, it follows the wall clock when that steps forward, as after a suspend.
    """

    def __init__(self, now: Clock) -> None:
        self._now = now
        self._wall_clock_offset = now().timestamp() - time.monotonic()
        self._steps_forward = 0.0

    def __call__(self) -> float:
        seconds = time.monotonic()
        step = self._now().timestamp() - seconds - self._wall_clock_offset
        if abs(step) > _SMALLEST_STEP:
            self._wall_clock_offset += step
            self._steps_forward += max(step, 0)
        return seconds + self._steps_forward
