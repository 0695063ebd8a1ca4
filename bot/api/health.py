"""Whether the process lives, and whether it can do its job."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse

from bot.http.dependencies import TheCore
from bot.http.json_responses import json_response
from bot.usecases import reports

router = APIRouter(tags=["operations"])


@router.get("/healthz")
async def live() -> dict[str, str]:
    return {"status": "ok"}


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(core: TheCore) -> Response:
    """In Prometheus's text format."""
    metrics = await core.metrics.scrape(core.database, core.now(), len(core.memberships.failing))
    return PlainTextResponse(metrics, media_type="text/plain; version=0.0.4")


@router.get("/readyz", responses={503: {"description": "Not ready"}})
async def ready(core: TheCore, request: Request) -> Response:
    """503 while the database is down, read-only or full, or Socket Mode is down. Trouble with a runtime or a stored
    approval is shown, and leaves the rest ready."""
    database_problem, refusing = await reports.health(core)
    checks = {"database": not database_problem}
    for name, check in request.app.state.checks.items():
        checks[name] = check()
    is_ready = all(checks.values())
    body: dict[str, object] = {"status": "ok" if is_ready else "unavailable"}
    body |= {name: "ok" if is_up else "down" for name, is_up in checks.items()}
    if database_problem:
        body["database_problem"] = database_problem
    if core.database.unreadable:
        body["unreadable_approvals"] = len(core.database.unreadable)
    if core.runtimes and not database_problem:
        body["runtimes"] = {name: "credential refused" if name in refusing else "ok" for name in core.runtimes}
    return json_response(body, 200 if is_ready else 503)
