"""Checking the API key of a request, before its body is read."""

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
    key = await check_key(request)
    request.app.state.throttle.admit(key)
    working_for.set(key.name)
    return with_origin(core.identities.as_configured(Actor(via, key.person, key)), request)


async def check_key(request: Request) -> Key:
    """Return a request's key, or raise Unauthorized. Call it again after a wait, in which the secret may have ended."""
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    return await keys.authenticate(request.app.state.core, secret.strip() if scheme.lower() == "bearer" else "")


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
