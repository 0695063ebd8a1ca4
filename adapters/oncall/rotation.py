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
        first_start = self._start_of_shift(0)
        if at < first_start:
            return Shift((), first_start)
        number = (at - first_start) // self.length
        while self._start_of_shift(number + 1) <= at:  # a change of clocks can put the estimate one out
            number += 1
        while self._start_of_shift(number) > at:
            number -= 1
        person = self.people[number % len(self.people)]
        return Shift((person,), self._start_of_shift(number + 1))

    def _start_of_shift(self, number: int) -> datetime:
        """Return when a shift begins, counting shifts from 0."""
        # Shifts of half a day or more keep their hour on the wall clock when daylight saving changes.
        start = self.start if self.length >= timedelta(hours=12) else self.start.astimezone(UTC)
        return (start + number * self.length).astimezone(UTC)
