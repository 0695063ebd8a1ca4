"""Checking the API key of a request, before its body is read."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import Depends, Request, Response
from fastapi.routing import APIRoute

from bot.domain.access import Actor
from bot.http.bodies import read_body
from bot.http.dependencies import with_origin
from bot.schemas.requests import parse_json
from bot.usecases import keys


async def authenticate(request: Request, via: str) -> Actor:
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    key = await keys.authenticate(request.app.state.core, secret.strip() if scheme.lower() == "bearer" else "")
    request.app.state.throttle.admit(key)
    return with_origin(Actor(via, key.person, key), request)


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


async def _caller(request: Request) -> Actor:
    actor: Actor = request.state.actor
    return actor


Caller = Annotated[Actor, Depends(_caller)]
