"""Reading runs, and deciding the approval that a run waits on."""

from dataclasses import replace

from sqlalchemy import Connection

from bot.core.context import Core
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.runs import RunRecord
from bot.domain.approvals.searches import RunSearch, Search
from bot.domain.approvals.votes import Status
from bot.domain.common.errors import BadRequest, NotFound, RunNotFound
from bot.domain.lifecycle.voting import Ballot
from bot.domain.people.actor import DECIDE, READ_RUNS, Actor
from bot.usecases import attempts, decide, read
from bot.usecases.read import LazyApprovals
from store import approvals, lists, runs
from store.lists import Viewer

_MOST_APPROVALS = 100


async def search(core: Core, actor: Actor, wanted: RunSearch) -> tuple[list[RunRecord], int]:
    """Return one page of the runs that match, and how many match in all."""
    actor.require_scope(READ_RUNS)
    viewer = await read.viewer(core, actor, READ_RUNS)
    return await core.database.scan(lambda db: (runs.search(db, viewer, wanted), lists.count_runs(db, viewer, wanted)))


async def get(core: Core, actor: Actor, run_id: str) -> tuple[RunRecord, LazyApprovals]:
    """Return a run and its approvals: the pending ones, oldest first, and then the latest of the others."""
    actor.require_scope(READ_RUNS)
    viewer = await read.viewer(core, actor, READ_RUNS)

    def query(db: Connection) -> tuple[RunRecord, LazyApprovals]:
        run = _run(db, viewer, run_id)
        pending, latest = _approvals_of(db, viewer, run_id)
        return run, LazyApprovals(core, db, list(dict.fromkeys(pending + latest)))

    return await core.database.scan(query)


async def decide_run(
    core: Core, actor: Actor, run_id: str, ballot: Ballot, approval_id: str | None
) -> tuple[RunRecord, Approval]:
    """Vote on the approval that a run waits on, and return the run and the approval as they then stand.

    `approval_id` is needed if the run waits on several, or if the one that it waits on may have replaced another.
    """
    async with attempts.auditing_refusal(core, actor, ballot.verdict, Search(id=approval_id, run_id=run_id)):
        actor.require_scope(DECIDE)
        viewer = await read.viewer(core, actor, DECIDE)
        run = await core.database.read(lambda db: _run(db, viewer, run_id))
    if not approval_id:
        approval_id = await core.database.read(lambda db: _implied_approval_id(db, viewer, run))
    approval, actor = await attempts.find_to_act(core, actor, approval_id, ballot.verdict, DECIDE)
    if not approval.request.run or approval.request.run.id != run.id:
        raise NotFound(f"Approval {approval.id} is not one of this run's. Check both ids.")
    approval = await decide.decide(core, actor, approval, ballot)
    return await core.database.read(lambda db: _run(db, viewer, run_id)), approval


def _run(db: Connection, viewer: Viewer, run_id: str) -> RunRecord:
    if run_id and "\0" not in run_id:
        found = runs.search(db, viewer, RunSearch(id=run_id))
        if found:
            return found[0]
    raise RunNotFound("There is no such run, or this key may not see it. A run exists once an approval names it.")


def _approvals_of(db: Connection, viewer: Viewer, run_id: str) -> tuple[list[str], list[str]]:
    """Return the uids of a run's pending approvals, oldest first, and of its latest approvals, newest first."""
    latest = Search(run_id=run_id, limit=_MOST_APPROVALS)
    pending = replace(latest, status=Status.PENDING, order="oldest")
    # In this order, so that an approval that is asked between the two queries is known to be pending.
    latest_uids = lists.approval_uids(db, viewer, latest)
    return lists.approval_uids(db, viewer, pending), latest_uids


def _implied_approval_id(db: Connection, viewer: Viewer, run: RunRecord) -> str:
    """Return the id of the run's one pending approval, or of its latest if none is pending."""
    pending, latest = _approvals_of(db, viewer, run.id)
    waiting = max(run.waiting, len(pending))
    ids = ", ".join(approvals.ids_of(db, pending[:10]))
    if waiting > 1:
        raise BadRequest("approval_id", f"this run waits on {waiting} approvals, so say which: {ids}")
    if pending and _has_undecided_ending(db, viewer.workspace, run.id):
        raise BadRequest(
            "approval_id",
            "an earlier request of this run was replaced, was cancelled or expired, and may be the one that you read. "
            f"Read the one that waits now, and send its id: {ids}",
        )
    uids = pending or latest
    return approvals.ids_of(db, uids[:1])[0]


def _has_undecided_ending(db: Connection, workspace: str, run_id: str) -> bool:
    """True if one of the run's approvals ended without a decision, so that someone may still mean to answer it."""
    searches = (Search(run_id=run_id, status=status, limit=1) for status in (Status.CANCELLED, Status.EXPIRED))
    return any(lists.approval_uids(db, Viewer(workspace), search) for search in searches)
