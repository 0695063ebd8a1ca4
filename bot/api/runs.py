"""The routes under /api/v1/runs."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from bot.api.authentication import Caller, KeyedRoute
from bot.http.dependencies import TheCore
from bot.http.json_responses import json_list_response, json_response
from bot.schemas import filters, requests, responses, serializers
from bot.usecases import runs

router = APIRouter(prefix="/api/v1/runs", tags=["runs"], route_class=KeyedRoute)


@router.get("", response_model=responses.Runs)
async def list_runs(core: TheCore, actor: Caller, wanted: Annotated[filters.RunFilter, Query()]) -> Response:
    search = wanted.search()
    found, total = await runs.search(core, actor, search)
    return json_response(serializers.runs(found, total, search))


@router.get("/{run_id:path}", response_model=responses.Run)
async def get_run(core: TheCore, actor: Caller, run_id: str) -> Response:
    """With its pending approvals, oldest first, and then its latest hundred."""
    run, listed = await runs.get(core, actor, run_id)
    shown = (serializers.approval(each, core, actor) async for each in listed)
    return await json_list_response(
        "approvals", shown, lambda: serializers.run(run) | {"unreadable": listed.unreadable}
    )


@router.post("/{run_id:path}/approve", response_model=responses.RunDecision)
async def approve_run(core: TheCore, actor: Caller, run_id: str, body: requests.DecideRun) -> Response:
    """Approve or reject what the run waits on."""
    run, approval = await runs.decide_run(core, actor, run_id, body.ballot(body.decision), body.approval_id)
    return json_response(serializers.run_decision(run, approval))
