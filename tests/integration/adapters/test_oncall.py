from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from adapters import http
from adapters.oncall.ical import Calendar
from adapters.oncall.pagerduty import PagerDuty
from adapters.oncall.rotation import Rotation
from bot.core.ports import RetryLater, Shift
from tests.support.oncall import CalendarServer, PagerDutyServer
from tests.support.samples import NOW

BERLIN = ZoneInfo("Europe/Berlin")  # its clocks go forward on 2030-03-31, and back on 2030-10-27
A, B = "a@example.com", "b@example.com"


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


@pytest.fixture
async def session():
    async with http.new_session() as session:
        yield session


async def test_pagerduty_is_read_to_its_last_page_and_each_person_once(session):
    async with PagerDutyServer() as server:
        server.on_call, server.end = ["A@Example.com"] * 230 + [B], "2030-01-07T17:00:00Z"
        assert await PagerDuty(session, **server.settings).shift(NOW) == Shift((A, B), utc("2030-01-07T17:00"))
        assert server.requests == 3
        with pytest.raises(RetryLater, match="401"):
            await PagerDuty(session, **server.settings | {"token": "wrong"}).shift(NOW)


@pytest.mark.parametrize(("headers", "seconds"), [({"ratelimit-reset": "50"}, 50), ({}, 30)])
async def test_pagerduty_is_left_alone_after_a_429(session, headers, seconds):
    async with PagerDutyServer() as server:
        source = PagerDuty(session, **server.settings)
        server.on_call, server.status, server.headers = [A], 429, headers
        for elapsed in (0, seconds - 1):
            with pytest.raises(RetryLater):
                await source.shift(NOW + timedelta(seconds=elapsed))
        assert server.requests == 1
        server.status = 200
        assert (await source.shift(NOW + timedelta(seconds=seconds))).people == (A,)


def fortnightly(uid, start, end, *more):
    times = [f"DTSTART;TZID=Europe/Berlin:{start}T090000", f"DTEND;TZID=Europe/Berlin:{end}T090000"]
    return [f"UID:{uid}", *times, *more]


async def test_a_calendar_follows_daylight_saving_overrides_and_cancellations(session):
    repeats = "RRULE:FREQ=WEEKLY;INTERVAL=2"
    async with CalendarServer() as server:
        server.publish(
            fortnightly("a", "20300318", "20300325", repeats, "ATTENDEE:MAILTO:A@example.com"),
            fortnightly(
                "b",
                "20300325",
                "20300401",
                repeats,
                f"ATTENDEE:{B}",
                "ATTENDEE;PARTSTAT=DECLINED:mailto:no@example.com",
            ),
            fortnightly(
                "b",
                "20300408",
                "20300415",
                "RECURRENCE-ID;TZID=Europe/Berlin:20300408T090000",
                "SUMMARY:On call: Sample Swap",
            ),
            fortnightly(
                "a",
                "20300415",
                "20300422",
                "RECURRENCE-ID;TZID=Europe/Berlin:20300415T090000",
                "STATUS:CANCELLED",
                f"ATTENDEE:{A}",
            ),
            ["UID:day", "DTSTART;VALUE=DATE:20300418", "DTEND;VALUE=DATE:20300419", "ATTENDEE:day@example.com"],
        )
        names = {"sample swap": "swap@example.com", "Sam": "sam@example.com"}
        source = Calendar(session, f"{server.url}/secret-path.ics", names, BERLIN)
        for moment, people in {
            "2030-03-25T07:59:59": (A,),
            "2030-03-25T08:00:00": (B,),
            "2030-04-01T06:59:59": (B,),
            "2030-04-01T07:00:00": (A,),
            "2030-04-09T00:00:00": ("swap@example.com",),
            "2030-04-17T21:59:00": (),
            "2030-04-17T22:00:00": ("day@example.com",),
        }.items():
            assert (await source.shift(utc(moment))).people == people, moment
        assert (await source.shift(utc("2030-04-01T06:00"))).ends_at == utc("2030-04-01T07:00")


async def test_a_feed_that_is_not_a_calendar_is_down_and_its_url_stays_secret(session):
    async with CalendarServer() as server:
        for server.feed, path in (("<html>Sign in</html>", ""), ("x" * (6 << 20), ""), ("", "-gone")):
            with pytest.raises(RetryLater) as failure:
                await Calendar(session, f"{server.url}/secret-path.ics{path}", {}, UTC).shift(NOW)
            assert "secret-path" not in str(failure.value)


@pytest.mark.parametrize(
    ("hours", "moment", "people", "ends"),
    [
        (24, "2030-03-29T00:00", (), "2030-03-30T08:00"),
        (24, "2030-03-31T06:59", (A,), "2030-03-31T07:00"),
        (24, "2030-03-31T07:00", (B,), "2030-04-01T07:00"),
        (24, "2030-10-27T07:30", (A,), "2030-10-27T08:00"),
        (1, "2030-03-31T01:30", (B,), "2030-03-31T02:00"),
    ],
)
async def test_a_rotation_hands_over_by_the_wall_clock(hours, moment, people, ends):
    rotation = Rotation([A, B], timedelta(hours=hours), datetime(2030, 3, 30, 9, tzinfo=BERLIN))
    assert await rotation.shift(utc(moment)) == Shift(people, utc(ends))
