"""Feeds in the shapes that calendar and on-call services give them."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from adapters import http
from adapters.oncall.ical import Calendar
from bot.core.ports import RetryLater
from tests.support.oncall import CalendarServer

A, B = "a@example.com", "b@example.com"
NOW = "2030-06-10T12:00"
TODAY = ("DTSTART:20300610T090000Z", "DTEND:20300610T170000Z")


def zone(name, offset):
    rule = (
        "BEGIN:STANDARD",
        "DTSTART:16010101T000000",
        f"TZOFFSETFROM:{offset}",
        f"TZOFFSETTO:{offset}",
        "END:STANDARD",
    )
    return ["BEGIN:VTIMEZONE", f"TZID:{name}", *rule, "END:VTIMEZONE"]


@pytest.fixture
async def on_call():
    async with http.new_session() as session, CalendarServer() as server:

        async def read(*events, at=NOW, head=(), names={}, **options):  # noqa: B006
            server.publish(*events, head=head)
            calendar = Calendar(session, f"{server.url}/secret-path.ics", names, **options)
            read.shift = await calendar.shift(datetime.fromisoformat(at).replace(tzinfo=UTC))
            return list(read.shift.people)

        read.server = server
        yield read


@pytest.mark.parametrize(
    ("summary", "people"),
    [
        ("sam.lee", [B]),
        ("On call: Sam.", [A]),
        ("Sam Lee (primary)", [B]),
        ("sam, sam.lee", [A, B]),
        ("sam.jones", []),
        ("two@example.com", ["two@example.com"]),
        ("[L1] Sam@Example.net", ["sam@example.net"]),
        ("On Call - a@example.com & b@example.com", [A, B]),
        ("a@example.com covers for b@example.com", []),
        ("[L1] @sam @sam.lee", [A, B]),
        ("SRE on-call (b@example.com)", [B]),
        ("OOO b@example.com", []),
        ("sam (covering for b@example.com)", [A]),
        ("octo-sample", [B]),
        ("Lunch with octo-sample", []),
        ("Canceled: sam", []),
    ],
)
async def test_who_a_summary_names(on_call, summary, people):
    names = {"sam": A, "sam.lee": B, "Sam Lee": B}
    assert await on_call([*TODAY, f"SUMMARY:{summary}"], names=names, aliases={"octo-sample": B}) == people


@pytest.mark.parametrize(
    ("summary", "people"),
    [
        ("rota@example.net", [A]),
        ("On call: Rota@Example.net", [A]),
        ("rota@example.net & b@example.com", [A, B]),
        ("Sam <sam@example.net>", [B]),
        ("x+rota@example.net", ["x+rota@example.net"]),
        ("rota@example.net.example.org", ["rota@example.net.example.org"]),
    ],
)
async def test_an_address_among_the_names_stands_only_for_the_person_it_is_given_to(on_call, summary, people):
    names = {"rota@example.net": A, "Sam <sam@example.net>": B}
    assert await on_call([*TODAY, f"SUMMARY:{summary}"], names=names) == people


@pytest.mark.parametrize("zone_name", ["America/Los_Angeles", "Asia/Tokyo"])
@pytest.mark.parametrize(
    ("times", "people"),
    [
        (("DTSTART:20300101", "DTEND:99991231"), [A]),
        (("DTSTART:20310101", "DTEND:99991231"), []),
        (("DTSTART:20300101T090000", "DTEND:99991231T235959"), [A]),
        (("DTSTART:20300101T090000", "DURATION:P1D", "RRULE:FREQ=DAILY;UNTIL=99991231"), [A]),
        (("DTSTART:20300101", "RRULE:FREQ=DAILY;UNTIL=99991231T235959Z"), [A]),
        (("DTSTART:20300101", "RECURRENCE-ID:99991231T235959Z"), []),
    ],
)
async def test_the_last_day_of_9999_means_no_end(on_call, times, people, zone_name):
    assert await on_call([*times, f"ATTENDEE:{A}"], zone=ZoneInfo(zone_name)) == people


async def test_the_highest_of_grafanas_layers_is_on_call(on_call):
    assert await on_call([*TODAY, f"SUMMARY:[L1] {A}"], [*TODAY, f"SUMMARY:[L2] {B}"]) == [B]


async def test_only_people_who_attend_are_on_call(on_call):
    kinds = ("PARTSTAT=DELEGATED", "ROLE=NON-PARTICIPANT", "CUTYPE=ROOM", "CUTYPE=resource", "PARTSTAT=DECLINED")
    others = [f"ATTENDEE;{kind}:mailto:no{number}@example.com" for number, kind in enumerate(kinds)]
    alarm = ("BEGIN:VALARM", "ACTION:EMAIL", "ATTENDEE:mailto:reminded@example.com", "END:VALARM")
    delegate = f'ATTENDEE;CN="Lee, Sam: SRE";DELEGATED-FROM="mailto:no0@example.com":mailto:{A}'
    assert await on_call([*TODAY, *others, delegate, "ATTENDEE:mailto:c_1@group.calendar.google.com", *alarm]) == [A]
    assert await on_call([*TODAY, others[2], f"SUMMARY:{B}"]) == [B]


async def test_all_day_shifts_hand_over_in_the_feeds_zone_unless_one_is_set(on_call):
    days = [[f"DTSTART;VALUE=DATE:203006{day}", f"ATTENDEE:{who}"] for day, who in ((10, A), (11, B))]
    head = ["X-WR-TIMEZONE:America/Los_Angeles"]
    assert await on_call(*days, at="2030-06-11T06:59", head=head) == [A]
    assert await on_call(*days, at="2030-06-11T07:00", head=head) == [B]
    assert await on_call(*days, at="2030-06-11T00:00", head=head, zone=ZoneInfo("UTC")) == [B]


@pytest.mark.parametrize(
    "options", [{}, {"zone": ZoneInfo("Europe/London")}, {"head": zone("GMT Standard Time", "+0100")}]
)
async def test_an_exchange_all_day_series_keeps_its_last_day_its_gaps_and_its_swaps(on_call, options):
    series = ["UID:1", "DTSTART;VALUE=DATE:20200820", "DTEND;VALUE=DATE:20200821", f"ATTENDEE:{A}"]
    series += ["RRULE:FREQ=WEEKLY;UNTIL=20200916T230000Z;INTERVAL=1;BYDAY=TH;WKST=MO"]
    series += ["EXDATE;TZID=GMT Standard Time:20200827T000000"]
    swap = [
        "UID:1",
        "RECURRENCE-ID;TZID=GMT Standard Time:20200903T000000",
        "DTSTART;VALUE=DATE:20200903",
        f"ATTENDEE:{B}",
    ]
    for day, people in {"08-27": [], "09-03": [B], "09-10": [A], "09-17": [A], "09-24": []}.items():
        assert await on_call(series, swap, at=f"2020-{day}T12:00", **options) == people, day


@pytest.mark.parametrize(
    "until",
    ["20300610", "20300610T235959Z", "20300611T065959Z", "20300610T145959Z", "20300610T000000Z", "20300609T230000Z"],
)
async def test_an_all_day_series_ends_on_its_last_day_however_that_is_written(on_call, until):
    series = ["DTSTART;VALUE=DATE:20300601", f"RRULE:FREQ=DAILY;UNTIL={until}", f"ATTENDEE:{A}"]
    assert [
        await on_call(series, at=f"2030-06-{day}T12:00", zone=ZoneInfo("America/New_York")) for day in (10, 11)
    ] == [[A], []]


@pytest.mark.parametrize(
    ("broken", "matters"),
    [
        (("DTSTART:20300603T090000Z", "DURATION:PT8H", "RRULE:FREQ=WEEKLY", "EXDATE:"), True),
        (("DTSTART:20300604T090000Z", "DURATION:PT8H", "RRULE:FREQ=WEEKLY", "EXDATE:"), False),
        (("DTSTART:20300101T090000Z", "DURATION:PT8H", "RRULE:FREQ=SOMETIMES"), True),
        (("DTSTART:20310101T090000Z", "DTEND:soon"), False),
        (("DTSTART;TZID=Nowhere:20290101T090000", "DTEND;TZID=Nowhere:20290102T090000"), False),
        (("DTSTART;TZID=Nowhere:20300610T090000", "DTEND;TZID=Nowhere:20300610T170000"), True),
        (("SUMMARY:No times at all",), True),
        (("DTSTART:soon", "DTEND:99991231"), True),
        (("DTSTART:20300101Tnoon", "DTEND:99991231"), True),
        (("DTSTART:20310101Tnoon", "DTEND:99991231"), False),
        (("DTSTART:00010101", "DTEND:soon"), True),
        (("DTSTART:20300101Tnoon", "DTEND:20300102", "RRULE:FREQ=DAILY;UNTIL=99991231"), True),
        (("DTSTART:20300101Tnoon", "DTEND:20300102", "RRULE:FREQ=DAILY;UNTIL=20300201"), False),
    ],
)
async def test_a_broken_event_is_skipped_and_logged_unless_it_could_matter_now(on_call, caplog, broken, matters):
    events = ["UID:good", *TODAY, f"ATTENDEE:{A}"], ["UID:bad", *broken, f"ATTENDEE:{B}"]
    if matters:
        with pytest.raises(RetryLater, match="could change who is on call"):
            await on_call(*events)
    else:
        assert await on_call(*events) == [A]
        assert "was skipped" in caplog.text


async def test_shifts_that_share_a_uid_are_all_kept_and_a_revision_replaces_its_shift(on_call):
    shifts = [
        ["UID:1", f"DTSTART;VALUE=DATE:203006{day}", f"SEQUENCE:{day % 2}", f"ATTENDEE:p{day}@example.com"]
        for day in (10, 11, 12)
    ]
    for day in (10, 11, 12):
        assert await on_call(*shifts, at=f"2030-06-{day}T12:00") == [f"p{day}@example.com"]
    assert await on_call(["UID:1", *TODAY, "SEQUENCE:1", f"ATTENDEE:{B}"], ["UID:1", *TODAY, f"ATTENDEE:{A}"]) == [B]


@pytest.mark.parametrize("name", ["Customized Time Zone", "(UTC+01:00) Sample\\, Other"])
async def test_each_feed_has_its_own_custom_zone(on_call, name):
    written = '"{}"'.format(name.replace("\\", ""))
    shift = [f"DTSTART;TZID={written}:20300610T090000", f"DTEND;TZID={written}:20300610T170000", f"ATTENDEE:{A}"]
    assert [await on_call(shift, head=zone(name, offset)) for offset in ("+0100", "-0800", "+0100")] == [[A], [], [A]]


async def test_headers_go_to_the_feeds_own_host_alone(on_call):
    on_call.server.needs = headers = {"X-Api-Key": "sample"}
    assert await on_call([*TODAY, f"ATTENDEE:{A}"], headers=headers) == [A]
    async with CalendarServer() as elsewhere:
        elsewhere.publish([*TODAY, f"ATTENDEE:{B}"])
        on_call.server.moved_to = f"{elsewhere.url}/secret-path.ics"
        assert await on_call(headers=headers) == [B]
        assert "X-Api-Key" not in elsewhere.heard[0]


async def test_a_timed_shift_swapped_for_a_whole_day_leaves_only_the_new_person(on_call):
    series = [
        "UID:1",
        "DTSTART;TZID=Europe/Berlin:20300603T090000",
        "DURATION:PT8H",
        "RRULE:FREQ=WEEKLY",
        f"ATTENDEE:{A}",
    ]
    swap = ["UID:1", "RECURRENCE-ID;TZID=Europe/Berlin:20300610T090000", "DTSTART;VALUE=DATE:20300610", f"ATTENDEE:{B}"]
    assert await on_call(series, swap) == [B]


async def test_times_without_a_zone_repeat_in_the_feeds(on_call):
    series, head = ["DTSTART:20300601T090000", "DURATION:PT8H", f"ATTENDEE:{A}"], ["X-WR-TIMEZONE:Europe/Berlin"]
    assert await on_call([*series, "RRULE:FREQ=DAILY", "EXDATE:20300610T070000Z"], head=head) == []
    assert await on_call([*series, "RRULE:FREQ=DAILY;UNTIL=20300610T070000Z"], head=head) == [A]


async def test_a_fault_in_a_line_that_says_nothing_of_the_shift_is_passed_over(on_call):
    faults = ("X-APPLE-RADIUS=49.9", "DESCRIPTION:see ;TZID=Foo", "and a line that was not folded", "RRULE:", "RDATE:")
    assert await on_call([*TODAY, *faults, f"ATTENDEE:{A}"]) == [A]


async def test_levels_of_support_with_attendees_are_not_layers(on_call):
    events = ([*TODAY, f"SUMMARY:[L{level}] Support", f"ATTENDEE:{who}"] for level, who in ((1, A), (2, B)))
    assert await on_call(*events) == [A, B]


async def test_a_shift_that_was_moved_leaves_its_old_time(on_call):
    moved = ["UID:1", "SEQUENCE:1", "DTSTART;VALUE=DATE:20300617", f"ATTENDEE:{A}"]
    assert await on_call(["UID:1", "SEQUENCE:0", *TODAY, f"ATTENDEE:{A}"], moved) == []


async def test_a_timed_series_that_ends_on_a_date_has_that_days_shift(on_call):
    series = ["DTSTART;TZID=Europe/Berlin:20300603T090000", "DURATION:PT8H", "RRULE:FREQ=WEEKLY;UNTIL=20300610"]
    assert await on_call([*series, f"ATTENDEE:{A}"]) == [A]
