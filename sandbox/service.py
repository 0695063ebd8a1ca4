"""The path every API call takes: it is recorded, may meet an injected fault, and is answered or refused."""

import asyncio
import json
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from aiohttp import web

from sandbox.world import Json, World


@dataclass
class Refusal(Exception):
    """An error for the service to answer with, in its own format."""

    error: str
    detail: str = ""
    status: int | None = None  # None: whatever the platform uses for this error
    retry_after: float | None = None


class Mistake(Refusal):
    """A refusal that the caller brought on itself, and that a correct app never meets."""


@dataclass
class Call:
    method: str
    args: Json
    error: str | None = None
    detail: str = ""
    at: float = field(default_factory=time.monotonic)


@dataclass(eq=False)
class Fault:
    """Trouble that `Service.fail` has arranged for calls of one method. `where` is text that a call must contain."""

    method: str
    times: int | None
    where: str | None
    refusal: Refusal | None
    delay: float | None
    hang: bool
    drop: Literal["before", "after"] | None
    html: bool
    hits: int = 0
    cleared: asyncio.Event = field(default_factory=asyncio.Event)

    def clear(self) -> None:
        self.cleared.set()

    def applies(self, call: Call, path: str) -> bool:
        if self.cleared.is_set() or self.hits == self.times or call.method != self.method:
            return False
        return self.where is None or self.where in path + json.dumps(call.args, ensure_ascii=False)


class Service(ABC):
    def __init__(self, world: World) -> None:
        self.world = world
        self.calls: list[Call] = []
        self.refused: list[Call] = []
        self.latency = 0.0
        self._faults: list[Fault] = []

    @abstractmethod
    def error_response(self, refusal: Refusal) -> web.Response:
        """Word a refusal as this service does, and fill in its error string if it has none."""

    def fail(
        self,
        method: str,
        times: int | None = 1,
        where: str | None = None,
        status: int | None = None,
        error: str | None = None,
        retry_after: float | None = None,
        delay: float | None = None,
        hang: bool = False,
        drop: Literal["before", "after"] | None = None,
        html: bool = False,
    ) -> Fault:
        """Spoil the next calls of a method. With nothing else said, they get a 500."""
        upsets_connection = delay is not None or hang or drop
        if status is None and retry_after is not None:
            status = 429
        elif status is None and not error and (html or not upsets_connection):
            status = 500
        refusal = None
        if status or error:
            refusal = Refusal(error or "", "Injected fault", status, retry_after)
        self._faults.append(Fault(method, times, where, refusal, delay, hang, drop, html))
        return self._faults[-1]

    def clear_faults(self) -> None:
        while self._faults:
            self._faults.pop().clear()

    def forget(self) -> None:
        self.calls.clear()

    def refuse_answer(self, method: str, answer: Json, detail: str) -> None:
        """Record a bad answer to a click. The real platforms tell only the user, never the app."""
        self.refused.append(Call(method, answer, "invalid_response", detail))
        self.world.changed()

    async def serve(self, request: web.Request, call: Call, handle: Callable[[], Json]) -> web.Response:
        """Record a call, and answer it with `handle` unless a fault applies."""
        self.calls.append(call)
        fault = next((each for each in self._faults if each.applies(call, request.path)), None)
        if fault:
            fault.hits += 1
            self.world.changed()
        if self.latency:
            await asyncio.sleep(self.latency)
        if fault:
            response = await self._spoil(request, call, handle, fault)
        else:
            response = self._answer(call, handle)
        self.world.changed()
        return response

    async def _spoil(self, request: web.Request, call: Call, handle: Callable[[], Json], fault: Fault) -> web.Response:
        await asyncio.sleep(fault.delay or 0)
        if fault.hang:
            await fault.cleared.wait()
        if fault.drop == "before":
            call.error = "dropped"
            response = web.Response()
        elif fault.refusal:
            response = self._refuse(call, fault.refusal)
        else:
            response = self._answer(call, handle)
        if fault.html:  # as a proxy in front of the platform would answer
            response.text = "<html><body><h1>Something went wrong</h1></body></html>"
            response.content_type = "text/html"
        if fault.drop and request.transport:
            request.transport.abort()
        return response

    def _answer(self, call: Call, handle: Callable[[], Json]) -> web.Response:
        try:
            return web.json_response(handle())
        except Refusal as refusal:
            return self._refuse(call, refusal)

    def _refuse(self, call: Call, refusal: Refusal) -> web.Response:
        response = self.error_response(refusal)
        call.error, call.detail = refusal.error, refusal.detail
        if isinstance(refusal, Mistake):
            self.refused.append(call)
        if refusal.retry_after is not None:
            response.headers["Retry-After"] = f"{refusal.retry_after:g}"
        return response
