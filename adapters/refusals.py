"""What another system says when it refuses us, in a line that is safe to log, store and show."""

import html
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any
from urllib.parse import quote

from yarl import URL

from bot.domain.masking.masks import MASK, Masks
from bot.domain.masking.secret_keys import looks_random

_LONGEST_LINE = 400
_MOST_BYTES_READ = 100_000
_MOST_ITEMS_READ = 5  # of a JSON list
# Only what is under such keys is read, since an error often repeats the request beside it.
_ERROR_KEY = re.compile("(?i)error|fault|message|msg|detail|description|reason|title|code|hint|needed|pointer|metadata")
_REQUEST_KEYS = ("input", "value", "request", "body", "payload", "data", "params", "ctx", "received", "context")
_PUBLIC_HEADERS = ("content-type", "accept", "webhook-id", "webhook-timestamp")
_SECRET_FORM_FIELDS = ("client_secret", "client_assertion")
# An opening `{`, `[` or `[{`, and then a quote.
_START_OF_JSON = re.compile(r'\s*(\{|\[\s*\{?)\s*"')
# A script or a style with its contents, or any other tag.
_HTML_MARKUP = re.compile(r"(?is)<(script|style)\b.*?(</\1>|$)|<[^<>]*>")


def error_text_in(body: bytes) -> str:
    """Return the error messages in a JSON body, or the text of any other body without its HTML."""
    text = body[:_MOST_BYTES_READ].decode(errors="replace")
    try:
        return ": ".join(dict.fromkeys(_messages(json.loads(text))))
    except (ValueError, RecursionError):
        if _START_OF_JSON.match(text):  # JSON that was cut short
            return ""
        return html.unescape(_HTML_MARKUP.sub(" ", text))


def secrets_in(url: URL, options: Mapping[str, Any]) -> Iterator[str]:
    """Yield every part of an HTTP request that could be a secret. `options` are aiohttp's, such as `headers`."""
    for name, value in (options.get("headers") or {}).items():
        if name.lower() not in _PUBLIC_HEADERS:
            # The short parts are schemes and names, as in `Bearer …` and `Token token=…`.
            yield from (part for part in re.split("[ =]", value) if len(part) > 7)
    form = options.get("data")
    if isinstance(form, dict):
        yield from (value for name, value in form.items() if name in _SECRET_FORM_FIELDS)
    # The query's values, both as they were sent and decoded.
    yield from (pair.partition("=")[2] for pair in url.raw_query_string.split("&"))
    yield from url.query.values()
    yield from (part for part in url.parts if looks_random(part))


def without_secrets(text: str, secrets: Iterable[str]) -> str:
    """Return the text as one short line, masking these secrets and anything else that looks like a secret."""
    long_enough = [secret for secret in secrets if len(secret) > 5]
    for secret in sorted(long_enough, key=len, reverse=True):  # longest first, since one may contain another
        text = text.replace(secret, MASK).replace(quote(secret, safe=""), MASK)
    line = " ".join(text.split())
    masked = Masks().text(line[: 10 * _LONGEST_LINE])
    if len(masked) > _LONGEST_LINE:
        return masked[: _LONGEST_LINE - 1] + "…"
    return masked


def _messages(value: Any) -> Iterator[str]:
    """Yield the strings of a JSON value that describe an error."""
    if isinstance(value, dict):
        for key, item in value.items():
            if _ERROR_KEY.search(key):
                yield from _messages(item)
            elif _is_list_of_phrases(item) and key not in _REQUEST_KEYS:
                yield from (f"{key} {phrase}" for phrase in item[:_MOST_ITEMS_READ])
    elif isinstance(value, list):
        for item in value[:_MOST_ITEMS_READ]:
            yield from _messages(item)
    elif isinstance(value, str) and value.strip():
        yield value


def _is_list_of_phrases(value: Any) -> bool:
    """True for a field's errors as Rails and Django write them: {"amount": ["must be positive"]}."""
    return isinstance(value, list) and all(isinstance(each, str) and " " in each for each in value)
