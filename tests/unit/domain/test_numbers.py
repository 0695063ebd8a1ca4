from decimal import Decimal

import pytest

from bot.domain.edits.numbers import read_number


@pytest.mark.parametrize(
    "typed",
    [
        *("1250.5", "1250,50", "1,250.50", "1.250,50", "1 250,50", "1\u202f250,50", "1'250.50", "1’250.50", "+1250.5"),
        *("１２５０．５", "١٬٢٥٠٫٥٠", "१२५०.५", "\u200f1,250.50", " €1,250.50 ", "1.250,50\xa0€", "eur 1250.5"),
    ],
)
def test_a_number_that_can_mean_one_thing_is_taken(typed):
    assert read_number(typed, ("EUR", "€")) == Decimal("1250.5")


@pytest.mark.parametrize(
    ("typed", "number"), [("1.200.000", "1200000"), ("12,34,567", "1234567"), ("0,125", "0.125"), ("−,5", "-0.5")]
)
def test_only_one_sign_can_be_the_decimal_one(typed, number):
    assert read_number(typed) == Decimal(number)


@pytest.mark.parametrize(("typed", "readings"), [("1.200", "1200 or 1.2"), ("-12,345", "-12345 or -12.345")])
def test_an_ambiguous_number_gets_both_readings(typed, readings):
    with pytest.raises(ValueError, match=f"could mean {readings}"):
        read_number(typed)


@pytest.mark.parametrize(
    "typed", ["1,2,3", "12 50", "1.250.50", "1e3", "5k", "NaN", "5²", "$5", "1_000", "-", "5-", "(5)"]
)
def test_anything_else_is_refused(typed):
    with pytest.raises(ValueError, match="write a number"):
        read_number(typed, ("EUR", "€"))
