"""Saving and finding approvals."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from pydantic import TypeAdapter
from sqlalchemy import ColumnElement, Connection, Row, bindparam, func, or_, select, tuple_

from bot.domain import grants, lifecycle
from bot.domain.approval import Approval, GrantState, Question, Status
from bot.domain.payload import digest
from bot.domain.searches import Search
from store import audience
from store.tables import approvals, idempotency_keys

_APPROVAL = TypeAdapter(Approval)
_QUESTION = TypeAdapter(Question)
c = approvals.c

_INSERT = approvals.insert()
_SELECT = select(c.state, c.question)
_BY_UID = _SELECT.where(c.uid == bindparam("uid"))
_BY_UIDS = _SELECT.where(c.uid.in_(bindparam("uids")))
_ENDED = _BY_UIDS.where(c.status != Status.PENDING.value)
_LOCK = _BY_UID.with_for_update(key_share=True)
_LOCK_IF_FREE = _BY_UID.with_for_update(key_share=True, skip_locked=True)
_COVERING = _SELECT.where(c.covers.in_(bindparam("coverages"))).order_by(c.uid)
_LOCK_COVERING = _COVERING.with_for_update(read=True)
_BY_GATES = _SELECT.where(c.gate.in_(bindparam("gates")))
_PENDING = _SELECT.where(c.workspace == bindparam("workspace"), c.status == Status.PENDING.value)
_BY_ID = _SELECT.where(c.workspace == bindparam("workspace"), c.id == bindparam("id"))
_DUE = select(c.uid).where(c.wake_at <= bindparam("now")).order_by(c.wake_at).limit(bindparam("most"))
_UPDATE = approvals.update().where(c.uid == bindparam("where_uid"), c.version == bindparam("where_version"))


@dataclass(frozen=True)
class Viewer:
    """Limits a list to a workspace and, unless `standing` is None, to what this key or person may see."""

    workspace: str
    key: str | None = None
    standing: Collection[str] | None = None

    def conditions(self) -> list[ColumnElement[bool]]:
        if self.standing is None:
            return [c.workspace == self.workspace]
        shown = audience.under(self.workspace, self.standing)
        return [c.workspace == self.workspace, or_(c.key_name == self.key, c.uid.in_(shown))]


def get(db: Connection, uid: str) -> Approval | None:
    return _first(db, db.execute(_BY_UID, {"uid": uid}).all())


def get_many(db: Connection, uids: Collection[str]) -> dict[str, Approval]:
    rows = db.execute(_BY_UIDS, {"uids": list(uids)}).all() if uids else []
    return {approval.uid: approval for approval in load(db, rows)}


def ended_among(db: Connection, uids: list[str]) -> list[Approval]:
    return load(db, db.execute(_ENDED, {"uids": uids}).all())


def visible_among(db: Connection, viewer: Viewer, uids: list[str]) -> set[str]:
    return set(db.execute(select(c.uid).where(c.uid.in_(uids), *viewer.conditions())).scalars())


def lock(db: Connection, uid: str) -> Approval:
    """Nobody else changes this approval until the transaction ends."""
    return load(db, [db.execute(_LOCK, {"uid": uid}).one()])[0]


def lock_if_free(db: Connection, uid: str) -> Approval | None:
    return _first(db, db.execute(_LOCK_IF_FREE, {"uid": uid}).all())


def by_id(db: Connection, workspace: str, approval_id: str) -> Approval | None:
    return _first(db, db.execute(_BY_ID, {"workspace": workspace, "id": approval_id}).all())


def at_same_gate(db: Connection, workspace: str, key_name: str, question: Question, fingerprint: str) -> list[Approval]:
    """The pending approvals that this key may have made by asking the same in the same run."""
    if not (run := question.run):
        return []
    before_0002 = digest(workspace, key_name, run.id, run.step, question.title, question.action, question.payload_hash)
    return load(db, db.execute(_BY_GATES, {"gates": [digest(workspace, key_name, fingerprint), before_0002]}).all())


def by_idempotency_key(db: Connection, key: str) -> Approval | None:
    k = idempotency_keys.c
    return _first(db, db.execute(_SELECT.join(idempotency_keys).where(k.digest == key)).all())


def remember_idempotency_key(db: Connection, key: str, uid: str, fingerprint: str) -> None:
    db.execute(idempotency_keys.insert(), {"digest": key, "approval_uid": uid, "fingerprint": fingerprint})


def covering(db: Connection, coverages: Collection[str], *, lock: bool) -> list[Approval]:
    """With `lock`, a revocation that has answered covers nothing more."""
    query = _LOCK_COVERING if lock else _COVERING
    return load(db, db.execute(query, {"coverages": sorted(coverages)}).all()) if coverages else []


def with_lasting_grants(db: Connection) -> list[str]:
    return list(db.execute(select(c.uid).where(c.covers.is_not(None))).scalars())


def pending_after(db: Connection, workspace: str, last: Approval | None, most: int) -> list[Approval]:
    """Oldest first."""
    query = _PENDING.where(tuple_(c.created_at, c.uid) > (last.created_at, last.uid)) if last else _PENDING
    return load(db, db.execute(query.order_by(c.created_at, c.uid).limit(most), {"workspace": workspace}).all())


def gates_of(db: Connection, runtime: str) -> dict[str, str]:
    """The uids of a runtime's pending approvals, by the runtime's key for them."""
    rows = db.execute(select(c.uid, c.state).where(c.runtime == runtime))
    return {json.loads(row.state)["source"]["key"]: row.uid for row in rows}


def waiting_in(db: Connection, runtime: str, run_id: str) -> list[Approval]:
    return load(db, db.execute(_SELECT.where(c.runtime == runtime, c.run_id == run_id)).all())


def due(db: Connection, now: datetime, limit: int) -> list[str]:
    return list(db.execute(_DUE, {"now": now, "most": limit}).scalars())


def search(db: Connection, viewer: Viewer, wanted: Search) -> tuple[list[Approval], int]:
    where = viewer.conditions()
    for name in ("id", "status", "action", "agent", "requester", "run_id"):
        if (value := getattr(wanted, name)) is not None:
            where.append(c[name] == str(value))
    where += [c.words.contains(word, autoescape=True) for word in (wanted.words or "").casefold().split()[:10]]
    if wanted.date_from:
        where.append(c.created_at >= wanted.date_from)
    if wanted.date_to:
        where.append(c.created_at <= wanted.date_to)
    order = (c.created_at, c.uid) if wanted.order == "oldest" else (c.created_at.desc(), c.uid.desc())
    page = db.execute(_SELECT.where(*where).order_by(*order).limit(wanted.limit).offset(wanted.offset)).all()
    return load(db, page), db.execute(select(func.count()).select_from(approvals).where(*where)).scalar_one()


def add(db: Connection, approval: Approval, *, hold_gate: bool) -> None:
    question = approval.question
    words = (
        approval.id,
        question.title,
        question.action,
        question.agent,
        question.requester,
        question.run.id if question.run else None,
    )
    row = _changing_columns(approval) | {
        "uid": approval.uid,
        "workspace": approval.workspace,
        "id": approval.id,
        "key_name": approval.creator.key,
        "action": question.action,
        "agent": question.agent,
        "requester": question.requester,
        "run_id": question.run and question.run.id,
        "created_at": approval.created_at,
        "words": " ".join(filter(None, words)).casefold().replace("\0", " "),
        "gate": _gate(approval) if hold_gate else None,
        "question": _QUESTION.dump_json(question).decode(),
    }
    db.execute(_INSERT, row)
    audience.keep(db, None, approval)


def save(db: Connection, before: Approval, after: Approval) -> None:
    """Conditional on the version that was read, so that no path can overwrite an ending, locked or not."""
    row = _changing_columns(after) | ({} if after.pending else {"gate": None})
    if db.execute(_UPDATE, row | {"where_uid": before.uid, "where_version": before.version}).rowcount != 1:
        raise RuntimeError(f"approval {before.uid} changed while it was locked")
    audience.keep(db, before, after)


def load(db: Connection, rows: Sequence[Row[*tuple[Any, ...]]]) -> list[Approval]:
    found = []
    for row in rows:
        approval = _APPROVAL.validate_json(f'{{"question":{row.question},{row.state[1:]}')  # two objects, as one
        # A grant is stored once, with the approval that earned it.
        if approval.covered_by and (earlier := get(db, approval.covered_by.uid)) and approval.grant:
            withdrawn = replace(approval.grant, state=GrantState.REVOKED)  # a runtime overruled that approval
            approval = replace(approval, grant=earlier.grant or withdrawn)
        found.append(approval)
    return found


def _first(db: Connection, rows: Sequence[Row[*tuple[Any, ...]]]) -> Approval | None:
    return next(iter(load(db, rows)), None)


def _changing_columns(approval: Approval) -> dict[str, Any]:
    grant = None if approval.covered_by else approval.grant
    return {
        "status": approval.status.value,
        "version": approval.version,
        "ended_at": approval.ended_at,
        "runtime": approval.source.runtime if approval.source and approval.pending else None,
        "wake_at": min(lifecycle.timers(approval).values(), default=None),
        "covers": grants.coverage(approval, grant.scope) if grant and grant.state is GrantState.ACTIVE else None,
        "state": _APPROVAL.dump_json(approval, exclude={"question"}).decode(),
    }


def _gate(approval: Approval) -> str | None:
    if not approval.question.run or not approval.pending:
        return None
    return digest(approval.workspace, approval.creator.key, approval.fingerprint)
