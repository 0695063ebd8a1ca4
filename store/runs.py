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
_WHICH = (c.workspace == bindparam("in_workspace"), c.id == bindparam("run_id"))
_LOCK = select(runs).where(*_WHICH).with_for_update()
_UPDATE = runs.update().where(*_WHICH)


def advance(db: Connection, approval: Approval, *, new: bool = False, overruled: bool = False) -> None:
    if not approval.request.run:
        return
    which = {"in_workspace": approval.workspace, "run_id": approval.request.run.id}
    row = db.execute(_LOCK, which).first()
    run = _run(row) if row else None
    if run and overruled:
        values = asdict(overrule(run, approval))
    else:
        values = asdict(follow(run, approval, new=new, afresh=not run or _afresh(db, run, approval, new=new)))
    if row:
        db.execute(_UPDATE, values | which)
    else:
        db.execute(_INSERT, values | {"workspace": approval.workspace})


def search(db: Connection, viewer: Viewer, wanted: RunSearch) -> list[RunRecord]:
    ids = lists.run_ids(db, viewer, wanted)
    rows = db.execute(select(runs).where(c.workspace == viewer.workspace, c.id.in_(ids)))
    found = {row.id: _run(row) for row in rows}
    return _redacted(db, viewer, [found[run_id] for run_id in ids])


def _afresh(db: Connection, run: RunRecord, approval: Approval, *, new: bool) -> bool:
    a = approvals.c
    if not is_own(run, approval):
        if approval.pending or run.outcome == "running":
            return False
        stopped_at = db.execute(select(a.ended_at).where(a.uid == run.approval_uid)).scalar()
        return bool(stopped_at and stopped_at <= approval.created_at)
    if not new or not run.waiting:
        return new
    others = (a.workspace == approval.workspace, a.run_id == run.id, a.uid != approval.uid)
    return not db.execute(select(exists().where(*others, a.ended_at.is_(None), a.key_name == run.key_name))).scalar()


def _redacted(db: Connection, viewer: Viewer, found: Sequence[RunRecord]) -> list[RunRecord]:
    """A run quotes one of its approvals, which may be one that this viewer may not see."""
    seen = lists.visible_among(db, viewer, [run.approval_uid for run in found])
    return [run if run.approval_uid in seen else replace(run, action=None, reason=None, next=None) for run in found]


def _run(row: Row[*tuple[Any, ...]]) -> RunRecord:
    return RunRecord(**{field.name: getattr(row, field.name) for field in fields(RunRecord)})
