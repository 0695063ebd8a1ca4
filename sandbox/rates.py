"""Sliding-window rate limits."""

import math
import time
from collections import defaultdict, deque

from sandbox.service import Refusal

Limit = tuple[str, int, int]  # what is counted, how many calls, in how many seconds


class Rates:
    def __init__(self) -> None:
        self._seen: defaultdict[Limit, deque[float]] = defaultdict(deque)

    def spend(self, limits: list[Limit]) -> None:
        """Count one call against every limit, or refuse it and count it against none."""
        now = time.monotonic()
        wait = 0.0
        for limit in limits:
            _, calls, seconds = limit
            seen = self._seen[limit]
            while seen and seen[0] <= now - seconds:
                seen.popleft()
            if len(seen) >= calls:
                wait = max(wait, seen[0] + seconds - now)
        if wait:
            raise Refusal("", "Too many requests", 429, retry_after=math.ceil(wait))
        for limit in limits:
            self._seen[limit].append(now)
