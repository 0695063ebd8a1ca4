"""Checking the API key of a request, before its body is read."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import Depends, Request, Response
from fastapi.routing import APIRoute

from bot.core.context import Core
from bot.domain.access import Actor
from bot.http.bodies import read_body
from bot.http.dependencies import with_origin
from bot.schemas.bodies import parse_body
from bot.usecases import keys


async def authenticate(request: Request, via: str) -> Actor:
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    core: Core = request.app.state.core
    key = await keys.authenticate(core, secret.strip() if scheme.lower() == "bearer" else "")
    request.app.state.throttle.admit(key)
    return with_origin(core.identities.as_configured(Actor(via, key.person, key)), request)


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
        self._parsed = parse_body(body, request.headers.get("content-type", "")) if body else None
        headers = [header for header in request.scope["headers"] if header[0] != b"content-type"]
        request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
        super().__init__(request.scope, request.receive)
        self._body = body

    async def json(self) -> Any:
        return self._parsed


async def _caller(request: Request) -> Actor:
    actor: Actor = request.state.actor
    return actor


Caller = Annotated[Actor, Depends(_caller)]
