"""The way to Sayso: the proxy and the certificate authorities that the environment names.

httpx2 would set up every proxy and authority in the environment, and fail on one that the call does not need. These
transports set up only what one address needs, and raise `NotConfigured` if that cannot be used.
"""

import os
import re
import ssl
from contextlib import suppress
from importlib.util import find_spec
from ipaddress import ip_address, ip_network
from typing import Any
from urllib.request import getproxies

import httpx2

from sayso_client._errors import NotConfigured

_DEFAULT_PORTS = {"http": 80, "https": 443}
_HTTP_LIBRARIES = ("anyio", "h11", "httpcore2", "httpx2", "idna", "socksio")


class Transport(httpx2.BaseTransport):
    """A blocking transport for one server. It sets itself up for the address of its first request."""

    def __init__(self) -> None:
        self._inner: httpx2.HTTPTransport | None = None

    def handle_request(self, request: httpx2.Request) -> httpx2.Response:
        if self._inner is None:
            self._inner = httpx2.HTTPTransport(**transport_options(request.url))
        return self._inner.handle_request(request)

    def close(self) -> None:
        if self._inner is not None:
            self._inner.close()


class AsyncTransport(httpx2.AsyncBaseTransport):
    """`Transport`, for asyncio."""

    def __init__(self) -> None:
        self._inner: httpx2.AsyncHTTPTransport | None = None

    async def handle_async_request(self, request: httpx2.Request) -> httpx2.Response:
        if self._inner is None:
            self._inner = httpx2.AsyncHTTPTransport(**transport_options(request.url))
        return await self._inner.handle_async_request(request)

    async def aclose(self) -> None:
        if self._inner is not None:
            await self._inner.aclose()


def transport_options(url: httpx2.URL) -> dict[str, Any]:
    """Return `proxy` and `verify`, with which an httpx2 transport reaches `url`. Raise `NotConfigured` if it cannot."""
    proxy = None
    if found := proxy_for(url):
        proxy = _read_proxy(*found, url)
    if url.scheme == "https":
        return {"proxy": proxy, "verify": _trusted_authorities()}
    return {"proxy": proxy, "verify": ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)}  # never used, so it trusts nobody


def proxy_for(url: httpx2.URL) -> tuple[str, str] | None:
    """Return the name and the value of the variable that gives the proxy for `url`, or None to go direct."""
    proxies = getproxies()  # on a Mac or Windows, these include the system's settings
    exemptions = re.findall(r"[^\s,]+", proxies.get("no", "").lower())
    if any(_exempts(entry, url) for entry in exemptions):
        return None
    for scheme in (url.scheme, "all"):
        if address := proxies.get(scheme, "").strip():
            return f"{scheme.upper()}_PROXY", address
    return None


def is_usable_address(url: httpx2.URL) -> bool:
    """Return whether a socket would take the URL's host and port. httpx2 lets some through that it would not."""
    try:
        host = url.host
        url.raw_host.decode().encode("idna")
    except ValueError:
        return False
    return bool(host) and 0 <= (url.port or 0) < 2**16


def is_call_failure(error: Exception) -> bool:
    """Return whether an exception that came out of an HTTP call is that call's failure.

    httpx2 lets some errors of the libraries below it through. But not every exception is the call's: a signal handler
    may raise one, as Celery does at a soft time limit, and that must reach the caller unchanged.
    """
    library = type(error).__module__.partition(".")[0]
    return library in _HTTP_LIBRARIES or isinstance(error, NotConfigured | OSError | ValueError)


def _exempts(entry: str, url: httpx2.URL) -> bool:
    """Return whether an entry of NO_PROXY covers the URL.

    An entry is `*`, a network, an address, a name with all below it, or `.name` for only those below it. Any but the
    first two may have a scheme and a port.
    """
    if entry == "*":
        return True
    scheme, _, name = entry.rpartition("://")
    if scheme not in ("", "all", url.scheme):
        return False
    name = name.rstrip("/")
    with suppress(ValueError):  # unless both are addresses, compare them as names
        return ip_address(url.host) in ip_network(name.strip("[]"), strict=False)
    name = name.removeprefix("*").removesuffix(f":{url.port or _DEFAULT_PORTS[url.scheme]}").strip("[]")
    if not name:
        return True
    suffix = name if name.startswith(".") else f".{name}"
    return any(host == name or host.endswith(suffix) for host in (url.host, url.raw_host.decode()))


def _read_proxy(variable: str, address: str, target: httpx2.URL) -> httpx2.Proxy:
    """Return the proxy at `address`. An error never quotes the address, which may hold a password."""
    bypass = f"To go direct, add {target.host} to NO_PROXY."
    proxy = None
    with suppress(httpx2.InvalidURL, ValueError):
        proxy = httpx2.Proxy(address if "://" in address else f"http://{address}")
    if proxy is None or not is_usable_address(proxy.url):
        form = "http://HOST:PORT, with any USER:PASSWORD@ percent-encoded"
        raise NotConfigured(f"{variable} cannot be used. Write the proxy as {form}. {bypass}")
    if proxy.url.scheme.startswith("socks") and not find_spec("socksio"):
        raise NotConfigured(f"{variable} names a SOCKS proxy, which needs `pip install socksio`. {bypass}")
    if proxy.url.scheme == "https":
        proxy.ssl_context = _trusted_authorities()
    return proxy


def _trusted_authorities() -> ssl.SSLContext:
    """Return a context that trusts the authorities in SSL_CERT_FILE or SSL_CERT_DIR, or else the system's."""
    try:
        return httpx2.create_ssl_context()
    except OSError as error:
        if error.filename and error.filename == os.environ.get("SSLKEYLOGFILE"):
            raise NotConfigured(f"SSLKEYLOGFILE cannot be written: {error.strerror}.") from None
        why = "it holds no certificate in PEM" if isinstance(error, ssl.SSLError) else error.strerror
        raise NotConfigured(f"The authorities cannot be read: {why}. Check SSL_CERT_FILE.") from None
