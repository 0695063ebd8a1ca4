"""The settings of working hours."""

import re
from datetime import date, timedelta
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from bot.config.oncall import Zone
from bot.domain.common.hours import DAY, Hours
from bot.schemas.validation import OneOrMany, Strict, refusal

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SHORT_DAYS = tuple(day[:3] for day in _DAYS)
_MOST_CLOSED = 500  # days, since each approval that runs on these hours keeps a copy


def _parse_day(text: str) -> str:
    if text.lower() not in (*_DAYS, *_SHORT_DAYS):
        raise ValueError(f"list each day by itself, among {', '.join(_SHORT_DAYS)}")
    return text.lower()[:3]


def _parse_time(value: Any) -> timedelta:
    found = re.fullmatch(r"([01]?[0-9]|2[0-3]|24(?=:00)):([0-5][0-9])", str(value))
    if not found:
        raise ValueError('write a time on the 24-hour clock, such as "09:00" or "17:30"')
    return timedelta(hours=int(found[1]), minutes=int(found[2]))


def _parse_date(value: Any) -> date:
    try:
        return date.fromisoformat(str(value))
    except ValueError:
        raise ValueError("write a day that exists, with its year, such as 2026-12-24") from None


TimeOfDay = Annotated[timedelta, BeforeValidator(_parse_time), WithJsonSchema({"type": "string"})]


class HoursSettings(Strict):
    days: Annotated[tuple[Annotated[str, AfterValidator(_parse_day)], ...], OneOrMany] = Field(min_length=1)
    opens: TimeOfDay = Field(alias="from")
    to: TimeOfDay = Field(description="A time before `from` is on the next day.")
    timezone: Zone
    closed: Annotated[tuple[Annotated[date, BeforeValidator(_parse_date)], ...], OneOrMany] = Field(
        (), max_length=_MOST_CLOSED, description="Days on which no shift opens."
    )

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if self.opens == DAY:
            raise refusal('a day starts at "00:00"; write that', "from")
        if self.opens == self.to:
            raise refusal('this is the same as `from`; for whole days, write from "00:00" to "24:00"', "to")
        return self

    def hours(self, name: str) -> Hours:
        closes = self.to if self.to > self.opens else self.to + DAY
        days = tuple(sorted(set(map(_SHORT_DAYS.index, self.days))))
        return Hours(name, days, self.opens, closes, self.timezone, tuple(sorted(set(self.closed))))
