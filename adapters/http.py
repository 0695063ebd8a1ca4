"""What every adapter's HTTP calls have in common."""

import math
import os
import socket
import ssl
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any

import aiohttp
from yarl import URL

from adapters.refusals import error_text_in, secrets_in, without_secrets
from bot.config.network import Network
from bot.core.doctor_checks import CheckResult
from bot.core.ports import Failure, MayHaveHappened, ProxyTrouble, RetryLater
from bot.domain.common import fast_json
from bot.domain.deliveries.delivery import KEEP_TRYING, quoting

_LONGEST_WAIT = KEEP_TRYING.total_seconds()


def new_session(network: Network | None = None) -> aiohttp.ClientSession:
    """Return the session for all outgoing calls, which goes through the company's proxy and trusts its authorities."""
    way_out = network or Network()

    class Request(aiohttp.ClientRequest):
        """Chooses the proxy. aiohttp's own choice misses .env and wss://, and costs a thread hop for each call."""

        def __init__(self, method: str, url: URL, **options: Any) -> None:
            try:
                proxy = way_out.proxy_for(url)
            except ValueError as error:
                raise ProxyTrouble("the proxy's address cannot be read").with_fix(str(error)) from None
            if proxy and proxy.user:  # aiohttp sends these as Latin-1, where a proxy expects the URL's own bytes
                user, password = (each.encode().decode("latin-1") for each in (proxy.user, proxy.password or ""))
                proxy = proxy.with_user(user).with_password(password)
            options["proxy"] = proxy
            super().__init__(method, url, **options)

    return aiohttp.ClientSession(
        timeout=aiohttp.ClientTimeout(total=10),
        connector=aiohttp.TCPConnector(limit=0, ssl=way_out.tls() or True),  # the worker's lanes set the limits
        cookie_jar=aiohttp.DummyCookieJar(),
        request_class=Request if way_out.proxies else aiohttp.ClientRequest,
    )


@dataclass(frozen=True)
class Answer:
    status: int
    headers: Mapping[str, str]
    body: bytes
    secrets: Callable[[], Iterable[str]] = field(default=tuple, repr=False)  # those that the request held

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300

    @property
    def json(self) -> Any:
        """The body as JSON, or None if it is not JSON: proxies answer errors in HTML."""
        try:
            return fast_json.load(self.body)
        except (ValueError, RecursionError):
            return None

    @property
    def error_text(self) -> str:
        """What the body says of a refusal, without any secret."""
        return without_secrets(error_text_in(self.body), self.secrets())

    @property
    def retry_after(self) -> float | None:
        return retry_after(self.headers)

    @property
    def refusal(self) -> str:
        return quoting(f"HTTP {self.status}", self.error_text)


async def call(
    session: aiohttp.ClientSession, method: str, url: str | URL, *, most: int = 8 << 20, **options: Any
) -> Answer:
    """Make a request, and return its answer whatever the status. Raises a `Failure` if there is none.

    Redirects are not followed unless asked for, and at most `most` bytes are read.
    """
    try:
        async with session.request(method, url, **{"allow_redirects": False, **options}) as response:
            body = bytearray()
            while len(body) < most and not response.content.at_eof():
                body += await response.content.read(most - len(body))
    except (aiohttp.ClientError, TimeoutError) as error:
        raise failure_of(error) from None
    if response.status == 407:
        raise _refused_by_proxy(407, response.reason or "")
    return Answer(response.status, response.headers, bytes(body), lambda: secrets_in(URL(url), options))


def failure_of(error: aiohttp.ClientError | TimeoutError) -> Failure:
    """Return our failure for one of aiohttp's. Its own message is left out, as that can hold a URL with a secret."""
    match error:
        case aiohttp.ClientHttpProxyError():
            return _refused_by_proxy(error.status, error.message)
        case aiohttp.ClientConnectorCertificateError():
            why = getattr(error.certificate_error, "verify_message", "it cannot be verified")
            fix = "if your company signs it, set SSL_CERT_FILE to that authority's certificate, in PEM"
            return RetryLater(f"the certificate of {error.host} is not trusted ({why}); see SSL_CERT_FILE").with_fix(
                fix
            )
        case aiohttp.ClientConnectorError():
            cause = error.os_error
            if cause.errno and not isinstance(cause, ssl.SSLError | socket.gaierror):
                why = os.strerror(cause.errno)
            else:
                why = cause.strerror or type(cause).__name__
            if isinstance(error, aiohttp.ClientProxyConnectionError):
                trouble = ProxyTrouble(f"cannot connect to the proxy {error.host}:{error.port} ({why})")
                return trouble.with_fix("check HTTPS_PROXY and HTTP_PROXY")
            return RetryLater(f"cannot connect to {error.host}:{error.port} ({why})")
        case aiohttp.WSServerHandshakeError():
            fix = "allow WebSockets to Slack in the proxy or firewall, or take clicks over HTTP"
            return RetryLater(f"the WebSocket was refused (HTTP {error.status})").with_fix(fix)
    return MayHaveHappened(f"no answer ({type(error).__name__})")


def _refused_by_proxy(status: int, reason: str) -> Failure:
    words = quoting(f"the proxy answered {status}", without_secrets(reason, ()))
    if status == 407:
        return ProxyTrouble(words).with_fix(
            "give the proxy's account, as in HTTPS_PROXY=http://USER:PASSWORD@HOST:PORT"
        )
    return RetryLater(words).with_fix("have this host allowed in the proxy, or list it in NO_PROXY")


async def reaches_us(subject: str, call: Awaitable[Answer], is_ours: Callable[[Answer], bool]) -> CheckResult:
    """Check, for the doctor, that a call to `public_url` comes to Sayso.

    A failure is only a warning, as the doctor is often run before `sayso serve`, or where that URL does not lead.
    """
    fix = "start `sayso serve` with this configuration, and have public_url lead to it"
    try:
        answer = await call
    except Failure as failure:
        return CheckResult(subject, "warn", str(failure), failure.fix or fix)
    return CheckResult(subject) if is_ours(answer) else CheckResult(subject, "warn", answer.refusal, fix)


def retry_after(headers: Mapping[str, str]) -> float | None:
    """Return the seconds that a `Retry-After` header asks for, within bounds; None if there is no usable one."""
    value = next((value for name, value in headers.items() if name.lower() == "retry-after"), "")
    try:
        seconds = float(value)
    except ValueError:
        try:
            until = parsedate_to_datetime(value)
            until = until.replace(tzinfo=until.tzinfo or UTC)  # HTTP's oldest form of date names no zone
            seconds = (until - datetime.now(UTC)).total_seconds()
        except (ValueError, TypeError, OverflowError):
            return None
    return None if math.isnan(seconds) else min(max(seconds, 0.1), _LONGEST_WAIT)
