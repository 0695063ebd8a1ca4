"""Signing in and out."""

import secrets
from datetime import timedelta

from fastapi import Request, Response
from fastapi.responses import RedirectResponse

from bot.http.dependencies import TheCore, with_origin
from bot.usecases import signin
from bot.web import cookies
from bot.web.guard import page_router
from bot.web.render import page

router = page_router()


@router.get("/signin")
async def offer(request: Request, core: TheCore, token: str = "") -> Response:
    """Show only a button, so that a link preview cannot use the link up."""
    actor = await signin.invited(core, token)
    secret = cookies.cookie(request, cookies.SIGNING_IN) or secrets.token_urlsafe(32)
    response = await page(request, "signin", person=actor.person, token=token, csrf=cookies.csrf_token(secret))
    cookies.set_cookie(request, response, cookies.SIGNING_IN, secret, signin.SESSION_LASTS)
    return response


@router.post("/signin")
async def sign_in(request: Request, core: TheCore) -> Response:
    form = await cookies.read_form(request, cookies.SIGNING_IN)
    earlier_session = cookies.cookie(request, cookies.SESSION)
    link = form.get("token", "")
    actor = with_origin(await signin.invited(core, link), request)
    token = await signin.start(core, actor, link, earlier_session)
    response = RedirectResponse("/queue", 303)
    cookies.set_cookie(request, response, cookies.SESSION, token, signin.SESSION_LASTS)
    return response


@router.post("/signout")
async def sign_out(request: Request, core: TheCore) -> Response:
    """End the session. This needs no look-up, so it works while the platforms are down."""
    await cookies.read_form(request, cookies.SESSION)
    await signin.end(core, cookies.cookie(request, cookies.SESSION))
    response = RedirectResponse("/queue", 303)
    cookies.set_cookie(request, response, cookies.SESSION, "", timedelta())
    return response
