"""Where configured runtimes call us. Each connector checks its own signatures."""

from fastapi import APIRouter, Request, Response

from bot.domain.common.errors import NotFound
from bot.http.bodies import body_within_memory_limit
from bot.http.dependencies import TheCore
from bot.http.json_responses import json_response
from bot.runtimes import intake

router = APIRouter(include_in_schema=False)


@router.post("/webhooks/{runtime}")
async def receive(core: TheCore, request: Request, runtime: str) -> Response:
    if runtime not in core.runtimes:
        raise NotFound("No runtime has this name. Check the URL against `runtimes` in the configuration.")
    async with body_within_memory_limit(request, f"runtime:{runtime}") as body:
        approval = await intake.receive(core, core.runtimes[runtime], body, request.headers)
    return json_response({"id": approval.id, "status": approval.status} if approval else {})
