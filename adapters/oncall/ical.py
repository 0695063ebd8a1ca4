"""An iCalendar feed. Whoever can edit the calendar chooses who may approve."""

import asyncio
import logging
import re
from collections.abc import Iterator, Mapping
from datetime import datetime, tzinfo
from typing import Any

import aiohttp
from yarl import URL

from adapters import http
from adapters.oncall.ical_feed import Feed, Occurrence
from bot.core.ports import RetryLater, Shift
from bot.domain.people.names import fold_email, fold_name, is_email

log = logging.getLogger(__name__)

_LARGEST = 5 << 20
_REDIRECTS = 5
_LEVEL = re.compile(r"\[L(\d{1,4})\]")  # Grafana OnCall's layers, which have no attendees: the highest is on call
_ADDRESS = re.compile(r"[\w.+'%-]+@[\w-]+(?:\.[\w-]+)+")
_ON_CALL = re.compile(r"on.?call", re.IGNORECASE)
_SHIFT_WORDS = re.compile(r"on.?call|\b(and|primary|secondary|shift|duty|override)\b", re.IGNORECASE)
_AWAY = re.compile(r"\b(ooo|pto|off|not?|away|leave|cover\w*|swap\w*|hand.?over|for|from|to)\b", re.IGNORECASE)
_NOT_ATTENDING = {"PARTSTAT": ("DECLINED", "DELEGATED"), "ROLE": ("NON-PARTICIPANT",)}
_NOT_A_PERSON = ("ROOM", "RESOURCE", "GROUP")


class Calendar:
    def __init__(
        self,
        session: aiohttp.ClientSession,
        url: str,
        names: Mapping[str, str],
        zone: tzinfo | None = None,
        headers: Mapping[str, str] = {},
        aliases: Mapping[str, str] = {},
    ) -> None:
        self._session = session
        self._url = URL(re.sub("^webcal://", "https://", url))
        self._names = names  # e-mails by a name that may stand anywhere in an event's summary
        self._aliases = aliases  # e-mails by a name that counts only as the whole summary
        self._zone = zone  # for all-day events and times that name no zone; None for the feed's own
        self._headers = headers
        self._logged: tuple[str, ...] = ()

    async def shift(self, at: datetime) -> Shift:
        shift = await asyncio.to_thread(self._read, await self._fetch(), at)
        for warning in set(shift.warnings).difference(self._logged):
            log.warning("on-call calendar at %s: %s", self._url.host, warning)
        self._logged = shift.warnings
        return shift

    async def _fetch(self) -> bytes:
        url = self._url
        for _ in range(_REDIRECTS):
            headers = self._headers if url.origin() == self._url.origin() else {}  # they hold this host's secrets
            answer = await http.call(self._session, "GET", url, most=_LARGEST, headers=headers)
            if answer.status not in (301, 302, 303, 307, 308) or "Location" not in answer.headers:
                break
            url = url.join(URL(answer.headers["Location"]))
        if not answer.ok or len(answer.body) == _LARGEST:
            raise RetryLater("the calendar is over 5 MiB" if answer.ok else f"the calendar answered {answer.refusal}")
        return answer.body

    def _read(self, body: bytes, at: datetime) -> Shift:
        feed = Feed(body, self._zone)
        near = feed.around(at)
        changes = [moment for each in near for moment in (each.start, each.end) if moment > at]
        current = [each for each in near if each.start <= at < each.end]
        top = max(map(_level, current), default=0)
        people, warnings = set[str](), list(feed.skipped)
        for event in (each.event for each in current if _level(each) == top):
            people |= (found := set(self._people(event)))
            organiser = _email(event.get("ORGANIZER", ""))
            if organiser in found and len(found) > 1:
                warnings.append(f"{organiser} organises a shift and is among its attendees, so is on call too")
            if not found:
                warnings.append(f"the event {_summary(event)[:80]!r} names nobody that we know; add them to `names`")
        return Shift(tuple(sorted(people)), min(changes, default=None), tuple(dict.fromkeys(warnings)))

    def _people(self, event: Any) -> Iterator[str]:
        attendees = event.get("ATTENDEE", [])
        attendees = [each for each in (attendees if isinstance(attendees, list) else [attendees]) if _is_person(each)]
        for attendee in attendees:
            if not any(str(attendee.params.get(name, "")).upper() in no for name, no in _NOT_ATTENDING.items()):
                yield _email(attendee)
        if not attendees:
            yield from self._named_in(_LEVEL.sub(" ", _summary(event)).strip())

    def _named_in(self, summary: str) -> Iterator[str]:
        if alias := self._aliases.get(fold_name(summary)):
            yield alias
            return
        addresses, named = _ADDRESS.findall(summary), False
        words = _ADDRESS.sub(lambda found: found[0] if found[0] in self._names else " ", summary)
        # The longest name first, and each stretch of the summary once: `sam.lee` is not also `sam`.
        for name in sorted(self._names, key=len, reverse=True):
            pattern = rf"(?<![\w-])(?<!\w[.']){re.escape(name)}(?![\w-]|\.\w)"
            words, found = re.subn(pattern, " ", words, flags=re.IGNORECASE)
            named |= bool(found)
            yield from [self._names[name]] * bool(found)
        # Among other words, an address could be someone who is away, or whom to write to.
        if not re.search(r"[^\W_]", _SHIFT_WORDS.sub("", words)) or (
            len(addresses) == 1 and not named and _ON_CALL.search(words) and not _AWAY.search(words)
        ):
            yield from map(fold_email, addresses)


def _summary(event: Any) -> str:
    return str(event.get("SUMMARY", ""))[:1000]


def _level(occurrence: Occurrence) -> int:
    level = _LEVEL.match(_summary(occurrence.event))
    return int(level[1]) if level and "ATTENDEE" not in occurrence.event else 0


def _email(address: Any) -> str:
    """Apple's servers write an id as the address, and the e-mail beside it."""
    email = fold_name(str(address))
    return email if is_email(email) else fold_email(str(getattr(address, "params", {}).get("EMAIL", "")))


def _is_person(attendee: Any) -> bool:
    email = _email(attendee)
    is_a_calendar = email.endswith(".calendar.google.com")  # a shared calendar attends its own events
    return is_email(email) and not is_a_calendar and str(attendee.params.get("CUTYPE", "")).upper() not in _NOT_A_PERSON
