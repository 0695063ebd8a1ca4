"""Working hours: a weekly schedule in a time zone, and time that counts only within it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

DAY = timedelta(days=1)
_MINUTE = timedelta(minutes=1)
_HORIZON = timedelta(days=366)  # nothing waits longer than this, however few the hours


@dataclass(frozen=True)
class Hours:
    """One shift on each of some days of the week. A shift that passes midnight belongs to the day on which it opens."""

    name: str
    days: tuple[int, ...]  # Monday is 0
    opens: timedelta  # on the wall clock, from the day's midnight
    closes: timedelta  # likewise, so it is more than a day for a shift that passes midnight
    timezone: str
    closed: tuple[date, ...] = ()

    def include(self, moment: datetime) -> bool:
        """True if a moment lies within a shift. The opening time does, and the closing time does not."""
        return any(start <= moment < end for start, end in self._shifts(moment, until=moment))

    def add(self, moment: datetime, duration: timedelta) -> datetime:
        """Return when so much working time will have passed since a moment."""
        horizon = moment + _HORIZON
        left = duration
        for start, end in self._shifts(moment, until=horizon):
            counted_from = max(start, moment)
            if counted_from + left <= end:
                return min(counted_from + left, horizon)
            left -= max(end - counted_from, timedelta())
        return horizon

    def _shifts(self, since: datetime, until: datetime) -> Iterator[tuple[datetime, datetime]]:
        """Yield the start and the end, in UTC, of each shift that could touch this span of time."""
        zone = ZoneInfo(self.timezone)
        day = since.astimezone(zone).date() - DAY
        last_day = until.astimezone(zone).date() + DAY  # a clock that goes back at midnight shows yesterday again
        while day <= last_day:
            if day.weekday() in self.days and day not in self.closed:
                midnight = datetime.combine(day, time(), zone)
                yield _first_moment_at(midnight + self.opens), _first_moment_at(midnight + self.closes)
            day += DAY


def _first_moment_at(wall_time: datetime) -> datetime:
    """Return when the clocks first show this time or a later one. A change of clocks skips or repeats some."""
    while wall_time.astimezone(UTC).astimezone(wall_time.tzinfo) != wall_time:  # within a zone, this compares readings
        wall_time += _MINUTE
    return wall_time.astimezone(UTC)
