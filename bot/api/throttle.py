"""The rate limit per key: a sliding window, counted by each replica for itself."""

import math
import time
from collections import defaultdict

from bot.core.rates import Window
from bot.domain.common.errors import RateLimited
from bot.domain.common.rates import parse_rate
from bot.domain.people.actor import Key


class Throttle:
    def __init__(self, limit: str) -> None:
        rate = parse_rate(limit)
        self._limit = rate
        self._windows = defaultdict[str, Window](lambda: Window(rate.calls, rate.seconds))

    def admit(self, key: Key) -> None:
        """Count one call by this key. Raises `RateLimited` if the key has used up its limit."""
        wait = math.ceil(self._windows[key.id].take(time.monotonic()))
        if wait:
            raise RateLimited(
                f"This key may make {self._limit} calls. Try again in {wait} s, or raise rate_limit.", wait
            )
