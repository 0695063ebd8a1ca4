"""Turns a template into a response."""

import asyncio
import hashlib
from contextvars import ContextVar
from datetime import UTC, datetime, tzinfo
from importlib.resources import files
from urllib.parse import urlencode

import jinja2
from fastapi import Request, Response
from fastapi.responses import HTMLResponse
from markupsafe import Markup, escape

from bot.core.threads import FOR_PAGES
from bot.domain.common.durations import format_duration
from bot.domain.common.texts import cut, visible
from bot.domain.deliveries.delivery import without_quote
from bot.domain.masking.masks import MASK
from templates import card, pickers
from templates.caller_controls import slot_of, typed_by_slot
from templates.dialog import ControlKind
from templates.fields import Style
from templates.words import say

ASSETS = {name: files("templates").joinpath("web", name).read_bytes() for name in ("site.css", "site.js")}


# Macros that a page imports do not see its variables, so the zone for their pickers is set beside the rendering.
_readers_zone: ContextVar[tzinfo] = ContextVar("readers_zone")


def _spell_out_invisible(value: object) -> object:
    """Spell out the invisible characters in a text. Jinja applies this to all that is printed, so none is missed."""
    if isinstance(value, str) and not isinstance(value, Markup):
        return visible(value)
    return value


def _multiline(text: str) -> Markup:
    """Escape a text and spell out its invisible characters, but keep its line breaks."""
    return escape(visible(text, multiline=True))


def _in_utc(moment: datetime | str) -> datetime:
    if isinstance(moment, str):
        moment = datetime.fromisoformat(moment)
    return moment.astimezone(UTC)


_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.PackageLoader("templates", "web"),
    autoescape=True,
    finalize=_spell_out_invisible,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_ENVIRONMENT.globals.update(
    say=say,
    card=card,
    pickers=pickers,
    readers_zone=_readers_zone.get,
    slot_of=slot_of,
    typed_by_slot=typed_by_slot,
    ControlKind=ControlKind,
    Style=Style,
    MASK=MASK,
    without_quote=without_quote,
    assets_version=hashlib.sha256(b"".join(ASSETS.values())).hexdigest()[:12],
)
_ENVIRONMENT.filters.update(cut=cut, duration=format_duration, lines=_multiline, utc=_in_utc)


async def page(request: Request, template: str, status: int = 200, /, **values: object) -> Response:
    """Render a template of templates/web/. That is done off the event loop, since one payload may be a mebibyte."""
    query = dict(request.query_params)

    def link(**changes: object) -> str:
        """Return this page's query string with these parameters changed. Empty ones are left out."""
        return "?" + urlencode({name: value for name, value in (query | changes).items() if value})

    values |= {
        "me": getattr(request.state, "me", None),
        "query": query,
        "link": link,
    }

    def render() -> str:
        _readers_zone.set(pickers.zone_named(request.cookies.get("sayso_zone")))  # site.js sets that cookie
        return _ENVIRONMENT.get_template(f"{template}.html").render(values)

    return HTMLResponse(await asyncio.get_running_loop().run_in_executor(FOR_PAGES, render), status)
