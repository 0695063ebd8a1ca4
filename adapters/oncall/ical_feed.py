"""The events of a feed near one moment. Each is read by itself, so that a broken one need not spoil the rest."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Any

import icalendar
import recurring_ical_events
from icalendar.timezone import tzp

from bot.core.ports import RetryLater

_ANY_OFFSET = timedelta(days=1)  # wider than any time zone's
_TZID = re.compile(r';TZID=("[^"]*"|[^:;]*)', re.IGNORECASE)
_TIMES = ("DTSTART", "DTEND", "DURATION", "RRULE", "RDATE", "EXDATE", "RECURRENCE-ID")
_READ = ("BEGIN", "END", "SUMMARY", "STATUS", "SEQUENCE", "ATTENDEE", "ORGANIZER", *_TIMES)


@dataclass(frozen=True)
class Occurrence:
    start: datetime
    end: datetime
    event: Any


class Feed:
    def __init__(self, body: bytes, zone: tzinfo | None) -> None:
        # Unfolded before it is decoded: some hosts fold a line in the middle of a character.
        text = re.sub(rb"\n[ \t]", b"", re.sub(rb"\r+\n?", b"\n", body)).decode("utf-8-sig", "replace")
        if not re.match(r"\s*BEGIN:VCALENDAR", text, re.IGNORECASE) or "END:VCALENDAR" not in text[-200:].upper():
            raise RetryLater("the feed is not a calendar, or stops short")
        self.skipped: list[str] = []
        self._zones = dict(_time_zones(text))
        self._events = _components(text, "VEVENT")
        named = self._zone_named(_value(text, "X-WR-TIMEZONE"))
        only = self._zone_named(next(iter(self._zones))) if len(self._zones) == 1 else None
        self._shown_in, self._known_zone = named, zone or named or only
        self._zone = self._known_zone or UTC

    def around(self, at: datetime) -> list[Occurrence]:
        """Raises `RetryLater` if an event that cannot be read could change who is on call at `at`."""
        by_uid: defaultdict[str, list[Any]] = defaultdict(list)
        broken = []
        for number, text in enumerate(self._events):
            try:
                event = self._parse(text)
                if "RRULE" in event:
                    self._occurrences([event], at)  # a rule shows that it is wrong only when it is followed
                by_uid[_value(text, "UID") or str(number)].append(event)
            except Exception:  # the libraries fail in many ways
                broken.append(text)
        found = [
            each for events in by_uid.values() for series in _series(events) for each in self._occurrences(series, at)
        ]
        for text in broken:
            name = repr((_value(text, "SUMMARY") or _value(text, "UID"))[:80])
            if self._could_matter(text, at, found):
                raise RetryLater(f"the event {name} cannot be read, and could change who is on call")
            self.skipped.append(f"the event {name} cannot be read, and was skipped")
        return [each for each in found if not _is_cancelled(each.event)]

    def _zone_named(self, name: str) -> tzinfo | None:
        with suppress(Exception):
            return tzp.timezone(self._zones.get(name, name)) if name else None
        return None

    def _parse(self, text: str) -> Any:
        def own_zone(match: re.Match[str]) -> str:
            name = match[1].strip('"')
            if self._zone_named(name):
                return f';TZID="{self._zones.get(name, name)}"'
            if not self._known_zone:
                raise ValueError("its time zone is not defined")
            return ""

        lines = []
        for line in text.split("\n"):  # a fault in any other line cannot change who is on call
            name = re.split("[;:]", line)[0].upper()
            is_empty = not line.rpartition(":")[2].strip()
            if name in _TIMES and is_empty and name not in ("RRULE", "RDATE"):
                raise ValueError("a time is empty")
            if name in _READ and not (is_empty and name in _TIMES):
                lines.append(_TZID.sub(own_zone, line) if name in _TIMES else line)
        event: Any = icalendar.Event.from_ical("\n".join(lines))
        if any(name not in ("SUMMARY", "SEQUENCE", "ORGANIZER") for name, _ in event.errors):
            raise ValueError("a line cannot be read")
        start = event["DTSTART"].dt
        if "DTEND" in event and self._moment(event["DTEND"].dt) < self._moment(start):
            raise ValueError("it ends before it starts")
        if not isinstance(start, datetime):
            self._keep_to_dates(event)
        elif not start.tzinfo:
            self._move(event, self._moment)
        elif (shown_in := self._shown_in) and start.tzname() == "UTC":  # Google repeats these by its own clock
            self._move(event, lambda value: self._moment(value).astimezone(shown_in))
        for rule in _each(event, "RRULE") if isinstance(start, datetime) else ():
            if (until := rule.get("UNTIL", [None])[0]) and not isinstance(until, datetime):  # all of that day
                rule["UNTIL"] = [datetime.combine(until, time(23, 59, 59), event["DTSTART"].dt.tzinfo).astimezone(UTC)]
        return event

    def _move(self, event: Any, into_zone: Callable[[date], datetime]) -> None:
        for name in ("DTSTART", "DTEND"):
            if name in event:
                event[name] = icalendar.vDDDTypes(into_zone(event[name].dt))
        for rule in _each(event, "RRULE"):
            if isinstance(until := rule.get("UNTIL", [None])[0], datetime):
                rule["UNTIL"] = [self._moment(until).astimezone(UTC)]

    def _keep_to_dates(self, event: Any) -> None:
        """Exchange writes the days of an all-day series as instants: midnight in a zone that it may not name."""
        for rule in _each(event, "RRULE"):
            if "UNTIL" in rule:
                rule["UNTIL"] = [self._day(rule["UNTIL"][0])]
        days = [self._day(each.dt) for listed in _each(event, "EXDATE") for each in listed.dts]
        if event.pop("EXDATE", None):
            event.add("EXDATE", days)

    def _day(self, value: date) -> date:
        if not isinstance(value, datetime):
            return value
        if not value.tzinfo or value.tzname() != "UTC":
            return value.date()
        local = value.astimezone(self._zone)
        if (local.hour, local.minute) in ((0, 0), (23, 59)):
            return local.date()
        # The last or the first moment of a day, wherever that was.
        is_last = value.minute in (29, 59)
        return (value + timedelta(hours=-12 if is_last else 11, minutes=1 if is_last else 59)).date()

    def _occurrences(self, series: Sequence[Any], at: datetime) -> list[Occurrence]:
        calendar = icalendar.Calendar()
        is_all_day = not isinstance(series[0]["DTSTART"].dt, datetime)
        for event in series:
            event["UID"] = "series"
            if is_all_day and "RECURRENCE-ID" in event:  # it names a shift of the series, in the series' terms
                event["RECURRENCE-ID"] = icalendar.vDDDTypes(self._day(event["RECURRENCE-ID"].dt))
            calendar.add_component(event)
        try:
            events = recurring_ical_events.of(calendar).between(at - _ANY_OFFSET, at + _ANY_OFFSET)
            return [Occurrence(self._moment(e["DTSTART"].dt), self._moment(e["DTEND"].dt), e) for e in events]
        except Exception as error:
            raise RetryLater(f"a series in the calendar cannot be read ({type(error).__name__})") from None

    def _moment(self, value: date) -> datetime:
        moment = value if isinstance(value, datetime) else datetime.combine(value, time.min)
        return moment if moment.tzinfo else moment.replace(tzinfo=self._zone)

    def _could_matter(self, text: str, at: datetime, others: Sequence[Occurrence]) -> bool:
        if replaced := _value(text, "RECURRENCE-ID"):
            day = _rough(replaced)
            current = (each for each in others if each.start <= at < each.end)
            if not day or any(abs(each.start - day) <= _ANY_OFFSET for each in current):
                return True
        if _value(text, "STATUS").upper() == "CANCELLED":
            return False
        # Exclusions only take shifts away, so the event without them has every shift that it could have had.
        kept = ("BEGIN", "END", "DTSTART", "DTEND", "DURATION", "RRULE", "RDATE")
        outline = "\n".join(line for line in text.split("\n") if re.split("[;:]", line)[0].upper() in kept)
        with suppress(Exception):
            return any(each.start <= at < each.end for each in self._occurrences([self._parse(outline)], at))
        start, end = (_rough(_value(text, name)) for name in ("DTSTART", "DTEND"))
        if rule := _value(text, "RRULE"):
            until = _rough(rule.upper().partition("UNTIL=")[2])
            end = until + (end - start) if until and start and end else None
        is_over = end is not None and max(end, start or end) + 2 * _ANY_OFFSET < at
        return bool(_value(text, "RDATE")) or not (is_over or (start and at < start - _ANY_OFFSET))


def _components(text: str, kind: str) -> list[str]:
    """Without their alarms, whose attendees are only whom to remind."""
    parts = re.split(rf"(?im)^BEGIN:{kind}[ \t]*$", text)[1:]
    inner = (re.split(rf"(?im)^END:{kind}[ \t]*$", part)[0] for part in parts)
    return [
        f"BEGIN:{kind}" + re.sub(r"(?ims)^BEGIN:VALARM.*?^END:VALARM\n", "", each) + f"END:{kind}\n" for each in inner
    ]


def _time_zones(text: str) -> Iterator[tuple[str, str]]:
    """Each zone that the feed defines, with the name to look it up by.

    icalendar keeps one table of zones for the process, and Outlook calls any zone "Customized Time Zone".
    """
    for definition in _components(text, "VTIMEZONE"):
        name = re.sub(r"\\(.)", r"\1", _value(definition, "TZID"))
        with suppress(Exception):
            if tzp.timezone(name):
                yield name, name
                continue
            unique = hashlib.sha256(definition.encode()).hexdigest()
            icalendar.Timezone.from_ical(re.sub(r"(?im)^TZID[;:].*$", f"TZID:{unique}", definition))
            yield name, unique


def _series(events: Sequence[Any]) -> Iterator[list[Any]]:
    """Events with one UID should be one series. Some hosts give it to every shift, and each of those counts."""
    changes = [event for event in events if "RECURRENCE-ID" in event]
    firsts = [event for event in events if "RECURRENCE-ID" not in event]
    revised = [event for event in firsts if _sequence(event)]
    if len(set(map(_sequence, firsts))) == len(firsts) > 1 and len(set(map(_whose, firsts))) == 1:
        firsts = [max(firsts, key=_sequence)]  # one shift that was moved
    for first in firsts:
        if not any(_revises(other, first) for other in revised):
            yield [first, *(changes if "RRULE" in first or "RDATE" in first or len(firsts) == 1 else ())]
    if changes and (not firsts or (len(firsts) > 1 and not any("RRULE" in first for first in firsts))):
        yield changes


def _revises(later: Any, event: Any) -> bool:
    same_shift = later["DTSTART"].dt == event["DTSTART"].dt or ("RRULE" in later and "RRULE" in event)
    return bool(same_shift and _sequence(later) > _sequence(event))


def _whose(event: Any) -> tuple[str, ...]:
    return str(event.get("SUMMARY", "")), *sorted(map(str, _each(event, "ATTENDEE")))


def _sequence(event: Any) -> int:
    return int(text) if (text := str(event.get("SEQUENCE", 0))).isdecimal() else 0


def _is_cancelled(event: Any) -> bool:
    """The library still returns these. Outlook marks only the summary of a meeting that someone else called off."""
    marked = re.match("Cancell?ed:", str(event.get("SUMMARY", "")))
    return bool(marked) or str(event.get("STATUS", "")).upper() == "CANCELLED"


def _each(event: Any, name: str) -> list[Any]:
    found = event.get(name, [])
    return found if isinstance(found, list) else [found]


def _value(text: str, name: str) -> str:
    found = re.search(rf'(?im)^{name}(?:;(?:"[^"\n]*"|[^:"\n])*)?:(.*)$', text)
    return found[1].strip() if found else ""


def _rough(value: str) -> datetime | None:
    """The start of the day that a time names, in UTC whatever its zone."""
    with suppress(ValueError):
        return datetime.strptime(value[:8], "%Y%m%d").replace(tzinfo=UTC)
    return None
