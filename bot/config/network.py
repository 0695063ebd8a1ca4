"""The way out of a company's network: its proxy and its certificate authority, from the usual variables."""

import re
import ssl
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from ipaddress import ip_address, ip_network
from pathlib import Path
from urllib.request import getproxies

from yarl import URL

_FALLBACK_SCHEMES = {"ws": "http", "wss": "https"}  # a WebSocket with no proxy of its own uses HTTP's


@dataclass(frozen=True)
class Network:
    proxies: Mapping[str, str] = field(default_factory=dict, repr=False)  # by the scheme of what is called
    no_proxy: tuple[str, ...] = ()
    authorities: Mapping[str, Path] = field(default_factory=dict)  # by variable: `SSL_CERT_FILE in .env`

    def proxy_for(self, url: URL) -> URL | None:
        """Return the proxy for a URL, or None to go direct. Raises ValueError if what is set is no proxy's address."""
        proxy = self.proxies.get(url.scheme) or self.proxies.get(_FALLBACK_SCHEMES.get(url.scheme, ""))
        if not proxy or any(_exempts(entry, url) for entry in self.no_proxy):
            return None
        return _parse_proxy(proxy)

    def tls(self) -> ssl.SSLContext | None:
        """Return a context that trusts the system's authorities and those named in .env.

        None if .env names none. The default context then does, as it heeds the environment's variables by itself.
        """
        paths = [path for name, path in self.authorities.items() if name.endswith(".env")]
        if not paths:
            return None
        context = ssl.create_default_context()
        for path in paths:
            with suppress(OSError):  # `warnings` reports a path that cannot be used
                _trust(context, path)
        return context

    def warnings(self) -> Iterator[str]:
        """Yield a line for each proxy or authority that cannot be used."""
        for scheme, proxy in self.proxies.items():
            try:
                _parse_proxy(proxy)
            except ValueError as error:
                yield f"{scheme.upper()}_PROXY: {error}"
        for name, path in self.authorities.items():
            try:
                _trust(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), path)
            except OSError as error:
                why = "it holds no certificate in PEM" if isinstance(error, ssl.SSLError) else error.strerror
                yield f"{name}: {path} cannot be used: {why}"


def read_network(environ: Mapping[str, str], stored: Mapping[str, str], folder: Path) -> Network:
    """Return the network settings from the environment and from the variables `stored` in `folder`'s .env file.

    For a proxy the environment wins. Authorities add up.
    """

    def variable(name: str) -> str:
        for source in (environ, stored):
            for spelling in (name, name.upper()):
                if value := source.get(spelling, "").strip():
                    return value
        return ""

    system_proxies = getproxies()  # on a Mac or Windows, these include the system's settings
    proxies = {}
    for scheme in ("http", "https", "ws", "wss"):
        if proxy := variable(f"{scheme}_proxy") or system_proxies.get(scheme):
            proxies[scheme] = proxy
    no_proxy = tuple(re.findall(r"[^\s,;]+", variable("no_proxy").lower()))
    authorities = _authorities(environ, Path(), "") | _authorities(stored, folder, " in .env")
    return Network(proxies, no_proxy, authorities)


def _authorities(variables: Mapping[str, str], folder: Path, suffix: str) -> dict[str, Path]:
    """Return the paths of the authorities that these variables name, by each variable's name with `suffix`."""
    return {
        name + suffix: folder / Path(variables[name].strip()).expanduser()
        for name in ("SSL_CERT_FILE", "SSL_CERT_DIR")
        if variables.get(name)
    }


def _parse_proxy(text: str) -> URL:
    with suppress(ValueError):
        url = URL(text if "://" in text else f"http://{text}")
        if url.scheme in ("http", "https") and url.host and url.port and url.path_qs in ("", "/"):
            return url
    raise ValueError("write the proxy as http://HOST:PORT, with any USER:PASSWORD@ percent-encoded")


def _exempts(entry: str, url: URL) -> bool:
    """True if an entry of NO_PROXY covers the URL.

    An entry is a name with all below it, an address, a network or a glob. Any but a network may have a port.
    """
    host = (url.host or "").rstrip(".")
    name = re.sub("^https?://", "", entry).rstrip("/")
    with suppress(ValueError):  # unless both are addresses, compare them as names
        return ip_address(host) in ip_network(name.strip("[]"), strict=False)
    name = name.removeprefix("*.").strip(".").replace("[", "").replace("]", "")
    return any(fnmatchcase(each, glob) for each in (host, f"{host}:{url.port}") for glob in (name, f"*.{name}"))


def _trust(context: ssl.SSLContext, path: Path) -> None:
    if path.is_dir():
        context.load_verify_locations(capath=path)
    else:
        context.load_verify_locations(cafile=path)
