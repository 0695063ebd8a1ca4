"""Where a callback may go, and which links can be tapped."""

import re
from collections.abc import Sequence
from functools import cache
from urllib.parse import unquote, urlsplit

from bot.domain.common.errors import BadRequest

Origin = tuple[str, str, int]  # the scheme, the host and the port


def split_url(url: str) -> tuple[Origin, str]:
    """Return a URL's origin and path. Raises ValueError for anything that two parsers could read differently."""
    if not re.fullmatch(r"[!-~]+", url) or "\\" in url:
        raise ValueError("percent-encode spaces, backslashes and everything outside ASCII")
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("write a whole URL that starts with https:// or http://")
    if "@" in parts.netloc:
        raise ValueError("leave the user name and password out of the URL")
    if ".." in re.split(r"[/\\;]", unquote(unquote(parts.path))):
        raise ValueError("leave .. out of the path")
    origin = (parts.scheme, parts.hostname, parts.port or _default_port(parts.scheme))
    return origin, parts.path


def _default_port(scheme: str) -> int:
    return 443 if scheme == "https" else 80


_split_allowed = cache(split_url)  # only for the few URLs of the configuration


def host_of(url: str) -> str:
    """Return a URL's host in one spelling, with a port only if that is not the scheme's default."""
    parts = urlsplit(url)
    host = (parts.hostname or "").rstrip(".")
    if ":" in host:  # an IPv6 address
        host = f"[{host}]"
    if parts.port in (None, 0, _default_port(parts.scheme)):
        return host
    return f"{host}:{parts.port}"


def is_under(url: str, allow: Sequence[str]) -> bool:
    """True if the URL has the origin of a URL in `allow`, and that URL's path or a path below it."""
    try:
        origin, path = split_url(url)
    except ValueError:
        return False
    for allowed_origin, allowed_path in map(_split_allowed, allow):
        if origin == allowed_origin and f"{path}/".startswith(allowed_path.rstrip("/") + "/"):
            return True
    return False


def check_callback(url: str, allow: Sequence[str]) -> None:
    """Raise BadRequest unless the URL is well formed, and lies under a URL in `allow`."""
    try:
        split_url(url)
    except ValueError as error:
        raise BadRequest("callback_url", str(error)) from None
    if not is_under(url, allow):
        raise BadRequest("callback_url", "it must lie under a URL in callbacks.allow; ask the operator to add it there")


def page_url(public_url: str | None, uid: str) -> str | None:
    """Return the address of an approval's web page, or None if Sayso has no public URL."""
    return f"{public_url}/approvals/{uid}" if public_url else None
