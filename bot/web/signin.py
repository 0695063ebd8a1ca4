"""Signing in and out."""

import secrets
from datetime import timedelta

from fastapi import Request, Response
from fastapi.responses import RedirectResponse

from bot.http.dependencies import TheCore, with_origin
from bot.usecases import signin
from bot.web import forms
from bot.web.guard import page_router
from bot.web.render import page

router = page_router()


@router.get("/signin")
async def offer(request: Request, core: TheCore, token: str = "") -> Response:
    """Show only a button, so that a link preview cannot use the link up."""
    actor = await signin.invited(core, token)
    secret = forms.cookie(request, forms.SIGNING_IN) or secrets.token_urlsafe(32)
    response = await page(request, "signin", person=actor.person, token=token, csrf=forms.csrf_token(secret))
    forms.set_cookie(request, response, forms.SIGNING_IN, secret, signin.SESSION_LASTS)
    return response


@router.post("/signin")
async def sign_in(request: Request, core: TheCore) -> Response:
    form = await forms.read_form(request, forms.SIGNING_IN)
    earlier_session = forms.cookie(request, forms.SESSION)
    link = form.get("token", "")
    actor = with_origin(await signin.invited(core, link), request)
    token = await signin.start(core, actor, link, earlier_session)
    response = RedirectResponse("/queue", 303)
    forms.set_cookie(request, response, forms.SESSION, token, signin.SESSION_LASTS)
    return response


@router.post("/signout")
async def sign_out(request: Request, core: TheCore) -> Response:
    """End the session. This needs no look-up, so it works while the platforms are down."""
    await forms.read_form(request, forms.SESSION)
    await signin.end(core, forms.cookie(request, forms.SESSION))
    response = RedirectResponse("/queue", 303)
    forms.set_cookie(request, response, forms.SESSION, "", timedelta())
    return response
