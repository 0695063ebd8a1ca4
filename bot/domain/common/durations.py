"""Reading durations as people and other runtimes write them, and writing durations and times."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal

SHORTEST = timedelta(seconds=1)
LONGEST = timedelta(days=7)

_SECONDS_PER_UNIT = {"w": 604_800, "d": 86_400, "h": 3_600, "m": 60, "s": 1}
# For each unit, a pattern for an optional count of that unit, such as `1.5h`.
_PART = {unit: rf"(?:(?P<{unit}>\d+(?:\.\d+)?){unit})?" for unit in _SECONDS_PER_UNIT}
_FORMS = [
    re.compile(r"(?P<s>\d+(?:\.\d+)?)"),  # a bare number of seconds
    re.compile(" ?".join(_PART.values())),  # `1h30m` or `1h 30m`
    re.compile("p{w}{d}(?:t{h}{m}{s})?".format(**_PART)),  # ISO 8601; months and years have no fixed length
]


def parse_duration(value: object, longest: timedelta = LONGEST) -> timedelta:
    """Read a duration such as `1h30m`, `PT1H` or 3600. Raises ValueError, which says what to write."""
    seconds = None
    if isinstance(value, str | int | float | Decimal):
        seconds = _seconds_in(str(value).strip().lower())
    if seconds is None:
        raise ValueError("write a duration such as 90s, 1h30m, 7d, PT1H or a number of seconds")
    if not SHORTEST.total_seconds() <= seconds <= longest.total_seconds():
        raise ValueError(f"must be between 1s and {format_duration(longest)}")
    return timedelta(seconds=seconds)


def _seconds_in(text: str) -> float | None:
    """Return the number of seconds that a text spells, or None if the text is not a duration."""
    if len(text) >= 40:
        return None
    for form in _FORMS:
        match = form.fullmatch(text)
        if match and any(match.groups()):
            return sum(float(count) * _SECONDS_PER_UNIT[unit] for unit, count in match.groupdict().items() if count)
    return None


def parse_moment(value: object) -> datetime:
    """Read a date and time with its offset from UTC. Raises ValueError, which says what to write."""
    with suppress(ValueError):
        moment = datetime.fromisoformat(str(value))
        if moment.tzinfo and 1970 <= moment.year < 9000:
            return moment.astimezone(UTC)
    raise ValueError("write a time with its offset from UTC, such as 2027-01-08T18:00+01:00 or 2027-01-08T17:00Z")


def timestamp(moment: datetime) -> str:
    """Return a UTC time as the API and the audit log write it."""
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")


def format_duration(duration: timedelta) -> str:
    """Return a duration in its short form, such as `1h30m`, which `parse_duration` reads back."""
    seconds = duration.total_seconds()
    text = ""
    for unit in "dhm":
        count, seconds = divmod(seconds, _SECONDS_PER_UNIT[unit])
        if count:
            text += f"{count:.0f}{unit}"
    if seconds or not text:
        text += f"{round(seconds, 3):g}s"
    return text
