"""Reading an iCalendar feed as plain text, which works even where the parser would refuse it."""

import re
from datetime import UTC, datetime


def unfold(body: bytes) -> str:
    """Decode a feed, with each property on one line.

    Lines are joined before they are decoded, since some hosts fold a line in the middle of a character.
    """
    body = re.sub(rb"\r+\n?", b"\n", body)
    return re.sub(rb"\n[ \t]", b"", body).decode("utf-8-sig", "replace")


def is_whole_calendar(text: str) -> bool:
    begins = re.match(r"\s*BEGIN:VCALENDAR", text, re.IGNORECASE)
    return bool(begins) and "END:VCALENDAR" in text[-200:].upper()


def components(text: str, kind: str) -> list[str]:
    """Return the text of each component of a kind, such as VEVENT.

    Alarms are left out, since their attendees are only whom to remind.
    """
    found = []
    for rest in re.split(rf"(?im)^BEGIN:{kind}[ \t]*$", text)[1:]:
        lines = re.split(rf"(?im)^END:{kind}[ \t]*$", rest)[0]
        lines = re.sub(r"(?ims)^BEGIN:VALARM.*?^END:VALARM\n", "", lines)
        found.append(f"BEGIN:{kind}{lines}END:{kind}\n")
    return found


def property_name(line: str) -> str:
    return re.split("[;:]", line)[0].upper()


def value_of(text: str, name: str) -> str:
    """Return the value of the first property with this name, or "" if there is none."""
    # NAME:VALUE or NAME;PARAMETERS:VALUE, where a quoted parameter may hold a colon.
    found = re.search(rf'(?im)^{name}(?:;(?:"[^"\n]*"|[^:"\n])*)?:(.*)$', text)
    return found[1].strip() if found else ""


def rough_day(value: str) -> datetime | None:
    """Return the start of the day that a date or a time names, in UTC whatever its zone. None if it names no day."""
    try:
        return datetime.strptime(value[:8], "%Y%m%d").replace(tzinfo=UTC)
    except ValueError:
        return None
