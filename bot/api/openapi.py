"""What FastAPI cannot know about our routes, added to /openapi.json: the bearer key, and problem+json errors."""

from typing import Any

from fastapi import FastAPI
from fastapi.routing import APIRoute
from pydantic import TypeAdapter

from bot.api.problems import MEDIA_TYPE
from bot.http.statuses import STATUSES
from bot.schemas import responses

_SCHEMAS = "#/components/schemas/"
_EXAMPLE = {
    "type": "about:blank",
    "title": "Bad Request",
    "status": 400,
    "code": "BAD_REQUEST",
    "detail": "assign_to: role:finanse is not a configured role. Did you mean role:finance?",
    "field": "assign_to",
}


def describe(app: FastAPI) -> dict[str, Any]:
    """Return the OpenAPI document. FastAPI keeps the one that is built here, so that happens once."""
    if app.openapi_schema:
        return app.openapi_schema
    for route in app.routes:
        if isinstance(route, APIRoute):
            route.operation_id = route.name
    document = FastAPI.openapi(app)
    _add_problem_schema(document["components"]["schemas"])
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    problems = _problem_responses()
    for path, methods in document["paths"].items():
        if not path.startswith("/api/"):
            continue
        for operation in methods.values():
            operation["security"] = [{"key": []}]
            operation["responses"].pop("422", None)
            operation["responses"] |= problems
    return document


def _add_problem_schema(schemas: dict[str, Any]) -> None:
    """Put our schema of an error in the place of FastAPI's own."""
    del schemas["HTTPValidationError"]
    del schemas["ValidationError"]
    problem = TypeAdapter(responses.Problem).json_schema(ref_template=_SCHEMAS + "{model}")
    del problem["$defs"]
    problem["examples"] = [_EXAMPLE]
    schemas["Problem"] = problem


def _problem_responses() -> dict[str, Any]:
    """Return a description of each error status, which names the codes that share it."""
    return {
        str(status): {
            "description": " or ".join(code for code in STATUSES if STATUSES[code] == status),
            "content": {MEDIA_TYPE: {"schema": {"$ref": _SCHEMAS + "Problem"}}},
        }
        for status in STATUSES.values()
    }
