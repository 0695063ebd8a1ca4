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
    form = {"token": token, "csrf": cookies.csrf_token(secret), "nonce": secrets.token_urlsafe(16)}
    response = await page(request, "signin", person=actor.person, form=form)
    cookies.set_cookie(request, response, cookies.SIGNING_IN, secret, signin.SESSION_LASTS)
    return response


@router.post("/signin")
async def sign_in(request: Request, core: TheCore) -> Response:
    form = await cookies.read_form(request, cookies.SIGNING_IN)
    earlier_session = cookies.cookie(request, cookies.SESSION)
    link = form.get("token", "")
    # The cookie outlasts a sign-in, and a link may be in a log. With the page's nonce, those two are not enough.
    token = signin.session_token(link, cookies.cookie(request, cookies.SIGNING_IN) + form.get("nonce", ""))
    try:
        actor = with_origin(await signin.invited(core, link), request)
        await signin.start(core, actor, link, earlier_session, token)
    except signin.SpentLink:
        if not await signin.has_started(core, token):
            raise
    response = RedirectResponse("/queue", 303)
    cookies.set_cookie(request, response, cookies.SESSION, token, signin.SESSION_LASTS)
    return response


@router.post("/signout")
async def sign_out(request: Request, core: TheCore) -> Response:
    """End the session. This needs no look-up, so it works while the platforms are down."""
    response = RedirectResponse("/queue", 303)
    session = cookies.cookie(request, cookies.SESSION)
    if not session:  # the first half of a double click has ended it
        return response
    await cookies.read_form(request, cookies.SESSION)
    await signin.end(core, session)
    cookies.set_cookie(request, response, cookies.SESSION, "", timedelta())
    return response
