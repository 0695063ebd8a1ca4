"""The rate limit per key: a sliding window, counted by each replica for itself."""

import math
import time

from limits import parse
from limits.storage import MemoryStorage
from limits.strategies import MovingWindowRateLimiter

from bot.domain.access import Key
from bot.domain.errors import RateLimited


class Throttle:
    def __init__(self, limit: str) -> None:
        self._limit = parse(limit)
        self._window = MovingWindowRateLimiter(MemoryStorage())

    def admit(self, key: Key) -> None:
        if not self._window.hit(self._limit, key.id):
            wait = max(math.ceil(self._window.get_window_stats(self._limit, key.id).reset_time - time.time()), 1)
            raise RateLimited(
                f"This key may make {self._limit} calls. Try again in {wait} s, or raise rate_limit.", wait
            )
