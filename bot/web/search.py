"""Search, across the workspaces."""

from dataclasses import replace

from fastapi import Request, Response

from bot.domain.approvals.votes import Status
from bot.domain.common.errors import BadRequest
from bot.http.dependencies import TheCore
from bot.schemas import filters, validation
from bot.schemas.paging import offset_of
from bot.usecases import queues
from bot.web.guard import SignedIn, page_router
from bot.web.render import page

router = page_router()
_FILTERS = ("status", "action", "agent", "requester", "run_id", "date_from", "date_to")
_PAGE_SIZE = 25


@router.get("/search")
async def search(request: Request, core: TheCore, me: SignedIn, q: str = "") -> Response:
    query = request.query_params
    filled_in = {name: query[name] for name in _FILTERS if query.get(name, "").strip()}
    try:
        checked = validation.check(filters.ApprovalFilter, filled_in)
    except BadRequest as error:
        return await page(request, "search", 400, statuses=Status, wrong=error)
    offset = offset_of(query.get("page", ""), _PAGE_SIZE)
    words = q[:300].replace("\0", " ").replace("\u200b", "")  # a long id that is copied from Teams has those
    wanted = replace(checked.search(), words=words)
    reader = await queues.reader(core, me.actor)
    found, more = await reader.search(wanted, offset, _PAGE_SIZE)
    return await page(
        request,
        "search",
        statuses=Status,
        wrong=None,
        found=found,
        number=offset // _PAGE_SIZE + 1,
        more=more,
        lookup_failed=reader.lookup_failed,
    )
