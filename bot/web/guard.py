"""What every page has in common: who is reading it, its headers, and errors that are pages too."""

import logging
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.routing import APIRoute
from starlette.requests import ClientDisconnect

from bot.core.threads import FOR_PAGES, reserved_threads
from bot.domain.common.errors import SaysoError
from bot.domain.people.actor import Actor
from bot.domain.rights import reviewers
from bot.http.dependencies import TheCore, with_origin
from bot.http.statuses import STATUSES
from bot.usecases import rights, signin
from bot.web import cookies
from bot.web.render import page

log = logging.getLogger(__name__)

HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    # Never the path, which may hold a token. Under `no-referrer`, browsers would send our own forms with no Origin.
    "Referrer-Policy": "strict-origin",
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Opener-Policy": "same-origin",
}


@dataclass(frozen=True)
class Me:
    """The person who is signed in."""

    actor: Actor
    csrf: str
    administers: list[str]  # the names of workspaces


async def identify(request: Request, core: TheCore) -> Me:
    """Return who is signed in, and keep that for the page's header. Raises `Unauthorized` if nobody is."""
    token = cookies.cookie(request, cookies.SESSION)
    actor = with_origin(await signin.resume(core, token), request)
    actor = await rights.as_admin(core, actor, core.workspaces.values())
    administers = [name for name, workspace in core.workspaces.items() if reviewers.acts_as_admin(workspace, actor)]
    me = Me(actor, cookies.csrf_token(token), administers)
    request.state.me = me
    return me


SignedIn = Annotated[Me, Depends(identify)]


async def error_page(request: Request, kind: str, status: int, detail: str = "") -> Response:
    """Return the page for an error. `kind` chooses its wording in templates/web/error.html."""
    typed = getattr(request.state, "typed", None)
    response = await page(request, "error", status, kind=kind, detail=detail, typed=typed)
    response.headers.update(HEADERS)
    return response


class _PageRoute(APIRoute):
    """A route that uses the pages' threads, sends the security headers, and answers errors with a page."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            reserved_threads.set(FOR_PAGES)
            try:
                response = await handle(request)
            except SaysoError as refusal:
                return await error_page(request, type(refusal).__name__, STATUSES[refusal.code], str(refusal))
            except ClientDisconnect:
                raise
            except Exception:
                log.exception("could not answer %s %s", request.method, self.path)
                return await error_page(request, "Broken", 500)
            for name, value in HEADERS.items():
                response.headers.setdefault(name, value)
            return response

        return guarded


def page_router() -> APIRouter:
    return APIRouter(route_class=_PageRoute, include_in_schema=False)
