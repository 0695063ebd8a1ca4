"""Reading a request: who sent it, and a body within the limits."""

from collections.abc import Callable, Coroutine
from dataclasses import replace
from typing import Annotated, Any

from fastapi import Depends, Request, Response
from fastapi.routing import APIRoute

from bot import keys
from bot.core import Core
from bot.domain import payload
from bot.domain.access import Actor
from bot.domain.errors import TooLarge
from bot.inputs import parse_json

MAX_BODY = 1 << 20


async def read_body(request: Request) -> bytes:
    """Stops reading at the limit, whatever length was declared."""
    too_large = TooLarge("The body is over 1 MiB. Send less: a summary of the payload, and a reference to the rest.")
    if int(request.headers.get("content-length", 0)) > MAX_BODY:
        raise too_large
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_BODY:
            raise too_large
    return bytes(body)


def as_seen(actor: Actor, request: Request) -> Actor:
    """With the address and user agent that the audit log records."""
    ip = request.client.host if request.client else None
    return replace(actor, ip=ip, user_agent=request.headers.get("user-agent", "")[:300] or None)


async def authenticate(request: Request, via: str) -> Actor:
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    key = await keys.authenticate(request.app.state.core, secret.strip() if scheme.lower() == "bearer" else "")
    request.app.state.throttle.admit(key)
    return as_seen(Actor(via, key.person, key), request)


class KeyedRoute(APIRoute):
    """Checks the key before reading anything, then hands FastAPI a body that we parsed ourselves."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def checked(request: Request) -> Response:
            request.state.actor = await authenticate(request, "api")
            body = (await read_body(request)).strip() if request.method == "POST" else b""
            return await handle(_Parsed(request, body))

        return checked


class _Parsed(Request):
    def __init__(self, request: Request, body: bytes) -> None:
        # Whatever type was declared: `curl -d` calls JSON a form.
        headers = [header for header in request.scope["headers"] if header[0] != b"content-type"]
        request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
        super().__init__(request.scope, request.receive)
        self._body = body
        self._parsed = parse_json(body) if body else None

    async def json(self) -> Any:
        return self._parsed


async def _core(request: Request) -> Core:
    core: Core = request.app.state.core
    return core


async def _caller(request: Request) -> Actor:
    actor: Actor = request.state.actor
    return actor


TheCore = Annotated[Core, Depends(_core)]
Caller = Annotated[Actor, Depends(_caller)]


def json_response(value: Any, status: int = 200) -> Response:
    return Response(payload.dump(value), status, media_type="application/json")
