"""Whether the process lives, and whether it can do its job."""

import asyncio

from fastapi import APIRouter, Request, Response
from sqlalchemy import select

from bot.api.reading import TheCore, json_response
from bot.domain.errors import Unavailable

router = APIRouter(tags=["operations"])


@router.get("/healthz")
async def live() -> dict[str, str]:
    return {"status": "ok"}


@router.get("/readyz", responses={503: {"description": "Not ready"}})
async def ready(core: TheCore, request: Request) -> Response:
    """503 while the database or Socket Mode is down."""
    try:
        await asyncio.wait_for(core.database.read(lambda db: db.execute(select(1)).scalar()), 2)
        checks = {"database": True}
    except (Unavailable, TimeoutError):
        checks = {"database": False}
    checks |= {name: check() for name, check in request.app.state.checks.items()}
    is_ready = all(checks.values())
    body = {"status": "ok" if is_ready else "unavailable"} | {
        name: "ok" if ok else "down" for name, ok in checks.items()
    }
    return json_response(body, 200 if is_ready else 503)
