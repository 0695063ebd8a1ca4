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
    if app.openapi_schema:
        return app.openapi_schema
    for route in app.routes:
        if isinstance(route, APIRoute):
            route.operation_id = route.name
    document = FastAPI.openapi(app)
    schemas = document["components"]["schemas"]
    for unused in ("HTTPValidationError", "ValidationError"):
        del schemas[unused]
    schemas["Problem"] = TypeAdapter(responses.Problem).json_schema(ref_template=_SCHEMAS + "{model}")
    del schemas["Problem"]["$defs"]
    schemas["Problem"]["examples"] = [_EXAMPLE]
    problems = {
        str(status): {
            "description": " or ".join(code for code in STATUSES if STATUSES[code] == status),
            "content": {MEDIA_TYPE: {"schema": {"$ref": _SCHEMAS + "Problem"}}},
        }
        for status in STATUSES.values()
    }
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for path, methods in document["paths"].items():
        for operation in methods.values() if path.startswith("/api/") else ():
            operation["security"] = [{"key": []}]
            operation["responses"].pop("422", None)
            operation["responses"] |= problems
    return document
