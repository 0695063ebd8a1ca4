"""An iCalendar feed. Whoever can edit the calendar chooses who may approve."""

import asyncio
import logging
import re
from collections.abc import Mapping
from datetime import datetime, tzinfo
from typing import Any

import aiohttp
from yarl import URL

from adapters import http
from adapters.oncall.ical_feed import Feed, Occurrence, all_values
from bot.core.ports import RetryLater, Shift
from bot.domain.people.names import fold_email, fold_name, is_email

log = logging.getLogger(__name__)

_LARGEST_FEED = 5 << 20
_MOST_FETCHES = 5  # in one chain of redirects
_LAYER = re.compile(r"\[L(\d{1,4})\]")  # Grafana OnCall's [L1], [L2] and so on: the highest layer is on call
_EMAIL = re.compile(r"[\w.+'%-]+@[\w-]+(?:\.[\w-]+)+")
_LETTER_OR_DIGIT = re.compile(r"[^\W_]")
_ON_CALL = re.compile(r"on.?call", re.IGNORECASE)
# Words that may stand beside e-mail addresses in a summary without casting doubt on who is on call.
_SHIFT_WORDS = re.compile(r"on.?call|\b(and|primary|secondary|shift|duty|override)\b", re.IGNORECASE)
# Words suggesting that an address is of someone who is away, or whose shift is ending.
_AWAY_WORDS = re.compile(r"\b(ooo|pto|off|not?|away|leave|cover\w*|swap\w*|hand.?over|for|from|to)\b", re.IGNORECASE)


class Calendar:
    """The `OnCall` port for a calendar. On call are the people of the events that are under way."""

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
        self._logged_warnings: tuple[str, ...] = ()

    async def shift(self, at: datetime) -> Shift:
        shift = await asyncio.to_thread(self._read, await self._fetch(), at)
        for warning in set(shift.warnings).difference(self._logged_warnings):
            log.warning("on-call calendar at %s: %s", self._url.host, warning)
        self._logged_warnings = shift.warnings
        return shift

    async def _fetch(self) -> bytes:
        """Download the feed. Redirects are followed here, so that our headers, which hold secrets, stay on its host."""
        url = self._url
        for _ in range(_MOST_FETCHES):
            headers = self._headers if url.origin() == self._url.origin() else {}
            answer = await http.call(self._session, "GET", url, most=_LARGEST_FEED, headers=headers)
            if answer.status not in (301, 302, 303, 307, 308) or "Location" not in answer.headers:
                break
            url = url.join(URL(answer.headers["Location"]))
        if not answer.ok:
            raise RetryLater(f"the calendar answered {answer.refusal}")
        if len(answer.body) == _LARGEST_FEED:
            raise RetryLater("the calendar is over 5 MiB")
        return answer.body

    def _read(self, body: bytes, at: datetime) -> Shift:
        """Return who the feed has on call at `at`, and when that may next change."""
        feed = Feed(body, self._zone)
        nearby = feed.around(at)
        people: set[str] = set()
        warnings = list(feed.skipped)
        for event in _events_on_call(nearby, at):
            found = set(self._people(event))
            people |= found
            organiser = _email(event.get("ORGANIZER", ""))
            if organiser in found and len(found) > 1:
                warnings.append(f"{organiser} organises a shift and is among its attendees, so is on call too")
            if not found:
                warnings.append(f"the event {_summary(event)[:80]!r} names nobody that we know; add them to `names`")
        changes = [moment for each in nearby for moment in (each.start, each.end) if moment > at]
        return Shift(tuple(sorted(people)), min(changes, default=None), tuple(dict.fromkeys(warnings)))

    def _people(self, event: Any) -> list[str]:
        """Return the e-mails of those who attend an event or, if no person is invited, whom its summary names."""
        invited = [attendee for attendee in all_values(event, "ATTENDEE") if _is_person(attendee)]
        if invited:
            return [_email(attendee) for attendee in invited if _attends(attendee)]
        return self._named_in(_LAYER.sub(" ", _summary(event)).strip())

    def _named_in(self, summary: str) -> list[str]:
        """Return the e-mails of the people in a summary: by an alias, by one of `names`, or by their address."""
        if alias := self._aliases.get(fold_name(summary)):
            return [alias]
        named = []
        rest = summary
        # The longest name first, and each stretch of the summary once: `sam.lee` is not also `sam`, and an address
        # that is one of `names` is not also itself.
        for name in sorted(self._names, key=len, reverse=True):
            rest, count = _without_name(rest, name)
            if count:
                named.append(self._names[name])
        addresses = [fold_email(address) for address in _EMAIL.findall(rest)]
        rest = _EMAIL.sub(" ", rest)
        # Among other words, an address could be someone who is away, or whom to write to.
        has_other_words = _LETTER_OR_DIGIT.search(_SHIFT_WORDS.sub("", rest))
        if not has_other_words:
            return named + addresses
        if len(addresses) == 1 and not named and _ON_CALL.search(rest) and not _AWAY_WORDS.search(rest):
            return addresses
        return named


def _without_name(summary: str, name: str) -> tuple[str, int]:
    """Return the summary with the name blanked wherever it stands as a whole, and how often it did.

    It does not as part of an address, of a longer word, or of a word such as `mary-ann`, `sam.lee` or `o'neil`.
    """
    pattern = rf"(?<![\w-])(?<!\w[.']){re.escape(name)}(?![\w-]|\.\w)"
    rest = summary
    count = 0
    for found in re.finditer(pattern, summary, flags=re.IGNORECASE):
        start, end = found.span()
        if not any(each.start() < edge < each.end() for each in _EMAIL.finditer(summary) for edge in (start, end)):
            rest = rest[:start] + " " * (end - start) + rest[end:]
            count += 1
    return rest, count


def _events_on_call(occurrences: list[Occurrence], at: datetime) -> list[Any]:
    """Return the events of the highest layer among those under way."""
    current = [each.event for each in occurrences if each.includes(at)]
    top_layer = max(map(_layer, current), default=0)
    return [event for event in current if _layer(event) == top_layer]


def _summary(event: Any) -> str:
    return str(event.get("SUMMARY", ""))[:1000]


def _layer(event: Any) -> int:
    """Return an event's Grafana OnCall layer, or 0. Layers have no attendees, unlike levels of support."""
    marked = _LAYER.match(_summary(event))
    if marked and "ATTENDEE" not in event:
        return int(marked[1])
    return 0


def _email(address: Any) -> str:
    """Return an attendee's or organiser's e-mail. Apple's servers write an id as the address, and EMAIL beside it."""
    email = fold_name(str(address))
    if is_email(email):
        return email
    return fold_email(str(getattr(address, "params", {}).get("EMAIL", "")))


def _is_person(attendee: Any) -> bool:
    email = _email(attendee)
    if not is_email(email) or email.endswith(".calendar.google.com"):  # a shared calendar attends its own events
        return False
    return _parameter(attendee, "CUTYPE") not in ("ROOM", "RESOURCE", "GROUP")


def _attends(attendee: Any) -> bool:
    if _parameter(attendee, "PARTSTAT") in ("DECLINED", "DELEGATED"):
        return False
    return _parameter(attendee, "ROLE") != "NON-PARTICIPANT"


def _parameter(attendee: Any, name: str) -> str:
    return str(attendee.params.get(name, "")).upper()
