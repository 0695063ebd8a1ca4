"""Saying on the web that one is away, or back."""

from collections.abc import Mapping
from dataclasses import replace

from fastapi import Request, Response
from fastapi.responses import RedirectResponse

from bot.core.context import Core
from bot.domain.common.errors import BadRequest, Unavailable
from bot.domain.people.actor import Actor
from bot.http.dependencies import TheCore
from bot.usecases import away, dialogs, people_dialogs
from bot.web import cookies
from bot.web.guard import SignedIn, identify, page_router
from bot.web.render import page
from templates.dialog import Draft
from templates.people_forms import with_texts

router = page_router()


@router.get("/away")
async def show(request: Request, core: TheCore, me: SignedIn) -> Response:
    return await _page(request, core, me.actor, typed={})


@router.post("/away")
async def save(request: Request, core: TheCore) -> Response:
    typed = await cookies.read_form(request, cookies.SESSION)
    actor = (await identify(request, core)).actor
    try:
        if "back" in typed:
            await away.come_back(core, actor, await away.own(core, actor))
        else:
            await people_dialogs.submit_away(core, actor, Draft("away", "", typed=typed))
    except (BadRequest, Unavailable) as refusal:
        return await _page(request, core, actor, typed, dialogs.explain(core, refusal, actor.person))
    return RedirectResponse("/away", 303)


async def _page(request: Request, core: Core, actor: Actor, typed: Mapping[str, str], error: str = "") -> Response:
    absence = await away.absence_of(core, await away.own(core, actor))
    form = await people_dialogs.away_form(core, actor)
    form = replace(form, controls=with_texts(form.controls, typed), message=error)
    return await page(request, "away", 400 if error else 200, form=form, is_away=absence is not None)
