"""Durations as people and other runtimes write them, and times as we do."""

import re
from datetime import datetime, timedelta
from decimal import Decimal

SHORTEST = timedelta(seconds=1)
LONGEST = timedelta(days=7)

_UNITS = {"w": 604_800, "d": 86_400, "h": 3_600, "m": 60, "s": 1}
_PART = {unit: rf"(?:(?P<{unit}>\d+(?:\.\d+)?){unit})?" for unit in _UNITS}
_FORMS = [
    re.compile(r"(?P<s>\d+(?:\.\d+)?)"),
    re.compile(" ?".join(_PART.values())),
    re.compile("p{w}{d}(?:t{h}{m}{s})?".format(**_PART)),  # ISO 8601; months and years have no fixed length
]


def parse_duration(value: object, longest: timedelta = LONGEST) -> timedelta:
    text = str(value).strip().lower() if isinstance(value, str | int | float | Decimal) else ""
    for form in _FORMS:
        match = form.fullmatch(text) if len(text) < 40 else None
        if match and any(match.groups()):
            seconds = sum(float(count) * _UNITS[unit] for unit, count in match.groupdict().items() if count)
            if not SHORTEST.total_seconds() <= seconds <= longest.total_seconds():
                raise ValueError(f"must be between 1s and {format_duration(longest)}")
            return timedelta(seconds=seconds)
    raise ValueError("write a duration such as 90s, 1h30m, 7d, PT1H or a number of seconds")


def timestamp(moment: datetime) -> str:
    """Return a UTC time as the API and the audit log write it."""
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")


def format_duration(duration: timedelta) -> str:
    """The short form, which `parse_duration` reads back."""
    left = duration.total_seconds()
    text = ""
    for unit in "dhm":
        count, left = divmod(left, _UNITS[unit])
        text += f"{count:.0f}{unit}" if count else ""
    return text + (f"{round(left, 3):g}s" if left or not text else "")
