"""Sayso's routes, with retries, and without I/O.

A flow is a generator. It yields a request to send or seconds to pause, and is sent back what came of that. `_drivers`
runs flows blocking or on asyncio, so the logic exists once.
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
from sayso_client._errors import ERROR_BY_CODE, ApiError, BadAnswer, SaysoError, Unreachable
from sayso_client._settings import Settings

T = TypeVar("T")
Reply = httpx2.Response | httpx2.RequestError | None
Flow = Generator[httpx2.Request | float, Reply, T]

_FIRST_CONTACT = 10.0  # until Sayso has answered once, a wrong address is likelier than a restart
RETRYABLE_STATUSES = {408, 429, 500, 502, 503, 504}


class Api:
    """The calls of one operation. Each is safe to repeat."""

    def __init__(self, settings: Settings, *, timeout: float = 15) -> None:
        self._settings = settings
        self._timeout = timeout
        self._reached = False
        self.may_have_arrived = False
        self.last_call_in_doubt = False  # some try of the latest call may have taken effect unheard
        self.last_failure: SaysoError | None = None  # what the latest try met, if it failed

    def create(self, approval_id: str, body: str) -> Flow[Approval]:
        return self._call("POST", "", approval_id, body)

    def get(self, approval_id: str, wait: int = 0) -> Flow[Approval]:
        return self._call("GET", _path(approval_id, f"?wait={wait}" if wait else ""), approval_id, held=wait)

    def cancel(self, approval_id: str, note: str | None) -> Flow[Approval]:
        return self._call("POST", _path(approval_id, "/cancel"), approval_id, _json.dumps({"note": note}))

    def consume(self, approval_id: str, payload: object, payload_hash: str | None) -> Flow[Approval]:
        # If a reply is lost, the repeat finds a `once` grant used and raises. The step then runs never, not twice.
        body = _json.dumps({"payload": payload, "payload_hash": payload_hash})
        approval = yield from self._call("POST", _path(approval_id, "/consume"), approval_id, body)
        if not approval:
            raise BadAnswer(f"{self._settings.url} did not confirm the grant of {approval_id}.")
        return approval

    def _call(self, method: str, path: str, approval_id: str, body: str | None = None, held: int = 0) -> Flow[Approval]:
        failing_since, backoff, self.last_call_in_doubt = None, 0.1, False
        while True:
            arrived_before, self.may_have_arrived = self.may_have_arrived, True
            self.last_failure = (
                None if held else self.last_failure
            )  # a held call shows by its silence that it got through
            reply = yield self._request(method, path, body, held)
            if isinstance(reply, httpx2.ConnectError | httpx2.ConnectTimeout):
                self.may_have_arrived = arrived_before
            elif not isinstance(reply, httpx2.Response) or reply.status_code >= 500 or reply.status_code == 408:
                self.last_call_in_doubt = True
            if isinstance(reply, httpx2.Response) and reply.is_success:
                self._reached, self.last_failure = True, None
                return self._approval(reply, approval_id)
            error = self.last_failure = self._error(reply)
            if isinstance(reply, httpx2.Response) and reply.status_code not in RETRYABLE_STATUSES:
                raise error
            self._reached |= isinstance(error, ApiError)
            failing_since = failing_since or time.monotonic()
            limit = self._settings.retry_for if self._reached else min(self._settings.retry_for, _FIRST_CONTACT)
            left, asked = failing_since + limit - time.monotonic(), _retry_after(reply)
            if left <= asked:
                raise error
            yield min(left, asked + backoff * random.uniform(0.5, 1))
            backoff = min(backoff * 2, 5)

    def _request(self, method: str, path: str, body: str | None, held: int) -> httpx2.Request:
        timeout = httpx2.Timeout(self._timeout + held, connect=min(self._timeout, 5))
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

    def _approval(self, response: httpx2.Response, approval_id: str) -> Approval:
        with suppress(ValueError):
            if (approval := read_approval(_json.loads(response.content))).id == approval_id:
                return approval
        raise BadAnswer(f"{self._settings.url} did not answer with approval {approval_id}. Is that Sayso's address?")

    def _error(self, reply: Reply) -> SaysoError:
        url = self._settings.url
        if not isinstance(reply, httpx2.Response):
            return Unreachable(f"Cannot reach Sayso at {url}: {str(reply) or type(reply).__name__}")
        with suppress(ValueError):
            match problem := _json.loads(reply.content):
                case {"code": str(code), "detail": str()}:
                    return ERROR_BY_CODE.get(code, ApiError)(reply.status_code, problem)
        if reply.status_code in RETRYABLE_STATUSES:
            return Unreachable(f"Cannot reach Sayso at {url}: something in between answered {reply.status_code}.")
        return BadAnswer(f"{url} answered {reply.status_code}, and not as Sayso does. Is that Sayso's address?")


def _path(approval_id: str, rest: str) -> str:
    return f"/{quote(approval_id, safe='')}{rest}"


def _retry_after(reply: Reply) -> float:
    text = reply.headers.get("Retry-After", "") if isinstance(reply, httpx2.Response) else ""
    return float(text) if text.isdecimal() else 0
