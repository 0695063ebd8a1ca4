"""The pages for a workspace's admins: the audit log, its export, and outcomes."""

from datetime import timedelta
from typing import Annotated

from fastapi import Depends, Request, Response

from bot.domain.approvals.votes import Status
from bot.domain.common.errors import BadRequest
from bot.domain.rights import access
from bot.http.audit_download import download
from bot.http.dependencies import TheCore
from bot.schemas import filters, validation
from bot.schemas.paging import offset_of
from bot.usecases import audit, reports
from bot.web.guard import SignedIn, page_router
from bot.web.render import page

router = page_router()
_PAGE_SIZE = 50
_PERIODS = {"7": 7, "30": 30, "90": 90}  # days
_WAIT_LIMITS = [timedelta(minutes=minutes) for minutes in (1, 5, 15, 60, 240, 1440)]  # of the histogram


async def _administered_workspace(core: TheCore, me: SignedIn, workspace: str = "") -> str:
    """Return the name of the workspace to show: the one in the URL, or else the first that the reader administers."""
    name = workspace or next(iter(me.administers), "default")
    access.check_may_audit(core.workspace(name), me.actor)
    return name


AdministeredWorkspace = Annotated[str, Depends(_administered_workspace)]


@router.get("/audit")
async def audit_log(request: Request, core: TheCore, name: AdministeredWorkspace) -> Response:
    try:
        wanted = validation.check(filters.AuditFilter, _filters(request)).search(name, core.identities.people)
    except BadRequest as error:
        return await page(request, "audit", 400, workspace=name, wrong=error)
    offset = offset_of(request.query_params.get("page", ""), _PAGE_SIZE)
    entries = await audit.newest(core.database, wanted, _PAGE_SIZE + 1, offset)
    return await page(
        request,
        "audit",
        workspace=name,
        wrong=None,
        entries=entries[:_PAGE_SIZE],
        views=await audit.views_of(core, name, entries),
        number=offset // _PAGE_SIZE + 1,
        more=len(entries) > _PAGE_SIZE,
    )


@router.get("/audit/export")
async def export(request: Request, core: TheCore, me: SignedIn, name: AdministeredWorkspace) -> Response:
    wanted = validation.check(filters.AuditExport, _filters(request, "format"))
    return await download(core, me.actor, wanted.search(name, core.identities.people), wanted.format)


@router.get("/outcomes")
async def outcomes(request: Request, core: TheCore, name: AdministeredWorkspace, days: str = "") -> Response:
    by_day, waits, median = await reports.outcomes(core, name, _PERIODS.get(days, 30), _WAIT_LIMITS)
    return await page(
        request,
        "outcomes",
        workspace=name,
        periods=_PERIODS.values(),
        by_day=by_day,
        busiest=max(sum(day.values()) for day in by_day.values()),
        totals={status: sum(day[status] for day in by_day.values()) for status in Status},
        limits=_WAIT_LIMITS,
        waits=waits,
        median=median,
    )


def _filters(request: Request, *also: str) -> dict[str, str]:
    """Return the audit filters that are filled in, and the query parameters named in `also`."""
    names = (*filters.AuditFilter.model_fields, *also)
    values = {name: request.query_params.get(name, "").strip() for name in names}
    return {name: value for name, value in values.items() if value}
