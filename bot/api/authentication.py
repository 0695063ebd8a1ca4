"""Checking the API key of a request, before its body is read."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import Depends, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from pydantic import TypeAdapter, ValidationError

from bot.core.context import Core
from bot.core.threads import off_loop, working_for
from bot.domain.people.actor import Actor, Key
from bot.http.bodies import body_within_memory_limit
from bot.http.dependencies import with_origin
from bot.schemas.bodies import parse_body
from bot.usecases import keys


async def authenticate(request: Request, via: str) -> Actor:
    """Return the actor that a request's key stands for, and count the call against that key's rate limit."""
    core: Core = request.app.state.core
    key = await keys.authenticate(core, _secret(request))
    request.app.state.throttle.admit(key)
    working_for.set(key.name)
    return with_origin(core.identities.as_configured(Actor(via, key.person, key)), request)


async def check_key_again(request: Request) -> None:
    """Raise Unauthorized if the request's secret has ended since it arrived, as it may have during a wait.

    Hundreds of waiters can wake at once, so those with the same secret share one check.
    """
    secret = _secret(request)
    running: dict[str, asyncio.Task[Key]] = request.app.state.key_checks
    if secret not in running:
        running[secret] = asyncio.create_task(keys.authenticate(request.app.state.core, secret))
        running[secret].add_done_callback(lambda _: running.pop(secret))
    await asyncio.shield(running[secret])


def _secret(request: Request) -> str:
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    return secret.strip() if scheme.lower() == "bearer" else ""


class KeyedRoute(APIRoute):
    """Checks the key before reading anything, then hands FastAPI a body that we parsed ourselves."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        annotation: Any = self.body_field.field_info.annotation if self.body_field else Any
        model = TypeAdapter(annotation)

        def parse(body: bytes, content_type: str) -> Any:
            """Parse and check a body. FastAPI would do so on the event loop; given a model, it need not."""
            try:
                parsed = parse_body(body, content_type) if body else None
                return parsed if parsed is None else model.validate_python(parsed)
            except ValidationError as invalid:
                errors = invalid.errors(include_url=False, include_input=False)[:5]
                raise RequestValidationError([error | {"loc": ("body", *error["loc"])} for error in errors]) from None

        async def checked(request: Request) -> Response:
            request.state.actor = actor = await authenticate(request, "api")
            if request.method not in ("POST", "PUT"):
                return await handle(request)
            assert actor.key
            async with body_within_memory_limit(request, actor.key.id) as body:
                parsed = await off_loop(len(body), parse, body.strip(), request.headers.get("content-type", ""))
                return await handle(_Parsed(request, body, parsed))

        return checked


class _Parsed(Request):
    """A request whose JSON has already been parsed."""

    def __init__(self, request: Request, body: bytes, parsed: Any) -> None:
        headers = [header for header in request.scope["headers"] if header[0] != b"content-type"]
        request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
        super().__init__(request.scope, request.receive)
        self._body, self._parsed = body, parsed

    async def json(self) -> Any:
        return self._parsed


async def _caller(request: Request) -> Actor:
    actor: Actor = request.state.actor
    return actor


Caller = Annotated[Actor, Depends(_caller)]
