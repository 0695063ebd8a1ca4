"""Sayso's routes, with retries, and without I/O.

A flow is a generator. It yields either an HTTP request, and is sent the response or the transport error; or seconds to
sleep, and is sent None; or an `Answering`, and is sent the reply.
`_drivers` runs flows blocking or on asyncio, so the logic exists once.
"""

import random
import time
from collections.abc import Generator
from contextlib import suppress
from typing import TypeVar
from urllib.parse import quote

import httpx2

from sayso_client import _json
from sayso_client._approval import Approval, read_approval
from sayso_client._errors import ERROR_BY_CODE, ApiError, BadAnswer, BadPayload, NotConfigured, SaysoError, Unreachable
from sayso_client._network import proxy_for
from sayso_client._questions import Answering
from sayso_client._settings import Settings

T = TypeVar("T")
Reply = httpx2.Response | Exception | str | None
Flow = Generator[httpx2.Request | float | Answering, Reply, T]

# Seconds to retry for until Sayso has answered once. Before that, a wrong address is likelier than a restart.
_FIRST_CONTACT = 10.0
RETRYABLE_STATUSES = {408, 429, 500, 502, 503, 504}
_LONGEST_SLEEP = 1e9  # seconds; `time.sleep` refuses much more
_NEVER_SENT = (NotConfigured, httpx2.ConnectError, httpx2.ConnectTimeout, httpx2.ProxyError)
_MAX_ID_IN_URL = 2000  # characters: far more than Sayso takes, and less than httpx2 does


class Api:
    """The API calls of one client operation, such as a `require`. Each call is safe to repeat, and is retried."""

    def __init__(self, settings: Settings, *, timeout: float = 15) -> None:
        self._settings = settings
        self._timeout = timeout
        self._sayso_has_answered = False
        self.may_have_arrived = False  # some attempt, of any call so far, may have reached Sayso
        self.last_call_in_doubt = False  # some attempt of the latest call may have taken effect without our hearing
        self.last_failure: SaysoError | None = None  # the latest attempt's error, if it failed

    def create(self, approval_id: str, body: str) -> Flow[Approval]:
        return self._call("POST", "", approval_id, body)

    def get(self, approval_id: str, wait: int = 0) -> Flow[Approval]:
        """Read an approval. With `wait`, long-poll for up to that many seconds while it is pending."""
        query = f"?wait={wait}" if wait else ""
        return self._call("GET", _path(approval_id, query), approval_id, wait=wait)

    def cancel(self, approval_id: str, note: str | None) -> Flow[Approval]:
        return self._call("POST", _path(approval_id, "/cancel"), approval_id, _json.dumps({"note": note}))

    def reply(self, approval_id: str, text: str) -> Flow[Approval]:
        return self._call("POST", _path(approval_id, "/comments"), approval_id, _json.dumps({"text": text}))

    def consume(self, approval_id: str, payload: object, payload_hash: str | None) -> Flow[Approval]:
        """Use the approval's grant, and raise unless Sayso confirms it.

        If a reply is lost, the retry finds a `once` grant used and raises. So the step does not run, rather than twice.
        """
        body = _json.dumps({"payload": payload, "payload_hash": payload_hash})
        approval = yield from self._call("POST", _path(approval_id, "/consume"), approval_id, body)
        if not approval:
            raise BadAnswer(f"{self._settings.url} did not confirm the grant of {approval_id}.")
        return approval

    def _call(self, method: str, path: str, approval_id: str, body: str | None = None, wait: int = 0) -> Flow[Approval]:
        """Make one call, retrying with backoff until it succeeds, is refused, or has failed for too long."""
        self.last_call_in_doubt = False
        failing_since = None
        backoff = 0.1
        while True:
            reply = yield from self._attempt(method, path, body, wait)
            if isinstance(reply, httpx2.Response) and reply.is_success:
                self._sayso_has_answered = True
                self.last_failure = None
                return self._approval_in(reply, approval_id)

            error = self._error_for(reply)
            self.last_failure = error
            if isinstance(error, NotConfigured):
                raise error
            if isinstance(reply, httpx2.Response) and reply.status_code not in RETRYABLE_STATUSES:
                raise error
            if isinstance(error, ApiError):
                self._sayso_has_answered = True

            if failing_since is None:
                failing_since = time.monotonic()
            time_left = failing_since + self._retry_limit() - time.monotonic()
            retry_after = _retry_after(reply)
            if time_left <= retry_after:
                raise error
            yield min(time_left, retry_after + backoff * random.uniform(0.5, 1))
            backoff = min(backoff * 2, 5)

    def _attempt(self, method: str, path: str, body: str | None, wait: int) -> Flow[Reply]:
        """Send the HTTP request once, and record whether it may have reached Sayso."""
        arrived_before = self.may_have_arrived
        self.may_have_arrived = True  # before sending, since the flow may be interrupted and never see a reply
        if wait:
            self.last_failure = None  # a long poll shows by its silence that it got through
        reply = yield self._http_request(method, path, body, wait)
        if isinstance(reply, _NEVER_SENT):
            self.may_have_arrived = arrived_before
        elif not isinstance(reply, httpx2.Response) or reply.status_code >= 500 or reply.status_code == 408:
            self.last_call_in_doubt = True
        return reply

    def _retry_limit(self) -> float:
        """Return the seconds for which a call may keep failing."""
        if self._sayso_has_answered:
            return self._settings.retry_for
        return min(self._settings.retry_for, _FIRST_CONTACT)

    def _http_request(self, method: str, path: str, body: str | None, wait: int) -> httpx2.Request:
        timeout = httpx2.Timeout(self._timeout + wait, connect=min(self._timeout, 5))
        return httpx2.Request(
            method,
            f"{self._settings.url}/api/v1/approvals{path}",
            headers={
                "Authorization": f"Bearer {self._settings.api_key}",
                "Content-Type": "application/json",
                "User-Agent": "sayso-client",
            },
            content=body,
            extensions={"timeout": timeout.as_dict()},
        )

    def _approval_in(self, response: httpx2.Response, approval_id: str) -> Approval:
        """Return the approval in a successful response. Raise `BadAnswer` unless it has the expected id."""
        with suppress(ValueError):
            approval = read_approval(_json.loads(response.content))
            if approval.id == approval_id:
                return approval
        raise BadAnswer(f"{self._settings.url} did not answer with approval {approval_id}. Is that Sayso's address?")

    def _error_for(self, reply: Reply) -> SaysoError:
        """Return the exception for a failed attempt. It is an `ApiError` only if Sayso itself answered."""
        url = self._settings.url
        if isinstance(reply, NotConfigured):
            return reply
        if not isinstance(reply, httpx2.Response):
            return self._unreachable(str(reply) or type(reply).__name__)
        with suppress(ValueError):
            problem = _json.loads(reply.content)
            match problem:
                case {"code": str(code), "detail": str()}:
                    return ERROR_BY_CODE.get(code, ApiError)(reply.status_code, problem)
        if reply.status_code in RETRYABLE_STATUSES:
            return self._unreachable(f"something in between answered {reply.status_code}.")
        if reply.status_code == 407:
            return BadAnswer(f"The proxy before {url} answered 407. Put its account in its URL, as USER:PASSWORD@.")
        return BadAnswer(f"{url} answered {reply.status_code}, and not as Sayso does. Is that Sayso's address?")

    def _unreachable(self, why: str) -> Unreachable:
        """Return the error for a call that got no answer, naming the setting that may be at fault."""
        url = self._settings.url
        if "CERTIFICATE_VERIFY_FAILED" in why:
            why += ". If your company signs the certificate, set SSL_CERT_FILE to that authority's."
        if proxy := proxy_for(httpx2.URL(url)):
            variable, _ = proxy
            return Unreachable(f"Cannot reach Sayso at {url} through the proxy in {variable}: {why}")
        return Unreachable(f"Cannot reach Sayso at {url}: {why}")


def _path(approval_id: str, suffix: str) -> str:
    """Return the path of one approval. Sayso judges the id, unless no URL can hold it."""
    text = str(approval_id)
    if len(text) > _MAX_ID_IN_URL:
        raise BadPayload("That is too long to be an approval's id.")
    return f"/{quote(text, safe='', errors='backslashreplace')}{suffix}"


def _retry_after(reply: Reply) -> float:
    """Return the seconds in the `Retry-After` header, or 0 if it is missing or not a whole number."""
    if not isinstance(reply, httpx2.Response):
        return 0
    text = reply.headers.get("Retry-After", "")
    return min(float(text), _LONGEST_SLEEP) if text.isdecimal() else 0
