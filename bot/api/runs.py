"""The routes under /api/v1/runs."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from bot import answers, inputs, runs, shapes
from bot.api.reading import Caller, KeyedRoute, TheCore, json_response

router = APIRouter(prefix="/api/v1/runs", tags=["runs"], route_class=KeyedRoute)


@router.get("", response_model=shapes.Runs)
async def list_runs(core: TheCore, actor: Caller, wanted: Annotated[inputs.RunFilter, Query()]) -> Response:
    search = wanted.search()
    return json_response(answers.runs(*await runs.search(core, actor, search), search))


@router.get("/{run_id:path}", response_model=shapes.Run)
async def get_run(core: TheCore, actor: Caller, run_id: str) -> Response:
    """With its pending approvals, oldest first, and then its latest hundred."""
    run, found = await runs.get(core, actor, run_id)
    answer = answers.run(run)
    answer["approvals"] = [answers.approval(approval, core.now(), actor) for approval in found]
    return json_response(answer)


@router.post("/{run_id:path}/approve", response_model=shapes.RunDecision)
async def approve_run(core: TheCore, actor: Caller, run_id: str, body: inputs.DecideRun) -> Response:
    """Approve or reject what the run waits on."""
    decided = await runs.decide_run(core, actor, run_id, body.ballot(body.decision), body.approval_id)
    return json_response(answers.run_decision(*decided))
