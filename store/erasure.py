"""Finding the approvals whose payloads are due to be erased, and erasing every copy."""

from datetime import datetime

from sqlalchemy import ColumnElement, Connection, case, or_, select, tuple_

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.runs import run_state
from bot.domain.deliveries.delivery import State
from bot.domain.deliveries.purposes import Kind
from store import approvals as stored
from store.lists import indexed_under
from store.paging import any_row
from store.tables import approval_words, approvals, deliveries, runs

a, d = approvals.c, deliveries.c
Position = tuple[datetime, str]  # an ending, and a uid


def due(db: Connection, ended_before: datetime, after: Position | None, most: int) -> list[Position]:
    query = select(a.ended_at, a.uid).where(a.ended_at.is_not(None), a.erased_at.is_(None), a.ended_at <= ended_before)
    query = query.where(*[tuple_(a.ended_at, a.uid) > after] if after else [], ~_is_needed())
    return [(row.ended_at, row.uid) for row in db.execute(query.order_by(a.ended_at, a.uid).limit(most))]


def delivery_needs_payload(db: Connection, uid: str) -> bool:
    return bool(db.execute(select(a.uid).where(a.uid == uid, _is_needed())).first())


def erase_copies(db: Connection, before: Approval, after: Approval) -> None:
    """Erase the payload wherever else it stands. A refusal's words go too, as they may quote it."""
    stored.save_erased_request(db, after)
    _save_search_words(db, before, after)
    if (run := after.request.run) and (was := run_state(before).reason) != (reason := run_state(after).reason):
        its_run = (runs.c.workspace == after.workspace, runs.c.id == run.id)
        if db.execute(select(runs.c.reason).where(*its_run).with_for_update()).scalar() == was:
            db.execute(runs.update().where(*its_run).values(reason=reason))
    error = case((d.error.is_not(None), "its words were erased with the payload"), else_=None)
    db.execute(deliveries.update().where(d.approval_uid == after.uid).values(body=None, error=error))


def flush_log(db: Connection) -> None:
    """SQLite's write-ahead log would hold the old pages until they happen to be overwritten."""
    if db.dialect.name == "sqlite":
        db.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")


def _save_search_words(db: Connection, before: Approval, after: Approval) -> None:
    if (was := stored.words_of(before)) != (words := stored.words_of(after)):
        db.execute(approvals.update().where(a.uid == after.uid).values(words=words))
        indexed = indexed_under(db, [was])  # there is no index by uid
        assert indexed is not None
        db.execute(approval_words.update().where(indexed, approval_words.c.uid == after.uid).values(words=words))


def _is_needed() -> ColumnElement[bool]:
    """A callback or relay that failed can be sent again by hand, until its row is pruned."""
    can_be_retried = (d.state == State.FAILED.value) & d.kind.in_([Kind.CALLBACK.value, Kind.RELAY.value])
    return any_row(select(d.id).where(d.approval_uid == a.uid, or_(d.due_at.is_not(None), can_be_retried)))
