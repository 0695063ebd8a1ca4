"""The queue."""

from contextlib import suppress

from fastapi import Request, Response
from fastapi.responses import RedirectResponse

from bot.core.views import brief_view_of
from bot.domain.approvals.approval import Approval
from bot.domain.common.errors import NotFound
from bot.domain.lifecycle.allowed import AllowedActions, allowed_actions
from bot.domain.rights.audience import Section
from bot.http.dependencies import TheCore
from bot.usecases import queues
from bot.web.allowed_actions import page_form
from bot.web.content import glance
from bot.web.guard import SignedIn, page_router
from bot.web.render import page

router = page_router()
_PAGE_SIZES = {Section.WAITING: 10, Section.MINE: 5, Section.OTHERS: 5, Section.RECENT: 5}


@router.get("/")
async def home() -> Response:
    return RedirectResponse("/queue", 303)


@router.get("/queue")
async def queue(request: Request, core: TheCore, me: SignedIn, done: str = "") -> Response:
    reader = await queues.reader(core, me.actor)
    pages = [(name, request.query_params.get(name, ""), size) for name, size in _PAGE_SIZES.items()]
    waiting, *others = await reader.pages(pages)
    # The URL only names the approval that was just acted on. What the page says about it comes from the store.
    acted_on = None
    if done:
        with suppress(NotFound):
            approval, _ = await queues.find(core, me.actor, done)
            acted_on = await brief_view_of(core, approval)

    def actions_on(approval: Approval) -> AllowedActions:
        workspace = approval.workspace
        return allowed_actions(core.workspace(workspace), approval, reader.actor_by_workspace[workspace], core.now())

    return await page(
        request,
        "queue",
        waiting=waiting,
        others=others,
        acted_on=acted_on,
        lookup_failed=reader.lookup_failed,
        # The template calls these three, so that they run off the event loop.
        glance=glance,
        page_form=page_form,
        allowed_actions=actions_on,
    )
