"""Where configured runtimes call us. Each connector checks its own signatures."""

from fastapi import APIRouter, Request, Response

from bot.domain.errors import NotFound
from bot.http.bodies import json_response, read_body
from bot.http.dependencies import TheCore
from bot.runtimes import intake

router = APIRouter(include_in_schema=False)


@router.post("/webhooks/{runtime}")
async def receive(core: TheCore, request: Request, runtime: str) -> Response:
    if runtime not in core.runtimes:
        raise NotFound("No runtime has this name. Check the URL against `runtimes` in the configuration.")
    approval = await intake.receive(core, core.runtimes[runtime], await read_body(request), request.headers)
    return json_response({"id": approval.id, "status": approval.status} if approval else {})
