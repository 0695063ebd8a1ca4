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

from adapters.oncall.ical_text import components, is_whole_calendar, property_name, rough_day, unfold, value_of
from bot.core.ports import RetryLater

_ANY_OFFSET = timedelta(days=1)  # wider than any time zone's
_TZID = re.compile(r';TZID=("[^"]*"|[^:;]*)', re.IGNORECASE)  # the parameter that names a zone, quoted or not
# A feed writes 99991231 for "no end", and arithmetic on such a day overflows. So days past 2999 are read as one day.
_FAR_DAY = re.compile(r"(?<=[:,/=])[3-9]\d{7}(?=T\d|[;,]|\s*$)")
_LAST_DAY = "30000101"
_TIME_PROPERTIES = ("DTSTART", "DTEND", "DURATION", "RRULE", "RDATE", "EXDATE", "RECURRENCE-ID")
_OTHER_PROPERTIES = ("BEGIN", "END", "SUMMARY", "STATUS", "SEQUENCE", "ATTENDEE", "ORGANIZER")
_OUTLINE_PROPERTIES = ("BEGIN", "END", "DTSTART", "DTEND", "DURATION", "RRULE", "RDATE")


@dataclass(frozen=True)
class Occurrence:
    """One shift: a single event, or one repeat of a recurring event."""

    start: datetime
    end: datetime
    event: Any

    def includes(self, moment: datetime) -> bool:
        return self.start <= moment < self.end


class Feed:
    """A downloaded calendar. `zone`, if given, is for all-day events and for times that name no zone."""

    def __init__(self, body: bytes, zone: tzinfo | None) -> None:
        text = unfold(body)
        if not is_whole_calendar(text):
            raise RetryLater("the feed is not a calendar, or stops short")
        self.skipped: list[str] = []  # a warning for each event that `around` could not read
        self._zone_ids = dict(_time_zones(text))
        self._event_texts = components(text, "VEVENT")
        self._calendar_zone = self._zone_named(value_of(text, "X-WR-TIMEZONE"))
        only_zone = None
        if len(self._zone_ids) == 1:
            only_zone = self._zone_named(next(iter(self._zone_ids)))
        self._known_zone = zone or self._calendar_zone or only_zone
        self._default_zone = self._known_zone or UTC

    def around(self, at: datetime) -> list[Occurrence]:
        """Return the occurrences within a day of `at` that are not cancelled.

        Raises `RetryLater` if an event that cannot be read could change who is on call at `at`.
        """
        events_by_uid, broken = self._parse_all(at)
        found = []
        for events in events_by_uid.values():
            for series in _series(events):
                found += self._occurrences(series, at)
        for text in broken:
            name = repr((value_of(text, "SUMMARY") or value_of(text, "UID"))[:80])
            if self._could_matter(text, at, found):
                raise RetryLater(f"the event {name} cannot be read, and could change who is on call")
            self.skipped.append(f"the event {name} cannot be read, and was skipped")
        return [each for each in found if not _is_cancelled(each.event)]

    def _parse_all(self, at: datetime) -> tuple[dict[str, list[Any]], list[str]]:
        """Return the events that can be read, by UID, and the texts of the events that cannot."""
        events_by_uid: defaultdict[str, list[Any]] = defaultdict(list)
        broken = []
        for number, text in enumerate(self._event_texts):
            try:
                event = self._parse(text)
                if "RRULE" in event:
                    self._occurrences([event], at)  # a rule shows that it is wrong only when it is followed
                events_by_uid[value_of(text, "UID") or str(number)].append(event)
            except Exception:  # the libraries fail in many ways
                broken.append(text)
        return events_by_uid, broken

    def _zone_named(self, name: str) -> tzinfo | None:
        if not name:
            return None
        try:
            return tzp.timezone(self._zone_ids.get(name, name))
        except Exception:  # the libraries fail in many ways
            return None

    def _parse(self, text: str) -> Any:
        """Parse one event, and put its times in the form that its repeats need. Raises if the event is broken."""
        event: Any = icalendar.Event.from_ical("\n".join(self._relevant_lines(text)))
        if any(name not in ("SUMMARY", "SEQUENCE", "ORGANIZER") for name, _ in event.errors):
            raise ValueError("a line cannot be read")
        start = event["DTSTART"].dt
        if "DTEND" in event and self._moment(event["DTEND"].dt) < self._moment(start):
            raise ValueError("it ends before it starts")
        if not isinstance(start, datetime):
            self._convert_to_dates(event)
            return event
        calendar_zone = self._calendar_zone
        if not start.tzinfo:
            self._convert_to_zone(event, self._moment)
        elif calendar_zone and start.tzname() == "UTC":  # Google repeats such events by the calendar's own clock
            self._convert_to_zone(event, lambda value: self._moment(value).astimezone(calendar_zone))
        _include_last_day(event)
        return event

    def _relevant_lines(self, text: str) -> Iterator[str]:
        """Yield an event's lines that say who is on call, and when. A fault in any other line cannot matter."""
        for line in text.split("\n"):
            name = property_name(line)
            if name in _OTHER_PROPERTIES:
                yield line
            elif name in _TIME_PROPERTIES:
                if line.rpartition(":")[2].strip():
                    yield _FAR_DAY.sub(_LAST_DAY, _TZID.sub(self._resolve_tzid, line))
                elif name not in ("RRULE", "RDATE"):  # either of these, when empty, just means no repeats
                    raise ValueError("a time is empty")

    def _resolve_tzid(self, parameter: re.Match[str]) -> str:
        """Return a TZID parameter that the parser can look up. An unknown zone gives way to the feed's, if known."""
        name = parameter[1].strip('"')
        if self._zone_named(name):
            return f';TZID="{self._zone_ids.get(name, name)}"'
        if not self._known_zone:
            raise ValueError("its time zone is not defined")
        return ""

    def _convert_to_zone(self, event: Any, convert: Callable[[date], datetime]) -> None:
        """Convert an event's start and end. The end of its rule goes to UTC, as a start with a zone requires."""
        for name in ("DTSTART", "DTEND"):
            if name in event:
                event[name] = icalendar.vDDDTypes(convert(event[name].dt))
        for rule in all_values(event, "RRULE"):
            until = rule.get("UNTIL", [None])[0]
            if isinstance(until, datetime):
                rule["UNTIL"] = [self._moment(until).astimezone(UTC)]

    def _convert_to_dates(self, event: Any) -> None:
        """Make the end and the exclusions of an all-day series plain dates.

        Exchange writes them as instants: midnight in a zone that it may not name.
        """
        for rule in all_values(event, "RRULE"):
            if "UNTIL" in rule:
                rule["UNTIL"] = [self._day(rule["UNTIL"][0])]
        days = [self._day(each.dt) for listed in all_values(event, "EXDATE") for each in listed.dts]
        if event.pop("EXDATE", None):
            event.add("EXDATE", days)

    def _day(self, value: date) -> date:
        """Return the day that a date or an instant stands for in an all-day series."""
        if not isinstance(value, datetime):
            return value
        if not value.tzinfo or value.tzname() != "UTC":
            return value.date()
        local = value.astimezone(self._default_zone)
        if (local.hour, local.minute) in ((0, 0), (23, 59)):
            return local.date()
        # The instant is the last or the first minute of a day in some other zone. About half a day further in, it is
        # that same day in UTC.
        half_a_day = timedelta(hours=11, minutes=59)
        if value.minute in (29, 59):
            return (value - half_a_day).date()
        return (value + half_a_day).date()

    def _occurrences(self, series: Sequence[Any], at: datetime) -> list[Occurrence]:
        """Return the occurrences of one series within a day of `at`."""
        calendar = icalendar.Calendar()
        is_all_day = not isinstance(series[0]["DTSTART"].dt, datetime)
        try:
            for event in series:
                event["UID"] = "series"
                if is_all_day and "RECURRENCE-ID" in event:  # it names a shift of the series, so must be a date too
                    event["RECURRENCE-ID"] = icalendar.vDDDTypes(self._day(event["RECURRENCE-ID"].dt))
                calendar.add_component(event)
            events = recurring_ical_events.of(calendar).between(at - _ANY_OFFSET, at + _ANY_OFFSET)
            return [Occurrence(self._moment(e["DTSTART"].dt), self._moment(e["DTEND"].dt), e) for e in events]
        except Exception as error:
            raise RetryLater(f"a series in the calendar cannot be read ({type(error).__name__})") from None

    def _moment(self, value: date) -> datetime:
        """Return a date or a time as an instant. A date means midnight, and no zone means the default zone."""
        moment = value if isinstance(value, datetime) else datetime.combine(value, time.min)
        return moment if moment.tzinfo else moment.replace(tzinfo=self._default_zone)

    def _could_matter(self, text: str, at: datetime, others: Sequence[Occurrence]) -> bool:
        """True if the broken event in `text` could change who is on call at `at`."""
        if _could_replace_current_shift(text, at, others):
            return True
        if value_of(text, "STATUS").upper() == "CANCELLED":
            return False
        # Exclusions only take shifts away, so the event without them has every shift that it could have had.
        outline = "\n".join(line for line in text.split("\n") if property_name(line) in _OUTLINE_PROPERTIES)
        with suppress(Exception):
            return any(each.includes(at) for each in self._occurrences([self._parse(outline)], at))
        return _could_be_under_way(text, at)


def _could_replace_current_shift(text: str, at: datetime, others: Sequence[Occurrence]) -> bool:
    """True if a broken event changes one shift of a series, and that could be a shift under way at `at`."""
    replaced = value_of(text, "RECURRENCE-ID")
    if not replaced:
        return False
    day = rough_day(replaced)
    if not day:
        return True
    return any(each.includes(at) and abs(each.start - day) <= _ANY_OFFSET for each in others)


def _could_be_under_way(text: str, at: datetime) -> bool:
    """True unless the days that a broken event names show that it is over at `at`, or has not begun."""
    if value_of(text, "RDATE"):  # it may add a shift on any day
        return True
    # Dates are only subtracted here. Adding to one overflows where a feed writes 99991231 for "no end".
    start = rough_day(value_of(text, "DTSTART"))
    end = rough_day(value_of(text, "DTEND"))
    if start and start - at > _ANY_OFFSET:
        return False
    if not end:
        return True
    since_end = at - max(end, start or end)
    if rule := value_of(text, "RRULE"):
        last_start = rough_day(rule.upper().partition("UNTIL=")[2])
        if not last_start or not start:
            return True
        since_end = min(at - last_start - (end - start), at - start)
    return since_end <= 2 * _ANY_OFFSET


def _include_last_day(event: Any) -> None:
    """Where a timed series ends on a bare date, make it run to the end of that day."""
    for rule in all_values(event, "RRULE"):
        until = rule.get("UNTIL", [None])[0]
        if until and not isinstance(until, datetime):
            end_of_day = datetime.combine(until, time(23, 59, 59), event["DTSTART"].dt.tzinfo)
            rule["UNTIL"] = [end_of_day.astimezone(UTC)]


def _time_zones(text: str) -> Iterator[tuple[str, str]]:
    """Yield the name of each zone that the feed defines, and the id by which icalendar knows that zone.

    icalendar keeps one table of zones for the process, and Outlook calls any zone "Customized Time Zone". So a zone
    that is not a standard one is registered under a hash of its definition.
    """
    for definition in components(text, "VTIMEZONE"):
        name = re.sub(r"\\(.)", r"\1", value_of(definition, "TZID"))  # without its backslash escapes
        with suppress(Exception):
            if tzp.timezone(name):
                yield name, name
                continue
            unique = hashlib.sha256(definition.encode()).hexdigest()
            icalendar.Timezone.from_ical(re.sub(r"(?im)^TZID[;:].*$", f"TZID:{unique}", definition))
            yield name, unique


def _series(events: Sequence[Any]) -> Iterator[list[Any]]:
    """Sort the events of one UID into series: each an original event, and the overrides of its single shifts.

    One UID should mean one series. But some hosts give the same UID to every shift, and each of those counts.
    """
    overrides = [event for event in events if "RECURRENCE-ID" in event]
    originals = [event for event in events if "RECURRENCE-ID" not in event]
    revisions = [event for event in originals if _sequence(event)]
    if _are_versions_of_one_shift(originals):
        originals = [max(originals, key=_sequence)]
    for original in originals:
        if any(_revises(revision, original) for revision in revisions):
            continue
        if len(originals) == 1 or "RRULE" in original or "RDATE" in original:
            yield [original, *overrides]
        else:
            yield [original]
    has_main_event = len(originals) == 1 or any("RRULE" in original for original in originals)
    if overrides and not has_main_event:
        yield overrides


def _are_versions_of_one_shift(events: Sequence[Any]) -> bool:
    """True if several events are for the same people and all differ in SEQUENCE, as when a shift was moved."""
    if len(events) < 2 or len({_sequence(event) for event in events}) < len(events):
        return False
    return len({_summary_and_attendees(event) for event in events}) == 1


def _revises(revision: Any, event: Any) -> bool:
    """True if `revision` is a later version of the same shift, or of the same recurring event."""
    same_start = revision["DTSTART"].dt == event["DTSTART"].dt
    both_recur = "RRULE" in revision and "RRULE" in event
    return (same_start or both_recur) and _sequence(revision) > _sequence(event)


def _summary_and_attendees(event: Any) -> tuple[str, ...]:
    return str(event.get("SUMMARY", "")), *sorted(map(str, all_values(event, "ATTENDEE")))


def _sequence(event: Any) -> int:
    """Return an event's revision number, or 0 if that cannot be read."""
    text = str(event.get("SEQUENCE", 0))
    return int(text) if text.isdecimal() else 0


def _is_cancelled(event: Any) -> bool:
    """True for a cancelled event, which the library still returns.

    Outlook marks only the summary of a meeting that someone else called off.
    """
    marked = re.match("Cancell?ed:", str(event.get("SUMMARY", "")))
    return bool(marked) or str(event.get("STATUS", "")).upper() == "CANCELLED"


def all_values(event: Any, name: str) -> list[Any]:
    """Return a property's values as a list. icalendar gives a list only where the property is repeated."""
    found = event.get(name, [])
    return found if isinstance(found, list) else [found]
