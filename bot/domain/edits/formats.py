"""Texts that JSON Schema's `format` describes, and the typographic signs that keyboards put in commands."""

import re
from datetime import date, datetime
from urllib.parse import urlsplit

from bot.domain.people.names import is_email

FORMATS = {  # each with how an error message describes it
    "date": "a date, such as 2030-01-31",
    "date-time": "a time with its zone, such as 2030-01-31T09:00:00Z or 2030-01-31T10:00:00+01:00",
    "email": "an e-mail address",
    "uri": "a full address, such as https://example.com/a",
}
SHORTEST = {"date": 10, "date-time": 20, "email": 5, "uri": 2}  # characters
_DATE_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[-+]\d\d:\d\d)", re.ASCII)
# The same as people write it: with a space for the T, with no seconds, or with UTC for the Z.
_TYPED_DATE_TIME = re.compile(r"(?ai)(\d{4}-\d\d-\d\d)[T ]+(\d\d:\d\d)(:\d\d(?:\.\d+)?)? *(Z|UTC|[-+]\d\d:?\d\d)")
_TYPOGRAPHIC = "‘’‚“”„«»–—…"


def has_format(text: str, name: str) -> bool:
    try:
        match name:
            case "date":
                return date.fromisoformat(text).isoformat() == text
            case "date-time":
                return bool(_DATE_TIME.fullmatch(text) and datetime.fromisoformat(text))
            case "uri":
                return bool(urlsplit(text).scheme and re.fullmatch(r"\S+", text))
            case _:
                return is_email(text)
    except ValueError:
        return False


def standard_date_time(typed: str) -> str:
    """Return a typed time as RFC 3339 writes it. Any other text comes back as it is."""
    found = _TYPED_DATE_TIME.fullmatch(typed)
    if not found:
        return typed
    day, minute, seconds, zone = found.groups()
    zone = "Z" if zone.isalpha() else f"{zone[:3]}:{zone[-2:]}"
    return f"{day}T{minute}{seconds or ':00'}{zone}"


def new_typography(before: str, after: str) -> str:
    """Return the curled quotes, long dashes and ellipses of which a text has gained any."""
    return "".join(sign for sign in _TYPOGRAPHIC if after.count(sign) > before.count(sign))
