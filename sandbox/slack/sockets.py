"""Socket Mode: one-use WebSocket URLs, envelopes and their acks."""

import asyncio
import random
import secrets
import uuid

from aiohttp import WSMsgType, web

from sandbox.world import Json, World, parse_object

MOST_CONNECTIONS = 10


class SocketMode:
    def __init__(self, world: World) -> None:
        self.world = world
        self.is_on = True  # if not, a connection is greeted and gets no envelopes
        self.greets = True
        self.open: dict[web.WebSocketResponse, web.Request] = {}
        self._tickets: set[str] = set()
        self._acks: dict[str, asyncio.Future[Json | None]] = {}

    def new_url(self) -> str:
        ticket = secrets.token_hex(16)
        self._tickets.add(ticket)
        return f"{self.world.url.replace('http', 'ws', 1)}/slack/link?ticket={ticket}"

    async def accept(self, request: web.Request) -> web.WebSocketResponse:
        ticket = request.query.get("ticket", "")
        if ticket not in self._tickets or len(self.open) >= MOST_CONNECTIONS:
            raise web.HTTPUnauthorized
        self._tickets.remove(ticket)
        socket = web.WebSocketResponse(timeout=1)
        await socket.prepare(request)
        if not self.greets:  # as behind a proxy that lets only the handshake through
            await socket.close()
            return socket
        await socket.send_json({"type": "hello", "num_connections": len(self.open) + 1})
        if self.is_on:
            self.open[socket] = request
        self.world.changed()
        try:
            async for frame in socket:
                if frame.type is not WSMsgType.TEXT:
                    continue
                ack = parse_object(frame.data) or {}
                waiter = self._acks.get(str(ack.get("envelope_id")))
                if waiter and not waiter.done():
                    payload = ack.get("payload")
                    waiter.set_result(payload if isinstance(payload, dict) else None)
        finally:
            self.open.pop(socket, None)
            self.world.changed()
        return socket

    async def deliver(self, payload: Json, timeout: float, kind: str = "interactive") -> tuple[int, Json | None]:
        """Send an envelope. Returns 200 and the payload of its ack, or status 0 if no ack came in time."""
        envelope_id = str(uuid.uuid4())
        self._acks[envelope_id] = asyncio.get_running_loop().create_future()
        envelope = {
            "envelope_id": envelope_id,
            "type": kind,
            "payload": payload,
            "accepts_response_payload": kind == "slash_commands" or payload["type"] == "view_submission",
        }
        try:
            async with asyncio.timeout(timeout):
                await random.choice(list(self.open)).send_json(envelope)  # Slack promises no particular one
                return 200, await self._acks[envelope_id]
        except (TimeoutError, ConnectionError):
            return 0, None
        finally:
            del self._acks[envelope_id]

    def drop(self) -> None:
        """Cut every connection without warning."""
        while self.open:
            _, request = self.open.popitem()
            if request.transport:
                request.transport.abort()
        self.world.changed()

    async def refresh(self) -> None:
        """End every connection with a `disconnect` frame, as Slack does every few hours."""
        leaving, self.open = self.open, {}
        for socket in leaving:
            if not socket.closed:
                await socket.send_json({"type": "disconnect", "reason": "refresh_requested"})
                await socket.close()
