"""Where a callback may go, and which links can be tapped."""

import re
from collections.abc import Sequence
from urllib.parse import unquote, urlsplit

from bot.domain.common.errors import BadRequest


def split_url(url: str) -> tuple[tuple[str, str, int], str]:
    """The origin and the path. Anything that two parsers could read differently is refused."""
    if not re.fullmatch(r"[!-~]+", url) or "\\" in url:
        raise ValueError("percent-encode spaces, backslashes and everything outside ASCII")
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("write a whole URL that starts with https:// or http://")
    if "@" in parts.netloc:
        raise ValueError("leave the user name and password out of the URL")
    if ".." in re.split(r"[/\\;]", unquote(unquote(parts.path))):
        raise ValueError("leave .. out of the path")
    return (parts.scheme, parts.hostname, parts.port or (443 if parts.scheme == "https" else 80)), parts.path


def host_of(url: str) -> str:
    """One spelling, with a port only if it is not the scheme's own."""
    parts = urlsplit(url)
    host = (parts.hostname or "").rstrip(".")
    host = f"[{host}]" if ":" in host else host
    return host if parts.port in (None, 0, 443 if parts.scheme == "https" else 80) else f"{host}:{parts.port}"


def is_under(url: str, allow: Sequence[str]) -> bool:
    try:
        origin, path = split_url(url)
    except ValueError:
        return False
    return any(
        origin == other and f"{path}/".startswith(prefix.rstrip("/") + "/") for other, prefix in map(split_url, allow)
    )


def check_callback(url: str, allow: Sequence[str]) -> None:
    try:
        split_url(url)
    except ValueError as error:
        raise BadRequest("callback_url", str(error)) from None
    if not is_under(url, allow):
        raise BadRequest("callback_url", "it must lie under a URL in callbacks.allow; ask the operator to add it there")


def page_url(public_url: str | None, uid: str) -> str | None:
    return f"{public_url}/approvals/{uid}" if public_url else None
