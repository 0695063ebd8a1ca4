"""Every error as application/problem+json."""

from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from bot import answers, validation
from bot.domain import payload
from bot.domain.errors import AlreadyResolved, BadRequest, SaysoError

MEDIA_TYPE = "application/problem+json"
STATUSES = {
    "BAD_REQUEST": 400,
    "UNAUTHORIZED": 401,
    "FORBIDDEN": 403,
    "NOT_FOUND": 404,
    "ALREADY_RESOLVED": 409,
    "CONFLICT": 409,
    "GRANT_UNAVAILABLE": 409,
    "TOO_LARGE": 413,
    "UNAVAILABLE": 503,
}


def install(app: FastAPI) -> None:
    app.exception_handler(SaysoError)(_refused)
    app.exception_handler(RequestValidationError)(_invalid)
    app.exception_handler(HTTPException)(_unrouted)
    app.exception_handler(ClientDisconnect)(_gone)
    app.exception_handler(Exception)(_broken)


def _problem(status: int, code: str, detail: str, headers: Any = None, **more: Any) -> Response:
    body = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "code": code, "detail": detail}
    return Response(payload.dump(body | more), status, headers, MEDIA_TYPE)


async def _refused(request: Request, error: SaysoError) -> Response:
    more: dict[str, Any] = {}
    if isinstance(error, BadRequest):
        more["field"] = error.field
    if isinstance(error, AlreadyResolved):
        more["approval"] = answers.approval(error.approval, request.app.state.core.now(), request.state.actor)
    status = STATUSES[error.code]
    headers = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}.get(status)
    return _problem(status, error.code, str(error), headers, **more)


async def _invalid(request: Request, invalid: RequestValidationError) -> Response:
    found = [validation.explain(error) for error in invalid.errors()[:5]]
    errors = [BadRequest(validation.dotted(path[1:] or path), reason) for path, reason in found]
    return _problem(400, BadRequest.code, "; ".join(map(str, errors)), field=errors[0].field)


async def _unrouted(request: Request, error: HTTPException) -> Response:
    code = "NOT_FOUND" if error.status_code == 404 else "BAD_REQUEST"
    return _problem(error.status_code, code, f"{error.detail}. The routes are listed at /docs.", error.headers)


async def _gone(request: Request, error: ClientDisconnect) -> Response:
    return _problem(400, BadRequest.code, "The connection closed before the body was whole.")


async def _broken(request: Request, error: Exception) -> Response:
    return _problem(500, "INTERNAL", "Sayso failed, and its log says why. Asking again with the same id is safe.")
