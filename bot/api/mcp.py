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
from bot.http.bodies import body_within_memory_limit
from bot.schemas.bodies import parse_json

Handler = Callable[[Scope, Receive, Send], Awaitable[None]]


class McpEndpoint:
    """The ASGI application at /mcp. The SDK takes about a second to load, so it is loaded by the first call.

    The tools in mcp_tools.py get what they need from `request.state`, which is filled in here.
    """

    def __init__(self, public_url: str | None) -> None:
        self._allowed_hosts = {"localhost", "127.0.0.1", urlsplit(public_url or "//localhost").hostname}
        self._starting = asyncio.Lock()
        self._handler: asyncio.Future[Handler] | None = None
        self._running: asyncio.Task[None] | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        request.state.actor = await authenticate(request, "mcp")
        self._check_origin(request)
        async with AsyncExitStack() as memory_held:
            request.state.memory_held = memory_held  # a tool releases the body's share of memory before it waits
            answered = asyncio.get_running_loop().create_future()
            request.state.answered = answered
            try:
                await self._serve(request, await _read_message(request, memory_held), send)
            finally:
                answered.set_result(None)

    def _check_origin(self, request: Request) -> None:
        """Refuse a call from another site's page, as the protocol requires.

        The Host header is not checked, since a page that rebinds DNS has no key.
        """
        origin = request.headers.get("origin", "//localhost")
        host = origin.partition("//")[2].rsplit(":", 1)[0]
        if host not in self._allowed_hosts:
            raise Forbidden("Pages from this origin may not call Sayso. Call it from a program, or set public_url.")

    async def _serve(self, request: Request, body: bytes, send: Send) -> None:
        """Pass a message to the SDK, and set `request.state.abandoned` if its caller cancels it or disconnects.

        The SDK keeps no session, so by itself it would let a call run on, and use up a yes, after its caller had gone.
        """
        core: Core = request.app.state.core
        message = request.state.message
        match message:
            case {"method": "notifications/cancelled", "params": {"requestId": cancelled_id}}:
                await core.abandon(_call_name(request, cancelled_id))
        request_id = message.get("id") if isinstance(message, dict) else None
        unread: list[Message] = [{"type": "http.request", "body": body}]
        with core.waiters.abandonable(_call_name(request, request_id)) as abandoned:
            request.state.abandoned = abandoned
            disconnected = asyncio.ensure_future(request.receive())
            disconnected.add_done_callback(lambda _: abandoned.set())

            async def receive() -> Message:
                """Give the SDK the body that we have already read, and after that the disconnection."""
                if unread:
                    return unread.pop()
                return await asyncio.shield(disconnected)

            try:
                handle = await self._sdk_handler()
                await handle(request.scope, receive, send)
            finally:
                disconnected.cancel()

    async def close(self) -> None:
        if self._running:
            self._running.cancel()
            await asyncio.wait([self._running])

    async def _sdk_handler(self) -> Handler:
        """Return the SDK's handler of requests, after loading and starting the SDK if this is the first call."""
        async with self._starting:
            if self._handler is None:
                tools = await asyncio.to_thread(importlib.import_module, "bot.api.mcp_tools")
                self._handler = asyncio.get_running_loop().create_future()
                self._running = asyncio.create_task(tools.serve(self._handler))
        return await asyncio.shield(self._handler)


async def _read_message(request: Request, memory_held: AsyncExitStack) -> bytes:
    """Read and parse the body into `request.state`, and return the body that the SDK is to be given.

    A tool's arguments are kept from the SDK, which would parse them again, on the event loop, and round numbers.
    """
    body = await memory_held.enter_async_context(body_within_memory_limit(request, request.state.actor.key.id))
    request.state.size = len(body)
    message = await off_loop(len(body), parse_json, body)
    request.state.message = message
    request.state.arguments = {}
    match message:
        case {"method": "tools/call", "params": {"arguments": dict()} as params}:
            request.state.arguments = params.pop("arguments")
            return payload.dump(message).encode()
    return body


def _call_name(request: Request, request_id: object) -> str:
    """Return the name under which a call can be abandoned.

    Two clients of one key may use the same id. If one of them cancels, the other's wait ends early, still pending,
    which is safe.
    """
    return "call:" + payload.digest(request.state.actor.key.id, request_id)
