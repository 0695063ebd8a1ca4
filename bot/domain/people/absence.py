"""A person's absence, and reading its dates."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from bot.domain.common.errors import BadRequest
from bot.domain.people.person import Person

_LONGEST = timedelta(days=366)  # from now to its end


@dataclass(frozen=True)
class Absence:
    """Someone is away from one workspace's approvals. A person has at most one absence there."""

    person: Person
    starts_at: datetime
    ends_at: datetime
    timezone: str  # the person's, in which its dates were read
    delegate: Person | None = None
    set_by_another: bool = False  # an admin, or a system with a key

    def holds_at(self, now: datetime) -> bool:
        return self.starts_at <= now < self.ends_at

    @property
    def first_day(self) -> date:
        return self.starts_at.astimezone(ZoneInfo(self.timezone)).date()

    @property
    def last_day(self) -> date:
        return (self.ends_at - timedelta.resolution).astimezone(ZoneInfo(self.timezone)).date()


def read_period(first: str | None, last: str, timezone: str, now: datetime) -> tuple[datetime, datetime]:
    """Return when an absence starts and ends. Both days count, whole, in the person's time zone. Raises BadRequest."""
    try:
        zone = ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        raise BadRequest("timezone", "write a time zone such as Europe/Berlin or UTC") from None
    starts_at = _moment("from", first, zone, days_later=0) if first else now
    ends_at = _moment("until", last, zone, days_later=1)
    if ends_at <= now:
        raise BadRequest("until", f"this has already passed in {timezone}; choose today or a later day")
    if ends_at <= starts_at:
        raise BadRequest("until", "this is before the absence starts; choose a later day")
    if ends_at > now + _LONGEST:
        raise BadRequest("until", "this is more than a year away; choose an earlier day")
    return starts_at, ends_at


def _moment(field: str, text: str, zone: ZoneInfo, days_later: int) -> datetime:
    """Read a time, or else a date as the midnight that comes so many days after its start."""
    with suppress(ValueError, OverflowError):
        return datetime.combine(date.fromisoformat(text) + timedelta(days=days_later), time(), zone).astimezone(UTC)
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text)
        if moment.year >= 1970:
            return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).astimezone(UTC)
    raise BadRequest(field, "write a day such as 2027-01-15, or a time such as 2027-01-15T17:00+01:00")
