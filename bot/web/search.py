"""Search, across the workspaces."""

from dataclasses import replace

from fastapi import Request, Response
from sqlalchemy import Connection

from bot.domain.approvals.approval import Approval, Status
from bot.domain.common.errors import BadRequest
from bot.domain.people.assignees import Workspace
from bot.domain.rights import access
from bot.domain.rights.access import Actor
from bot.http.dependencies import TheCore
from bot.schemas import filters, validation
from bot.schemas.paging import offset_of
from bot.usecases import queues
from bot.web.guard import SignedIn, page_router
from bot.web.render import page
from store import approvals, lists
from store.lists import Viewer

router = page_router()
_FILTERS = ("status", "action", "agent", "requester", "run_id", "date_from", "date_to")
_SIZE = 25


@router.get("/search")
async def search(request: Request, core: TheCore, me: SignedIn, q: str = "") -> Response:
    query = request.query_params
    try:
        asked = validation.check(filters.ApprovalFilter, {n: query[n] for n in _FILTERS if query.get(n, "").strip()})
    except BadRequest as wrong:
        return await page(request, "search", 400, statuses=Status, wrong=wrong)
    offset = offset_of(query.get("page", ""), _SIZE)
    wanted = replace(asked.search(), words=q[:300].replace("\0", " "), limit=offset + _SIZE + 1)
    placed = (await queues.reader(core, me.actor)).placed
    viewers = [_viewer(core.workspace(name), actor) for name, actor in placed.items()]

    def query_all(db: Connection) -> tuple[list[Approval], bool]:
        places = sorted((place for each in viewers for place in lists.approvals_page(db, each, wanted)), reverse=True)
        found = approvals.get_many(db, uids := [place.key for place in places[offset : offset + _SIZE]])
        return [found[uid] for uid in uids if uid in found], len(places) > offset + _SIZE

    found, more = await core.database.scan(query_all)
    return await page(
        request,
        "search",
        statuses=Status,
        wrong=None,
        found=found,
        number=offset // _SIZE + 1,
        more=more,
        unsure=any(actor.unsure for actor in placed.values()),
    )


def _viewer(workspace: Workspace, actor: Actor) -> Viewer:
    standing = None if access.oversees(workspace, actor) else access.audience_names(workspace, actor)
    return Viewer(workspace.name, standing=standing)
