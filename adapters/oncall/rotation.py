"""A rotation written in the configuration."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from bot.core.ports import Shift


@dataclass(frozen=True)
class Rotation:
    people: Sequence[str]
    length: timedelta
    start: datetime  # in the rotation's time zone

    async def shift(self, at: datetime) -> Shift:
        if at < self._handover(0):
            return Shift((), self._handover(0))
        count = (at - self._handover(0)) // self.length
        while self._handover(count + 1) <= at:  # a change of clocks can put the estimate one out
            count += 1
        while self._handover(count) > at:
            count -= 1
        return Shift((self.people[count % len(self.people)],), self._handover(count + 1))

    def _handover(self, count: int) -> datetime:
        # Shifts of half a day or more keep their hour on the wall clock when daylight saving changes.
        start = self.start if self.length >= timedelta(hours=12) else self.start.astimezone(UTC)
        return (start + count * self.length).astimezone(UTC)
