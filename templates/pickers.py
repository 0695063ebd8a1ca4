"""A time, between its JSON and the pickers of a form.

A control for a time holds it to the minute, in UTC. So one that comes back untouched is the same text, in whatever zone
it was drawn, and is no edit.
"""

from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError


def moment_in(text: str) -> datetime | None:
    """Return the time that a text holds, in UTC, or None unless it holds one with its zone."""
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text)
        if moment.tzinfo and 2001 < moment.year < 2286:  # Slack's picker takes a timestamp of ten digits
            return moment.astimezone(UTC)
    return None


def control_text(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M}:00Z"


def zone_named(name: object) -> tzinfo:
    """Return the zone that a client says its reader is in, or UTC if that is none."""
    with suppress(ValueError, OSError, ZoneInfoNotFoundError):
        return ZoneInfo(str(name)[:100])
    return UTC


def local_parts(text: str, zone: tzinfo) -> tuple[str, str]:
    """Return a control's text as the date and the time of day in a zone. Half of an entry stays as it was entered."""
    if moment := moment_in(text):
        text = f"{moment.astimezone(zone):%Y-%m-%dT%H:%M}"
    day, _, time = text.partition("T")
    return day, time


def from_local_parts(day: str, time: str, zone: tzinfo, drawn_with: str) -> str:
    """Return the control's text for what was picked in a zone. What is no time comes back for its error.

    When the clocks go back, an hour comes twice. So what was not touched gives the text that it was `drawn_with`.
    """
    if (day, time) == local_parts(drawn_with, zone):
        return drawn_with
    with suppress(ValueError, OverflowError):
        return control_text(datetime.fromisoformat(f"{day}T{time}").replace(tzinfo=zone))
    return f"{day}T{time}" if day or time else ""
