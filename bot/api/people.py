"""The routes under /api/v1/people."""

from fastapi import APIRouter, Response

from bot.api.authentication import Caller, KeyedRoute
from bot.domain.common.errors import NotFound
from bot.http.dependencies import TheCore
from bot.http.json_responses import json_response
from bot.schemas import requests, responses, serializers
from bot.usecases import away

router = APIRouter(prefix="/api/v1/people", tags=["people"], route_class=KeyedRoute)


@router.put("/{email}/away", response_model=responses.Absence)
async def set_absence(core: TheCore, actor: Caller, email: str, body: requests.Away) -> Response:
    """Say that someone is away from this key's workspace. It takes their own key, or an admin's."""
    whose = await away.named_by_key(core, actor, email)
    wanted = away.Wanted(body.until, body.starts, body.delegate, body.timezone)
    return json_response(serializers.absence(await away.go_away(core, actor, whose, wanted)))


@router.get("/{email}/away", response_model=responses.Absence)
async def get_absence(core: TheCore, actor: Caller, email: str) -> Response:
    absence = await away.absence_of(core, await away.named_by_key(core, actor, email))
    if not absence:
        raise NotFound("This person is not away, and has no absence to come.")
    return json_response(serializers.absence(absence))


@router.delete("/{email}/away", status_code=204)
async def end_absence(core: TheCore, actor: Caller, email: str) -> Response:
    """Say that someone is back. It is no error if they were not away."""
    await away.come_back(core, actor, await away.named_by_key(core, actor, email))
    return Response(status_code=204)
