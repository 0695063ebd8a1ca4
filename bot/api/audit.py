"""The routes under /api/v1/audit."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import StreamingResponse

from bot import audit, inputs, shapes
from bot.api.reading import Caller, KeyedRoute, TheCore, json_response
from bot.core import Core
from bot.domain import access
from bot.domain.access import Actor
from store import audit as log
from store.audit import AuditSearch

router = APIRouter(prefix="/api/v1/audit", tags=["audit"], route_class=KeyedRoute)


@router.get("", response_model=shapes.AuditEntries)
async def list_audit(core: TheCore, actor: Caller, wanted: Annotated[inputs.AuditPage, Query()]) -> Response:
    """Newest first."""
    search = _search(core, actor, wanted)
    entries, total = await core.database.read(
        lambda db: (log.newest(db, search, wanted.limit, wanted.offset), log.count(db, search))
    )
    return json_response({"entries": entries, "total": total, "limit": wanted.limit, "offset": wanted.offset})


@router.get(
    "/export", response_class=Response, responses={200: {"content": {"text/csv": {}, "application/x-ndjson": {}}}}
)
async def export_audit(core: TheCore, actor: Caller, wanted: Annotated[inputs.AuditExport, Query()]) -> Response:
    """Oldest first, streamed."""
    return download(core, _search(core, actor, wanted), wanted.format)


def download(core: Core, search: AuditSearch, form: audit.Format) -> Response:
    attachment = {"Content-Disposition": f'attachment; filename="sayso-audit.{form}"'}
    return StreamingResponse(audit.export(core.database, search, form), 200, attachment, audit.MEDIA_TYPES[form])


def _search(core: Core, actor: Actor, wanted: inputs.AuditFilter) -> AuditSearch:
    assert actor.key
    access.check_may_audit(core.workspace(actor.key.workspace), actor)
    return wanted.search(actor.key.workspace)
