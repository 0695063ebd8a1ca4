"""A rate limit as the operator writes it: `1200/minute`, or `50 per 10 seconds`."""

import re
from typing import NamedTuple

_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400}
# The number of calls, `/` or `per`, an optional number of units, and the unit.
_RATE = re.compile(r"([1-9][0-9]*) ?(?:/|per) ?(?:([1-9][0-9]*) ?)?(second|minute|hour|day)s?")


class Rate(NamedTuple):
    """A number of `calls` in each period. For `50 per 10 seconds`, `units` is 10 and `unit` is "second"."""

    calls: int
    units: int
    unit: str

    @property
    def seconds(self) -> int:
        return self.units * _SECONDS[self.unit]

    def __str__(self) -> str:
        return f"{self.calls} per {self.units} {self.unit}"


def parse_rate(text: str) -> Rate:
    found = _RATE.fullmatch(text)
    if not found:
        raise ValueError("write a number of calls and a period, such as 1200/minute")
    return Rate(int(found[1]), int(found[2] or 1), found[3])
