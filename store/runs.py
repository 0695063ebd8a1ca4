"""Runs. A row changes only in the transaction that creates or ends one of its approvals."""

from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from typing import Any

from sqlalchemy import Connection, Row, bindparam, exists, select

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.runs import RunRecord, follow, is_own, overrule
from bot.domain.approvals.searches import RunSearch
from store import lists
from store.lists import Viewer
from store.tables import approvals, runs

c = runs.c
_INSERT = runs.insert()
_THIS_RUN = (c.workspace == bindparam("in_workspace"), c.id == bindparam("run_id"))
_LOCK = select(runs).where(*_THIS_RUN).with_for_update()
_UPDATE = runs.update().where(*_THIS_RUN)


def advance(db: Connection, approval: Approval, *, new: bool = False, overruled: bool = False) -> None:
    """Create or update the approval's run, after the approval was created (`new`), ended, or `overruled`."""
    if not approval.request.run:
        return
    this_run = {"in_workspace": approval.workspace, "run_id": approval.request.run.id}
    row = db.execute(_LOCK, this_run).first()
    if not row:
        run = follow(None, approval, new=new, afresh=True)
        db.execute(_INSERT, asdict(run) | {"workspace": approval.workspace})
        return
    run = _run(row)
    if overruled:
        run = overrule(run, approval)
    else:
        run = follow(run, approval, new=new, afresh=_starts_afresh(db, run, approval, new=new))
    db.execute(_UPDATE, asdict(run) | this_run)


def search(db: Connection, viewer: Viewer, wanted: RunSearch) -> list[RunRecord]:
    """Return one page of the runs that match, newest first."""
    ids = lists.run_ids(db, viewer, wanted)
    rows = db.execute(select(runs).where(c.workspace == viewer.workspace, c.id.in_(ids)))
    found = {row.id: _run(row) for row in rows}
    return _redacted(db, viewer, [found[run_id] for run_id in ids])


def _starts_afresh(db: Connection, run: RunRecord, approval: Approval, *, new: bool) -> bool:
    """True if none of the run's earlier approvals outweighs this one. `follow` says what that means."""
    a = approvals.c
    if not is_own(run, approval):
        # Another key's approval starts afresh only as it ends, and only if it was created after the run had stopped.
        if approval.pending or run.outcome == "running":
            return False
        stopped_at = db.execute(select(a.ended_at).where(a.uid == run.approval_uid)).scalar()
        return bool(stopped_at and stopped_at <= approval.created_at)
    # The run's own key starts afresh when it asks with nothing else of its own pending.
    if not new:
        return False
    if not run.waiting:
        return True
    others = (a.workspace == approval.workspace, a.run_id == run.id, a.uid != approval.uid)
    return not db.execute(select(exists().where(*others, a.ended_at.is_(None), a.key_name == run.key_name))).scalar()


def _redacted(db: Connection, viewer: Viewer, found: Sequence[RunRecord]) -> list[RunRecord]:
    """Blank what each run quotes from one of its approvals, where the viewer may not see that approval."""
    visible = lists.visible_among(db, viewer, [run.approval_uid for run in found])
    return [run if run.approval_uid in visible else replace(run, action=None, reason=None, next=None) for run in found]


def _run(row: Row[*tuple[Any, ...]]) -> RunRecord:
    return RunRecord(**{field.name: getattr(row, field.name) for field in fields(RunRecord)})
