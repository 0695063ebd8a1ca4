"""An iCalendar feed. Whoever can edit the calendar chooses who may approve."""

import asyncio
import re
from collections.abc import Iterator, Mapping
from datetime import date, datetime, timedelta, tzinfo
from typing import Any

import aiohttp
import icalendar
import recurring_ical_events

from adapters import http
from bot.core.ports import RetryLater, Shift
from bot.domain.assignees import fold_email, is_email

_LARGEST = 5 << 20
_LOOK_AROUND = timedelta(days=1)  # wider than any time zone's offset


class Calendar:
    def __init__(self, session: aiohttp.ClientSession, url: str, names: Mapping[str, str], zone: tzinfo) -> None:
        self._session = session
        self._url = re.sub("^webcal://", "https://", url)
        self._names = names  # e-mails by the name in an event's summary, for feeds that list no attendee
        self._zone = zone  # for all-day events and times that name no zone

    async def shift(self, at: datetime) -> Shift:
        answer = await http.call(self._session, "GET", self._url, most=_LARGEST, allow_redirects=True)
        if not answer.ok or len(answer.body) == _LARGEST:
            raise RetryLater(
                "the calendar is over 5 MiB" if answer.ok else f"the calendar answered HTTP {answer.status}"
            )
        try:
            return await asyncio.to_thread(self._read, answer.body, at)
        except Exception as error:  # the parser fails in many ways
            raise RetryLater(f"the feed is not a calendar ({type(error).__name__})") from None

    def _read(self, feed: bytes, at: datetime) -> Shift:
        calendar = icalendar.Calendar.from_ical(feed)
        people: set[str] = set()
        changes = []
        for event in recurring_ical_events.of(calendar).between(at - _LOOK_AROUND, at + _LOOK_AROUND):
            if str(event.get("STATUS", "")).upper() == "CANCELLED":  # the library still returns these
                continue
            start, end = self._moment(event["DTSTART"].dt), self._moment(event["DTEND"].dt)
            changes += [moment for moment in (start, end) if moment > at]
            if start <= at < end:
                people.update(self._people(event))
        return Shift(tuple(sorted(people)), min(changes, default=None))

    def _moment(self, value: date) -> datetime:
        moment = value if isinstance(value, datetime) else datetime.combine(value, datetime.min.time())
        return moment if moment.tzinfo else moment.replace(tzinfo=self._zone)

    def _people(self, event: Any) -> Iterator[str]:
        attendees = event.get("ATTENDEE", [])
        attendees = attendees if isinstance(attendees, list) else [attendees]
        for attendee in attendees:
            email = fold_email(str(attendee)).removeprefix("mailto:")
            if is_email(email) and str(attendee.params.get("PARTSTAT", "")).upper() != "DECLINED":
                yield email
        if not attendees:
            summary = str(event.get("SUMMARY", ""))
            for name, email in self._names.items():
                if re.search(rf"(?<![\w-]){re.escape(name)}(?![\w-])", summary, re.IGNORECASE):
                    yield email
