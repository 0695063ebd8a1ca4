"""Search, across the workspaces."""

from dataclasses import replace

from fastapi import Request, Response

from bot.domain import access
from bot.domain.approval import Status
from bot.domain.errors import BadRequest
from bot.http.dependencies import TheCore
from bot.schemas import requests, validation
from bot.schemas.paging import offset_of
from bot.usecases import queues
from bot.web.guard import SignedIn, page_router
from bot.web.render import page
from store import approvals
from store.approvals import Viewer
from store.reports import AnyViewer

router = page_router()
_FILTERS = ("status", "action", "agent", "requester", "run_id", "date_from", "date_to")
_SIZE = 25


@router.get("/search")
async def search(request: Request, core: TheCore, me: SignedIn, q: str = "") -> Response:
    query = request.query_params
    try:
        filters = validation.check(requests.ApprovalFilter, {n: query[n] for n in _FILTERS if query.get(n, "").strip()})
    except BadRequest as wrong:
        return await page(request, "search", 400, statuses=Status, wrong=wrong)
    offset = offset_of(query.get("page", ""), _SIZE)
    wanted = replace(filters.search(), words=q[:300].replace("\0", " "), limit=_SIZE, offset=offset)
    placed = (await queues.reader(core, me.actor)).placed
    viewers = [
        Viewer(name, standing=access.audience_names(core.workspace(name), actor)) for name, actor in placed.items()
    ]
    found, total = await core.database.read(lambda db: approvals.search(db, AnyViewer(viewers=viewers), wanted))
    return await page(
        request,
        "search",
        statuses=Status,
        wrong=None,
        found=found,
        total=total,
        number=offset // _SIZE + 1,
        more=offset + _SIZE < total,
        unsure=any(actor.unsure for actor in placed.values()),
    )
