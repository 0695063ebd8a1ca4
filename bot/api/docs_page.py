"""/docs: Swagger UI from our own files. It shares an origin with reviewers' sessions, so no CDN may supply it."""

from importlib.resources import files

from fastapi import APIRouter, Response
from fastapi.responses import FileResponse, HTMLResponse

from bot.domain.common.errors import NotFound

router = APIRouter(prefix="/docs", include_in_schema=False)

_CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "connect-src 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Sayso API</title>
<link rel="icon" href="data:,"><link rel="stylesheet" href="/docs/swagger-ui.css">
<div id="api"></div>
<script src="/docs/swagger-ui-bundle.js"></script><script src="/docs/start.js"></script>
"""
_START_SCRIPT = 'SwaggerUIBundle({url: "/openapi.json", dom_id: "#api", deepLinking: true, validatorUrl: null});'


@router.get("")
async def page() -> Response:
    return HTMLResponse(_PAGE, headers={"Content-Security-Policy": _CONTENT_SECURITY_POLICY})


@router.get("/{name}")
async def asset(name: str) -> Response:
    if name == "start.js":
        return Response(_START_SCRIPT, media_type="text/javascript")
    if name not in ("swagger-ui-bundle.js", "swagger-ui.css"):
        raise NotFound("There is no such file. The routes are listed at /docs.")
    return FileResponse(str(files("fastapi_swagger.resources") / name), headers={"Cache-Control": "max-age=86400"})
