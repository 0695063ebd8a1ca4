"""Reading runs, and deciding the approval that a run waits on."""

from dataclasses import replace

from bot.core.context import Core
from bot.domain import access
from bot.domain.access import Actor
from bot.domain.approval import Approval, Status
from bot.domain.errors import BadRequest, NotFound, RunNotFound
from bot.domain.lifecycle import Ballot
from bot.domain.runs import RunRecord
from bot.domain.searches import RunSearch, Search
from bot.usecases import decide, read
from store import approvals, runs
from store.approvals import Viewer

_MOST_APPROVALS = 100


async def search(core: Core, actor: Actor, wanted: RunSearch) -> tuple[list[RunRecord], int]:
    access.require(actor, access.READ_RUNS)
    viewer = await read.viewer(core, actor, access.READ_RUNS)
    return await core.database.read(lambda db: runs.search(db, viewer, wanted))


async def get(core: Core, actor: Actor, run_id: str) -> tuple[RunRecord, list[Approval]]:
    access.require(actor, access.READ_RUNS)
    return await _read(core, await read.viewer(core, actor, access.READ_RUNS), run_id)


async def decide_run(
    core: Core, actor: Actor, run_id: str, ballot: Ballot, approval_id: str | None
) -> tuple[RunRecord, Approval]:
    async with decide.auditing_refusal(core, actor, ballot.verdict, Search(id=approval_id, run_id=run_id)):
        access.require(actor, access.DECIDE)
        viewer = await read.viewer(core, actor, access.DECIDE)
        run, found = await _read(core, viewer, run_id)
    if approval_id is None and run.waiting > 1:
        ids = ", ".join(approval.id for approval in found[:10] if approval.pending)
        raise BadRequest("approval_id", f"this run waits on {run.waiting} approvals, so say which: {ids}")
    approval, actor = await decide.find_to_act(core, actor, approval_id or found[0].id, ballot.verdict, access.DECIDE)
    if not approval.question.run or approval.question.run.id != run.id:
        raise NotFound(f"Approval {approval.id} is not one of this run's. Check both ids.")
    approval = await decide.decide(core, actor, approval, ballot)
    return (await _read(core, viewer, run_id))[0], approval


async def _read(core: Core, viewer: Viewer, run_id: str) -> tuple[RunRecord, list[Approval]]:
    """With its pending approvals, oldest first, and then the latest of the others."""
    missing = RunNotFound("There is no such run, or this key may not see it. A run exists once an approval names it.")
    if not run_id or "\0" in run_id:
        raise missing
    latest = Search(run_id=run_id, limit=_MOST_APPROVALS)
    (found, _), (pending, _), (others, _) = await core.database.read(
        lambda db: (
            runs.search(db, viewer, RunSearch(id=run_id)),
            approvals.search(db, viewer, replace(latest, status=Status.PENDING, order="oldest")),
            approvals.search(db, viewer, latest),
        )
    )
    if not found:
        raise missing
    return found[0], list({approval.uid: approval for approval in (*pending, *others)}.values())
