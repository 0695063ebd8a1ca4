"""Rationing the look-ups that nobody waits for, since the platforms count them with those of clicks and new cards."""

from bot.core.clocks import Clock, SteadyClock


class Rota:
    """Allows so many different names a minute. If more are asked about, they take turns.

    Answers are cached for a minute, so a name costs one call however often it is allowed in that time.
    """

    def __init__(self, names_a_minute: int, now: Clock) -> None:
        self._most = names_a_minute
        self._clock = SteadyClock(now)
        self._minute_ends_at = 0.0
        self._this_minute: set[str] = set()
        self._had_their_turn: set[str] = set()
        self._others_are_waiting = False

    def allows(self, name: str) -> bool:
        if self._clock() >= self._minute_ends_at:
            self._start_minute()
        if name in self._had_their_turn:
            return False
        if name not in self._this_minute and len(self._this_minute) >= self._most:
            self._others_are_waiting = True
            return False
        self._this_minute.add(name)
        return True

    def _start_minute(self) -> None:
        self._minute_ends_at = self._clock() + 60
        if self._others_are_waiting:
            self._had_their_turn |= self._this_minute
        else:
            self._had_their_turn.clear()
        self._this_minute.clear()
        self._others_are_waiting = False
