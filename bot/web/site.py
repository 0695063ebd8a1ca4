"""Puts the pages on the application."""

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException

from bot.domain.common.errors import NotFound
from bot.web import admin, approval, ask, away, queue, search, signin
from bot.web.guard import error_page, page_router
from bot.web.render import ASSETS

_assets = page_router()


@_assets.get("/static/{name}")
async def asset(name: str) -> Response:
    if name not in ASSETS:
        raise NotFound
    media_type = "text/css" if name.endswith(".css") else "text/javascript"
    # Caching is safe, since pages ask for these files by a hash of their content.
    return Response(ASSETS[name], headers={"Cache-Control": "max-age=86400"}, media_type=media_type)


def add_pages(app: FastAPI) -> None:
    """Add the pages' routes, and answer a browser's request for an unknown address with a page."""
    pages = (signin, queue, approval, ask, away, search, admin)
    for router in (*(module.router for module in pages), _assets):
        app.router.routes += router.routes
    as_problem = app.exception_handlers[HTTPException]

    @app.exception_handler(HTTPException)
    async def on_no_route(request: Request, error: HTTPException) -> Response:
        if "text/html" in request.headers.get("accept", "") and not request.url.path.startswith("/api/"):
            return await error_page(request, "NotFound", error.status_code)
        return await as_problem(request, error)  # type: ignore[no-any-return, misc]
