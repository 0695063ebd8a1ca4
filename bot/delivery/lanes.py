"""How many calls may be in flight to each conversation, method or host, so that trouble in one delays no other."""

from collections import Counter
from datetime import datetime

WIDTH = 24


class Lanes:
    def __init__(self) -> None:
        self._busy: Counter[str] = Counter()
        self._narrowed: dict[str, int] = {}
        self._paused: dict[str, datetime] = {}

    def room(self, now: datetime) -> dict[str, int]:
        """The free places in every lane that has fewer than WIDTH."""
        self._paused = {lane: until for lane, until in self._paused.items() if until > now}
        room = {lane: self._narrowed.get(lane, WIDTH) - self._busy[lane] for lane in (*self._busy, *self._narrowed)}
        return room | dict.fromkeys(self._paused, 0)

    def enter(self, lane: str) -> None:
        self._busy[lane] += 1

    def leave(self, lane: str) -> None:
        self._busy[lane] -= 1
        if not self._busy[lane]:
            del self._busy[lane]

    def pause(self, lane: str, until: datetime) -> None:
        """The lane reopens one call wide, so the most urgent row gets the first place and not a stampede."""
        self._paused[lane] = max(until, self._paused.get(lane, until))
        self._narrowed[lane] = 1

    def widen(self, lane: str) -> None:
        if lane in self._narrowed and lane not in self._paused:
            self._narrowed[lane] += 1
            if self._narrowed[lane] >= 4:
                del self._narrowed[lane]
