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

_SAME_AS = {"ws": "http", "wss": "https"}


@dataclass(frozen=True)
class Network:
    proxies: Mapping[str, str] = field(default_factory=dict, repr=False)  # by the scheme of what is called
    no_proxy: tuple[str, ...] = ()
    authorities: Mapping[str, Path] = field(default_factory=dict)  # by where each was named

    def proxy_for(self, url: URL) -> URL | None:
        """Raises ValueError if what is set is not a proxy's address."""
        proxy = self.proxies.get(url.scheme) or self.proxies.get(_SAME_AS.get(url.scheme, ""))
        return _parse_proxy(proxy) if proxy and not any(_exempts(entry, url) for entry in self.no_proxy) else None

    def tls(self) -> ssl.SSLContext | None:
        """The system's authorities and those of .env. None if the default will do, which heeds the environment."""
        if not (paths := [path for name, path in self.authorities.items() if name.endswith(".env")]):
            return None
        context = ssl.create_default_context()
        for path in paths:
            with suppress(OSError):  # `warnings` names it
                _trust(context, path)
        return context

    def warnings(self) -> Iterator[str]:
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
    """`stored` is from the .env file in `folder`. For a proxy the environment wins; authorities add up."""

    def variable(name: str) -> str:
        values = (source.get(each, "").strip() for source in (environ, stored) for each in (name, name.upper()))
        return next(filter(None, values), "")

    schemes, system = ("http", "https", "ws", "wss"), getproxies()  # which on a Mac or Windows knows the system's too
    proxies = {each: proxy for each in schemes if (proxy := variable(f"{each}_proxy") or system.get(each))}
    authorities = {
        name + where: base / Path(source[name].strip()).expanduser()
        for source, base, where in ((environ, Path(), ""), (stored, folder, " in .env"))
        for name in ("SSL_CERT_FILE", "SSL_CERT_DIR")
        if source.get(name)
    }
    return Network(proxies, tuple(re.findall(r"[^\s,;]+", variable("no_proxy").lower())), authorities)


def _parse_proxy(text: str) -> URL:
    with suppress(ValueError):
        url = URL(text if "://" in text else f"http://{text}")
        if url.scheme in ("http", "https") and url.host and url.port and url.path_qs in ("", "/"):
            return url
    raise ValueError("write the proxy as http://HOST:PORT, with any USER:PASSWORD@ percent-encoded")


def _exempts(entry: str, url: URL) -> bool:
    """A name with all below it, an address, a network or a glob; any but a network may have a port."""
    host, name = (url.host or "").rstrip("."), re.sub("^https?://", "", entry).rstrip("/")
    with suppress(ValueError):
        return ip_address(host) in ip_network(name.strip("[]"), strict=False)
    name = name.removeprefix("*.").strip(".").replace("[", "").replace("]", "")
    return any(fnmatchcase(each, glob) for each in (host, f"{host}:{url.port}") for glob in (name, f"*.{name}"))


def _trust(context: ssl.SSLContext, path: Path) -> None:
    context.load_verify_locations(*((None, path) if path.is_dir() else (path,)))
