"""The /mcp endpoint: the API's keys and limits, in front of the MCP SDK."""

import asyncio
import importlib
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from urllib.parse import urlsplit

from starlette.requests import Request
from starlette.types import Message, Receive, Scope, Send

from bot.api.authentication import authenticate
from bot.core.context import Core
from bot.core.threads import off_loop
from bot.domain.common import payload
from bot.domain.common.errors import Forbidden
from bot.http.bodies import body_in_turn
from bot.schemas.bodies import parse_json

Handler = Callable[[Scope, Receive, Send], Awaitable[None]]


class McpEndpoint:
    """The SDK takes about a second to load, so that waits for the first call."""

    def __init__(self, public_url: str | None) -> None:
        self._origins = {"localhost", "127.0.0.1", urlsplit(public_url or "//localhost").hostname}
        self._starting = asyncio.Lock()
        self._handler: asyncio.Future[Handler] | None = None
        self._running: asyncio.Task[None] | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        request.state.actor = await authenticate(request, "mcp")
        # Any Host is served, as a page that rebinds DNS has no key. The protocol still asks for this check.
        origin = request.headers.get("origin", "//localhost").partition("//")[2].rsplit(":", 1)[0]
        if origin not in self._origins:
            raise Forbidden("Pages from this origin may not call Sayso. Call it from a program, or set public_url.")
        async with AsyncExitStack() as turn:
            request.state.turn = turn  # a tool ends it before it waits
            request.state.answered = answered = asyncio.get_running_loop().create_future()
            try:
                await self._serve(request, await _read_message(request, turn), send)
            finally:
                answered.set_result(None)

    async def _serve(self, request: Request, body: bytes, send: Send) -> None:
        scope, receive, message = request.scope, request.receive, request.state.message
        core: Core = request.app.state.core
        match message:
            case {"method": "notifications/cancelled", "params": {"requestId": cancelled}}:
                await core.abandon(_call_name(request, cancelled))
        unread: list[Message] = [{"type": "http.request", "body": body}]
        # The SDK keeps no session, so it would let a call run on, and use up a yes, after its caller had gone.
        with core.waiters.abandonable(
            _call_name(request, message.get("id") if isinstance(message, dict) else None)
        ) as gone:
            request.state.abandoned = gone
            disconnected = asyncio.ensure_future(receive())
            disconnected.add_done_callback(lambda _: gone.set())

            async def replay() -> Message:
                return unread.pop() if unread else await asyncio.shield(disconnected)

            try:
                await (await self._started())(scope, replay, send)
            finally:
                disconnected.cancel()

    async def close(self) -> None:
        if self._running:
            self._running.cancel()
            await asyncio.wait([self._running])

    async def _started(self) -> Handler:
        async with self._starting:
            if self._handler is None:
                tools = await asyncio.to_thread(importlib.import_module, "bot.api.mcp_tools")
                self._handler = asyncio.get_running_loop().create_future()
                self._running = asyncio.create_task(tools.serve(self._handler))
        return await asyncio.shield(self._handler)


async def _read_message(request: Request, turn: AsyncExitStack) -> bytes:
    """A tool's arguments are kept from the SDK, which would parse them again, on the event loop, and round numbers."""
    body = await turn.enter_async_context(body_in_turn(request, request.state.actor.key.id))
    request.state.size = len(body)
    request.state.message = message = await off_loop(len(body), parse_json, body)
    request.state.arguments = {}
    match message:
        case {"method": "tools/call", "params": {"arguments": dict()} as params}:
            request.state.arguments = params.pop("arguments")
            return payload.dump(message).encode()
    return body


def _call_name(request: Request, request_id: object) -> str:
    """Two clients of one key may use the same id. The other's wait then ends early, still pending, which is safe."""
    return "call:" + payload.digest(request.state.actor.key.id, request_id)
