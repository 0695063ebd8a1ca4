"""The cookies, and the proof that a POST came from one of our own pages."""

import hmac
from datetime import timedelta
from urllib.parse import parse_qsl

from fastapi import Request, Response

from bot.domain.common.errors import Forbidden
from bot.domain.common.urls import split_url
from bot.http.bodies import read_body

SESSION, SIGNING_IN = "sayso_session", "sayso_signin"


class Forged(Forbidden):
    """Or merely stale: a form that was drawn for an earlier session."""


def cookie(request: Request, name: str) -> str:
    return request.cookies.get(_full_name(request, name), "")


def set_cookie(request: Request, response: Response, name: str, value: str, lasts: timedelta) -> None:
    # Lax, because people arrive by links in chat. No GET changes anything.
    age = int(lasts.total_seconds())
    response.set_cookie(_full_name(request, name), value, age, secure=_secure(request), httponly=True, samesite="lax")


def csrf_token(secret: str) -> str:
    """Derived from a cookie that scripts cannot read, so every replica can check it and nothing is stored."""
    return hmac.new(secret.encode(errors="replace"), b"csrf", "sha256").hexdigest()


async def read_form(request: Request, cookie_name: str) -> dict[str, str]:
    """The only way in which a page reads a body."""
    try:
        if split_url(request.headers.get("origin", ""))[0] != split_url(request.app.state.core.public_url or "")[0]:
            raise Forged
        pairs = parse_qsl((await read_body(request)).decode(errors="replace"), True, max_num_fields=400)
    except ValueError:
        raise Forged from None
    form: dict[str, str] = {}
    for name, text in pairs:
        form[name] = f"{form[name]},{text}" if form.get(name) else text  # several boxes were ticked
    request.state.typed = form.get("note")  # whatever goes wrong from here on, the page gives it back
    secret = cookie(request, cookie_name)
    if not secret or not hmac.compare_digest(form.get("csrf", "").encode(), csrf_token(secret).encode()):
        raise Forged
    return form


def _secure(request: Request) -> bool:
    return (request.app.state.core.public_url or "").lower().startswith("https:")


def _full_name(request: Request, name: str) -> str:
    return f"__Host-{name}" if _secure(request) else name  # a sibling domain cannot set one with this prefix
