"""The routes under /api/v1/audit."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from bot.api.authentication import Caller, KeyedRoute
from bot.core.context import Core
from bot.domain.approvals.searches import AuditSearch
from bot.domain.people.actor import Actor
from bot.domain.rights import access
from bot.http.audit_download import download
from bot.http.dependencies import TheCore
from bot.http.json_responses import json_response
from bot.schemas import filters, responses
from bot.usecases import audit, rights

router = APIRouter(prefix="/api/v1/audit", tags=["audit"], route_class=KeyedRoute)


@router.get("", response_model=responses.AuditEntries)
async def list_audit(core: TheCore, actor: Caller, wanted: Annotated[filters.AuditPage, Query()]) -> Response:
    """Newest first."""
    search = await _authorised_search(core, actor, wanted)
    entries = await audit.newest(core.database, search, wanted.limit, wanted.offset)
    total = await audit.count(core.database, search)
    return json_response({"entries": entries, "total": total, "limit": wanted.limit, "offset": wanted.offset})


@router.get(
    "/export", response_class=Response, responses={200: {"content": {"text/csv": {}, "application/x-ndjson": {}}}}
)
async def export_audit(core: TheCore, actor: Caller, wanted: Annotated[filters.AuditExport, Query()]) -> Response:
    """Oldest first, streamed."""
    return await download(core, actor, await _authorised_search(core, actor, wanted), wanted.format)


async def _authorised_search(core: Core, actor: Actor, wanted: filters.AuditFilter) -> AuditSearch:
    """Return the search, limited to the key's workspace. Raises `Forbidden` unless the key may read the audit log."""
    assert actor.key
    workspace = core.workspace(actor.key.workspace)
    access.check_may_audit(workspace, await rights.as_admin(core, actor, [workspace]))
    return wanted.search(actor.key.workspace, core.identities.people)
