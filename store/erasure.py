"""Finding the approvals whose payloads are due to be erased, and erasing every copy."""

from datetime import datetime

from sqlalchemy import ColumnElement, Connection, case, or_, select, tuple_

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.runs import run_state
from bot.domain.deliveries.delivery import State
from bot.domain.deliveries.purposes import CARRYING
from store import approvals as stored
from store.lists import indexed_under
from store.paging import any_row
from store.tables import approval_words, approvals, deliveries, runs

a = approvals.c
d = deliveries.c
Position = tuple[datetime, str]  # when an approval ended, and its uid


def due(db: Connection, ended_before: datetime, after: Position | None, most: int) -> list[Position]:
    """Return the next approvals to erase, in the order of their ending, but for those that a delivery still needs."""
    query = select(a.ended_at, a.uid).where(a.ended_at.is_not(None), a.erased_at.is_(None), a.ended_at <= ended_before)
    if after:
        query = query.where(tuple_(a.ended_at, a.uid) > after)
    query = query.where(~_has_unfinished_delivery()).order_by(a.ended_at, a.uid).limit(most)
    return [(row.ended_at, row.uid) for row in db.execute(query)]


def delivery_needs_payload(db: Connection, uid: str) -> bool:
    return bool(db.execute(select(a.uid).where(a.uid == uid, _has_unfinished_delivery())).first())


def erase_copies(db: Connection, before: Approval, after: Approval) -> None:
    """Erase the payload wherever else it is stored. Deliveries' error messages go too, as they may quote it."""
    stored.save_erased_request(db, after)
    _save_search_words(db, before, after)
    _save_run_reason(db, before, after)
    error = case((d.error.is_not(None), "its words were erased with the payload"), else_=None)
    db.execute(deliveries.update().where(d.approval_uid == after.uid).values(body=None, error=error))


def _save_search_words(db: Connection, before: Approval, after: Approval) -> None:
    old_words = stored.words_of(before)
    new_words = stored.words_of(after)
    if old_words == new_words:
        return
    db.execute(approvals.update().where(a.uid == after.uid).values(words=new_words))
    indexed = indexed_under(db, [old_words])  # `approval_words` has no index by uid
    assert indexed is not None
    db.execute(approval_words.update().where(indexed, approval_words.c.uid == after.uid).values(words=new_words))


def _save_run_reason(db: Connection, before: Approval, after: Approval) -> None:
    """Replace the `reason` of the approval's run, if the run still quotes the note as it was before the erasure."""
    run = after.request.run
    if not run:
        return
    old_reason = run_state(before).reason
    new_reason = run_state(after).reason
    if old_reason == new_reason:
        return
    this_run = (runs.c.workspace == after.workspace, runs.c.id == run.id)
    if db.execute(select(runs.c.reason).where(*this_run).with_for_update()).scalar() == old_reason:
        db.execute(runs.update().where(*this_run).values(reason=new_reason))


def _has_unfinished_delivery() -> ColumnElement[bool]:
    """True in SQL if one of the approval's deliveries may yet be sent.

    That includes a callback or relay that failed, which can be sent again by hand until its row is pruned.
    """
    can_be_retried = (d.state == State.FAILED.value) & d.kind.in_([kind.value for kind in CARRYING])
    return any_row(select(d.id).where(d.approval_uid == a.uid, or_(d.due_at.is_not(None), can_be_retried)))
