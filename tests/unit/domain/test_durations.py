from datetime import timedelta

import pytest

from bot.domain.common.durations import format_duration, parse_duration


@pytest.mark.parametrize(
    ("written", "seconds"),
    [("90s", 90), ("1h30m", 5400), (" 1H 30M ", 5400), ("7d", 604_800), ("PT1H30M", 5400), ("P1DT1S", 86_401),
     ("P1W", 604_800), (90, 90), ("90", 90), (1.5, 1.5), ("0.5h", 1800)],
)  # fmt: skip
def test_durations(written, seconds):
    assert parse_duration(written) == timedelta(seconds=seconds)
    assert parse_duration(format_duration(parse_duration(written))) == timedelta(seconds=seconds)


@pytest.mark.parametrize("written", ["", "P", "PT", "P1M", "-5", "0", "7d1s", "1x", "nan", "9" * 400, None, True, []])
def test_what_is_not_a_duration(written):
    with pytest.raises(ValueError, match=r"90s|between"):
        parse_duration(written)
