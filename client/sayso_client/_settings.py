"""Where Sayso is, the key to call it with, and how long to keep retrying."""

import os
import re
from dataclasses import dataclass, field

import httpx2

from sayso_client._errors import NotConfigured
from sayso_client._network import is_usable_address

DEFAULT_RETRY_FOR = 300.0  # seconds
_MAX_URL = 2000


@dataclass(frozen=True)
class Settings:
    url: str
    api_key: str = field(repr=False)
    retry_for: float


def load_settings(url: str | None = None, api_key: str | None = None, retry_for: float = DEFAULT_RETRY_FOR) -> Settings:
    """Check the settings, taking a missing URL or key from the environment. Raise `NotConfigured` if any is bad."""
    if url is None:
        url = os.environ.get("SAYSO_URL", "")
    if api_key is None:
        api_key = os.environ.get("SAYSO_API_KEY", "")
    if not isinstance(url, str) or not isinstance(api_key, str):
        raise NotConfigured("Pass `url` and `api_key` as plain text, or set SAYSO_URL and SAYSO_API_KEY.")
    url = url.strip().rstrip("/")
    api_key = api_key.strip()
    if not _is_base_url(url):
        raise NotConfigured("Set SAYSO_URL to Sayso's address, such as https://sayso.example.com.")
    if not re.fullmatch(r"[!-~]+", api_key):  # the HTTP library would quote a malformed key in its error
        raise NotConfigured("Set SAYSO_API_KEY to a key from `sayso keys create NAME --scopes approvals:create`.")
    if not isinstance(retry_for, int | float) or not retry_for >= 0:  # unlike `< 0`, this also refuses NaN
        raise NotConfigured("The time to retry for must be a number of seconds, 0 or more.")
    return Settings(url, api_key, retry_for)


def _is_base_url(text: str) -> bool:
    """Return whether `text` is an HTTP(S) URL with no account, query or fragment."""
    try:
        url = httpx2.URL(text)
    except (httpx2.InvalidURL, ValueError):
        return False
    if url.userinfo or "?" in text or "#" in text or len(text) > _MAX_URL:
        return False
    return url.scheme in ("http", "https") and is_usable_address(url)
