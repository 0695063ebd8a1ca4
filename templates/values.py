"""A value as its type describes it: money as money, a date as a date. Nothing is rounded or left out."""

import copy
import decimal
import re
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import simplejson
from babel import Locale, dates, numbers

from bot.domain.common.texts import has_right_to_left
from bot.domain.edits.inputs import Input
from bot.domain.edits.money import Money
from bot.domain.edits.numbers import MAX_DIGITS, shifted
from bot.domain.masking.masks import MASK
from templates.words import say

_LEFT_TO_RIGHT, _RIGHT_TO_LEFT = "\u200e", "\u200f"
# Text that would be misread without quotes: none at all, space at an end, or what we put between values.
_NEEDS_QUOTES = re.compile(r'\A\Z|\A[\s"]|\s\Z|[→·]')


def write(found: Input, value: Any, locale: str) -> str:
    """Return a value that fits this input, for people to read."""
    if value is None or value == []:
        return say("label", "blank")
    if found.choices:
        chosen = value if isinstance(value, list) else [value]
        return ", ".join(dict(found.choices)[each] for each in chosen)
    if found.is_numeric:
        with decimal.localcontext(prec=3 * MAX_DIGITS):  # Babel computes in the current context, and would round
            return _amount(Decimal(value), found.money, locale) if found.money else _number(Decimal(value), locale)
    if found.format == "date":
        return _for_our_lines(
            dates.format_date(date.fromisoformat(value), _date_pattern(locale), locale), _RIGHT_TO_LEFT
        )
    if found.format == "date-time":
        return _for_our_lines(_date_time(value, locale), _RIGHT_TO_LEFT)
    if "\n" not in value and (value == MASK or _NEEDS_QUOTES.search(value)):
        return simplejson.dumps(value, ensure_ascii=False)
    return str(value)


def spellings(found: Input, value: Any, locale: str) -> set[str]:
    """Return a value as `write` has it, and an amount also as people write it with no currency, in any country."""
    written = {write(found, value, locale).lstrip(_LEFT_TO_RIGHT + _RIGHT_TO_LEFT)}
    if found.money:
        amount = shifted(abs(Decimal(value)), -found.money.minor_places)
        digits = {f"{amount:,.{found.money.places}f}", f"{amount:,f}", f"{int(amount):,}"}
        for thousands, point in ((",", "."), (".", ","), (" ", ","), (" ", "."), ("", "."), ("", ",")):
            written |= {each.translate(str.maketrans({",": thousands, ".": point})) for each in digits}
    return written


def _amount(number: Decimal, money: Money, locale: str) -> str:
    if not money.currency:  # it is masked
        return say("in_minor_units", f"{number:f}") if money.minor_units else _number(number, locale)
    amount = shifted(number, -money.minor_places)
    pattern = copy.copy(Locale.parse(locale).currency_formats["standard"])
    # CLDR gives the forint no decimals, as its coins have none. An amount that has some gets the usual number.
    places = numbers.get_currency_precision(money.currency) if amount == int(amount) else money.places
    pattern.frac_prec = (places, places)
    written = pattern.apply(amount, locale, money.currency, currency_digits=False, decimal_quantization=False)
    return _for_our_lines(written, _LEFT_TO_RIGHT)


def _for_our_lines(text: str, direction: str) -> str:
    """Return a locale's text without its direction marks, which are meant for a line that runs from right to left.

    In ours they would move a minus sign, or turn an edit round. Hebrew or Arabic letters get a mark for `direction`.
    """
    text = re.sub("[\u200e\u200f\u061c]", "", text)
    return direction + text if has_right_to_left(text) else text


def _number(number: Decimal, locale: str) -> str:
    """Write a number with the locale's decimal sign. It gets none between thousands, as it may be a year or an id."""
    return f"{number:f}".replace(".", numbers.get_decimal_symbol(locale))


def _date_pattern(locale: str) -> str:
    """Return the locale's shortest form of a date that has the whole year."""
    pattern: str = dates.get_date_format("medium", locale).pattern
    return re.sub("(?<!y)yy(?!y)", "y", pattern)


def _date_time(text: str, locale: str) -> str:
    """Write a time at its own offset from UTC, with seconds only if it has any."""
    moment = datetime.fromisoformat(text)
    day = dates.format_date(moment.date(), _date_pattern(locale), locale)
    time = dates.format_time(moment.time(), "medium" if moment.second else "short", locale=locale)
    if exact := re.search(r"[0-9:]{8}\.[0-9]*[1-9]", text):  # no locale has a form for fractions of a second
        time = exact[0]
    return f"{day} {time} {moment.tzname()}"
