"""Every error as application/problem+json."""

from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from bot.domain.approvals.approval import AlreadyResolved
from bot.domain.common import payload
from bot.domain.common.errors import BadRequest, RateLimited, SaysoError, TooSlow, Unavailable
from bot.domain.people.actor import Actor
from bot.http.statuses import STATUSES
from bot.schemas import responses, serializers, validation

MEDIA_TYPE = "application/problem+json"


def install(app: FastAPI) -> None:
    app.exception_handler(SaysoError)(_on_refusal)
    app.exception_handler(RequestValidationError)(_on_invalid_request)
    app.exception_handler(HTTPException)(_on_no_route)
    app.exception_handler(ClientDisconnect)(_on_disconnect)
    app.exception_handler(Exception)(_on_crash)


def as_problem(error: SaysoError, site: serializers.Site, reader: Actor | None) -> responses.Problem:
    problem = _problem(STATUSES[error.code], error.code, str(error))
    if isinstance(error, BadRequest):
        problem["field"] = error.field
    if isinstance(error, AlreadyResolved):
        problem["approval"] = serializers.approval(error.approval, site, reader)
    return problem


def _problem(status: int, code: str, detail: str) -> responses.Problem:
    return {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "code": code, "detail": detail}


def _respond(request: Request, problem: responses.Problem, headers: Mapping[str, str] | None = None) -> Response:
    if problem["status"] != 500:  # a crash is logged elsewhere, with its traceback
        request.app.state.refusal_log.add(request, problem)
    return Response(payload.dump(problem), problem["status"], headers, MEDIA_TYPE)


async def _on_refusal(request: Request, error: SaysoError) -> Response:
    problem = as_problem(error, request.app.state.core, getattr(request.state, "actor", None))
    if isinstance(error, Unavailable | RateLimited):
        return _respond(request, problem, {"Retry-After": str(error.retry_after)})
    if isinstance(error, TooSlow):
        return _respond(request, problem, {"Connection": "close"})
    if problem["status"] == 401:
        return _respond(request, problem, {"WWW-Authenticate": "Bearer"})
    return _respond(request, problem)


async def _on_invalid_request(request: Request, invalid: RequestValidationError) -> Response:
    found = [validation.explain(error) for error in invalid.errors()[:5]]
    # A path starts with the part of the request, such as `body`. That is left out, unless it is all there is.
    errors = [BadRequest(validation.dotted(path[1:] or path), reason) for path, reason in found]
    problem = _problem(400, BadRequest.code, "; ".join(map(str, errors)))
    problem["field"] = errors[0].field
    return _respond(request, problem)


async def _on_no_route(request: Request, error: HTTPException) -> Response:
    code = "NOT_FOUND" if error.status_code == 404 else "BAD_REQUEST"
    problem = _problem(error.status_code, code, f"{error.detail}. The routes are listed at /docs.")
    return _respond(request, problem, error.headers)


async def _on_disconnect(request: Request, error: ClientDisconnect) -> Response:
    return _respond(request, _problem(400, BadRequest.code, "The connection closed before the body was whole."))


async def _on_crash(request: Request, error: Exception) -> Response:
    problem = _problem(500, "INTERNAL", "Sayso failed, and its log says why. Asking again with the same id is safe.")
    return _respond(request, problem)
