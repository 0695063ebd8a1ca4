"""The cookies, and the proof that a POST came from one of our own pages."""

import hmac
from datetime import timedelta
from urllib.parse import parse_qsl

from fastapi import Request, Response

from bot.domain.common.errors import Forbidden
from bot.domain.common.urls import split_url
from bot.http.bodies import read_body
from templates import pickers

# The names of the cookies.
SESSION = "sayso_session"
SIGNING_IN = "sayso_signin"  # gives the sign-in form a CSRF token before there is a session


class Forged(Forbidden):
    """A form did not come from one of our pages, or was drawn for an earlier session."""


def cookie(request: Request, name: str) -> str:
    return request.cookies.get(_full_name(request, name), "")


def set_cookie(request: Request, response: Response, name: str, value: str, lasts: timedelta) -> None:
    # Lax, because people arrive by links in chat. No GET changes anything.
    age = int(lasts.total_seconds())
    response.set_cookie(_full_name(request, name), value, age, secure=_is_https(request), httponly=True, samesite="lax")


def csrf_token(secret: str) -> str:
    """Return the token that our forms carry.

    It is derived from a cookie that scripts cannot read, so every replica can check it and nothing is stored.
    """
    return hmac.new(secret.encode(errors="replace"), b"csrf", "sha256").hexdigest()


async def read_form(request: Request, cookie_name: str) -> dict[str, str]:
    """Return a posted form, once its origin and its CSRF token have been checked. Pages read bodies in no other way."""
    try:
        origin = split_url(request.headers.get("origin", ""))[0]
        our_origin = split_url(request.app.state.core.public_url or "")[0]
        if origin != our_origin:
            raise Forged
        body = await read_body(request)
        pairs = parse_qsl(body.decode(errors="replace"), keep_blank_values=True, max_num_fields=400)
    except ValueError:
        raise Forged from None
    form: dict[str, str] = {}
    for name, text in pairs:
        if form.get(name):  # several boxes were ticked
            form[name] += f",{text}"
        else:
            form[name] = text
    request.state.typed = form.get("note")  # whatever goes wrong from here on, the error page gives the note back
    secret = cookie(request, cookie_name)
    if not secret or not hmac.compare_digest(form.get("csrf", "").encode(), csrf_token(secret).encode()):
        raise Forged
    return _with_times_in_utc(form)


def _with_times_in_utc(form: dict[str, str]) -> dict[str, str]:
    """Turn what each time picker holds into its control's text. `NAME@` has its zone, and what it was drawn with."""
    for name in [name.removesuffix("@") for name in form if name.endswith("@")]:
        zone, _, drawn_with = form.pop(f"{name}@").partition(" ")
        day, _, time = form.get(name, "").partition("T")
        form[name] = pickers.from_local_parts(day, time, pickers.zone_named(zone), drawn_with)
    return form


def _is_https(request: Request) -> bool:
    return (request.app.state.core.public_url or "").lower().startswith("https:")


def _full_name(request: Request, name: str) -> str:
    return f"__Host-{name}" if _is_https(request) else name  # a sibling domain cannot set one with this prefix
