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

_LONGEST = 400
# Only what is under such keys is read, since an error often repeats the request beside it.
_TELLING = re.compile("(?i)error|fault|message|msg|detail|description|reason|title|code|hint|needed|pointer|metadata")
_REPEATS_THE_REQUEST = ("input", "value", "request", "body", "payload", "data", "params", "ctx", "received", "context")
_NO_SECRET = ("content-type", "accept", "webhook-id", "webhook-timestamp")


def words_in(body: bytes) -> str:
    """The messages in JSON, or the text of a page."""
    text = body[:100_000].decode(errors="replace")
    try:
        return ": ".join(dict.fromkeys(_messages(json.loads(text))))
    except (ValueError, RecursionError):
        if re.match(r'\s*(\{|\[\s*\{?)\s*"', text):  # JSON that was cut
            return ""
        return html.unescape(re.sub(r"(?is)<(script|style)\b.*?(</\1>|$)|<[^<>]*>", " ", text))


def secrets_in(url: URL, options: Mapping[str, Any]) -> Iterator[str]:
    """Whatever in a request may be one."""
    for name, value in (options.get("headers") or {}).items():
        yield from () if name.lower() in _NO_SECRET else (word for word in re.split("[ =]", value) if len(word) > 7)
    form = options["data"] if isinstance(options.get("data"), dict) else {}
    yield from (value for name, value in form.items() if name in ("client_secret", "client_assertion"))
    yield from (pair.partition("=")[2] for pair in url.raw_query_string.split("&"))
    yield from url.query.values()
    yield from (part for part in url.parts if looks_random(part))


def without_secrets(text: str, secrets: Iterable[str]) -> str:
    for secret in sorted((each for each in secrets if len(each) > 5), key=len, reverse=True):
        text = text.replace(secret, MASK).replace(quote(secret, safe=""), MASK)
    text = Masks().text(" ".join(text.split())[: 10 * _LONGEST])
    return text if len(text) <= _LONGEST else text[: _LONGEST - 1] + "…"


def _messages(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        for key, item in value.items():
            # As Rails and Django write them: {"amount": ["must be positive"]}.
            is_about_a_field = isinstance(item, list) and all(isinstance(each, str) and " " in each for each in item)
            if _TELLING.search(key):
                yield from _messages(item)
            elif is_about_a_field and key not in _REPEATS_THE_REQUEST:
                yield from (f"{key} {each}" for each in item[:5])
    elif isinstance(value, list):
        for item in value[:5]:
            yield from _messages(item)
    elif isinstance(value, str) and value.strip():
        yield value
