"""Reading runs, and deciding the approval that a run waits on."""

from dataclasses import replace
from itertools import chain

from sqlalchemy import Connection

from bot.core.context import Core
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.runs import RunRecord
from bot.domain.approvals.searches import RunSearch, Search
from bot.domain.approvals.votes import Status
from bot.domain.common.errors import BadRequest, NotFound, RunNotFound
from bot.domain.lifecycle.voting import Ballot
from bot.domain.people.actor import DECIDE, READ_RUNS, Actor
from bot.usecases import decide, read
from bot.usecases.read import Listed
from store import approvals, lists, runs
from store.lists import Viewer

_MOST_APPROVALS = 100


async def search(core: Core, actor: Actor, wanted: RunSearch) -> tuple[list[RunRecord], int]:
    actor.require_scope(READ_RUNS)
    viewer = await read.viewer(core, actor, READ_RUNS)
    return await core.database.scan(lambda db: (runs.search(db, viewer, wanted), lists.count_runs(db, viewer, wanted)))


async def get(core: Core, actor: Actor, run_id: str) -> tuple[RunRecord, Listed]:
    """With its pending approvals, oldest first, and then the latest of the others."""
    actor.require_scope(READ_RUNS)
    viewer = await read.viewer(core, actor, READ_RUNS)

    def query(db: Connection) -> tuple[RunRecord, Listed]:
        run = _run(db, viewer, run_id)
        return run, Listed(core, db, list(dict.fromkeys(chain(*_approvals_of(db, viewer, run_id)))))

    return await core.database.scan(query)


async def decide_run(
    core: Core, actor: Actor, run_id: str, ballot: Ballot, approval_id: str | None
) -> tuple[RunRecord, Approval]:
    async with decide.auditing_refusal(core, actor, ballot.verdict, Search(id=approval_id, run_id=run_id)):
        actor.require_scope(DECIDE)
        viewer = await read.viewer(core, actor, DECIDE)
        run = await core.database.read(lambda db: _run(db, viewer, run_id))
    approval_id = approval_id or await core.database.read(lambda db: _only_choice(db, viewer, run))
    approval, actor = await decide.find_to_act(core, actor, approval_id, ballot.verdict, DECIDE)
    if not approval.request.run or approval.request.run.id != run.id:
        raise NotFound(f"Approval {approval.id} is not one of this run's. Check both ids.")
    approval = await decide.decide(core, actor, approval, ballot)
    return await core.database.read(lambda db: _run(db, viewer, run_id)), approval


def _run(db: Connection, viewer: Viewer, run_id: str) -> RunRecord:
    if run_id and "\0" not in run_id and (found := runs.search(db, viewer, RunSearch(id=run_id))):
        return found[0]
    raise RunNotFound("There is no such run, or this key may not see it. A run exists once an approval names it.")


def _approvals_of(db: Connection, viewer: Viewer, run_id: str) -> tuple[list[str], list[str]]:
    """The uids of those that are pending, oldest first; and of the latest."""
    latest = Search(run_id=run_id, limit=_MOST_APPROVALS)
    pending = replace(latest, status=Status.PENDING, order="oldest")
    return lists.approval_uids(db, viewer, pending), lists.approval_uids(db, viewer, latest)


def _only_choice(db: Connection, viewer: Viewer, run: RunRecord) -> str:
    pending, latest = _approvals_of(db, viewer, run.id)
    if run.waiting > 1:
        ids = ", ".join(approvals.ids_of(db, pending[:10]))
        raise BadRequest("approval_id", f"this run waits on {run.waiting} approvals, so say which: {ids}")
    return approvals.ids_of(db, (pending or latest)[:1])[0]
