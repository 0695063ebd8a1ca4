"""Working hours, against a count of minutes that reads only the wall clock."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

from hypothesis import given, settings
from hypothesis import strategies as st

from bot.domain.common.hours import DAY, Hours

STEP = timedelta(minutes=15)  # every time below is a multiple of this
# Days on which clocks change: at 02:00, at midnight, by half an hour, and by a whole day.
CHANGES = [
    ("Europe/Berlin", date(2027, 3, 28)),
    ("Europe/Berlin", date(2027, 10, 31)),
    ("America/New_York", date(2027, 11, 7)),
    ("America/Santiago", date(2024, 4, 7)),
    ("America/Santiago", date(2024, 9, 8)),
    ("Australia/Lord_Howe", date(2027, 10, 3)),
    ("Pacific/Apia", date(2011, 12, 30)),
    ("Asia/Kathmandu", date(2027, 6, 1)),
]
QUARTERS = st.integers(0, 95) | st.integers(0, 13)  # the small hours are where clocks change


@st.composite
def cases(draw):
    zone, change = draw(st.sampled_from(CHANGES))
    opens, closes = draw(QUARTERS) * STEP, draw(QUARTERS) * STEP
    days = draw(st.sets(st.integers(0, 6), min_size=3))
    closed = [change + DAY * each for each in draw(st.sets(st.integers(-2, 3), max_size=3))]
    hours = Hours("sample", tuple(days), opens, closes if closes > opens else closes + DAY, zone, tuple(closed))
    return hours, datetime(change.year, change.month, change.day, tzinfo=UTC) + draw(st.integers(-200, 100)) * STEP


def is_open(hours, moment):
    """By the latest that the wall clock has shown, so that a repeated hour does not open a shift again."""
    shown = max((moment - back * STEP).astimezone(ZoneInfo(hours.timezone)).replace(tzinfo=None) for back in range(5))
    for day in (shown.date(), shown.date() - DAY):
        since_midnight = shown - datetime(day.year, day.month, day.day)  # noqa: DTZ001  (a wall clock has no zone)
        if day.weekday() in hours.days and day not in hours.closed and hours.opens <= since_midnight < hours.closes:
            return True
    return False


@settings(max_examples=150)
@given(cases())
def test_a_moment_is_within_hours_when_the_wall_clock_says_so(case):
    hours, start = case
    for moment in (start + step * STEP for step in range(200)):
        assert hours.include(moment) == is_open(hours, moment), moment


@settings(max_examples=150)
@given(cases(), st.integers(1, 8))
def test_a_timer_fires_when_that_much_open_time_has_passed(case, steps):
    hours, moment = case
    due = hours.add(moment, steps * STEP)
    while steps:
        steps -= is_open(hours, moment)
        moment += STEP
    assert due == moment


@given(cases(), st.integers(1, 90_000), st.integers(1, 90_000))
def test_waiting_twice_is_waiting_for_the_sum(case, first, second):
    hours, moment = case
    first, second = timedelta(seconds=first), timedelta(seconds=second)
    assert hours.add(hours.add(moment, first), second) == hours.add(moment, first + second) or (
        hours.add(moment, first + second) == moment + timedelta(days=366)
    )


def test_nothing_waits_longer_than_a_year():
    rare = Hours("sample", (0,), timedelta(hours=9), timedelta(hours=9, minutes=1), "UTC")
    start = datetime(2027, 1, 8, tzinfo=UTC)
    assert rare.add(start, DAY) == start + timedelta(days=366)
