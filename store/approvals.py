"""Saving and finding approvals."""

import json
import logging
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any
from weakref import WeakValueDictionary

from pydantic import TypeAdapter
from sqlalchemy import Connection, Row, bindparam, case, func, select

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.request import ApprovalRequest
from bot.domain.approvals.votes import GrantState, Status
from bot.domain.common.errors import Unreadable
from bot.domain.common.payload import LARGE, digest
from bot.domain.lifecycle import timers
from bot.domain.rights import grants
from store import audience
from store.tables import approvals, idempotency_keys

log = logging.getLogger(__name__)

_Row = Row[*tuple[Any, ...]]
_APPROVAL = TypeAdapter(Approval)
_REQUEST = TypeAdapter(ApprovalRequest)
_NO_REQUEST = '{"title":"","payload_hash":""}'
_PART = 1 << 20  # characters
# All who hold a large request at the same time share one copy. The key is its uid and length, which erasure changes.
_large_requests: WeakValueDictionary[tuple[str, int], ApprovalRequest] = WeakValueDictionary()
c = approvals.c

_INSERT = approvals.insert()
_SELECT = select(c.uid, c.state, c.request)
_BY_UID = _SELECT.where(c.uid == bindparam("uid"))
_BY_UIDS = _SELECT.where(c.uid.in_(bindparam("uids")))
_ENDED = select(c.uid).where(c.uid.in_(bindparam("uids")), c.status != Status.PENDING.value)
_LOCK = _BY_UID.with_for_update(key_share=True)
_LOCK_IF_FREE = _BY_UID.with_for_update(key_share=True, skip_locked=True)
_COVERING = _SELECT.where(c.covers.in_(bindparam("coverages"))).order_by(c.uid)
_LOCK_COVERING = _COVERING.with_for_update(read=True)
_BY_JOIN_KEY = _SELECT.where(c.join_key == bindparam("join_key"))
_BY_ID = _SELECT.where(c.workspace == bindparam("workspace"), c.id == bindparam("id"))
_DUE = select(c.uid).where(c.wake_at <= bindparam("now")).order_by(c.wake_at).limit(bindparam("most"))
_UPDATE = approvals.update().where(c.uid == bindparam("where_uid"), c.version == bindparam("where_version"))


def get(db: Connection, uid: str) -> Approval | None:
    return _first(db, db.execute(_BY_UID, {"uid": uid}).all())


def get_many(db: Connection, uids: Collection[str]) -> dict[str, Approval]:
    """Like all that give several, it leaves out any that cannot be read. Those that give one raise `Unreadable`."""
    rows = db.execute(_BY_UIDS, {"uids": list(uids)}).all() if uids else []
    return {approval.uid: approval for approval in _readable(db, rows)}


def in_order(db: Connection, uids: Sequence[str]) -> list[Approval]:
    found = get_many(db, uids)
    return [found[uid] for uid in uids if uid in found]


def ended_among(db: Connection, uids: list[str]) -> list[str]:
    return list(db.execute(_ENDED, {"uids": uids}).scalars())


def lock(db: Connection, uid: str) -> Approval:
    """Nobody else changes this approval until the transaction ends."""
    return load(db, *db.execute(_LOCK, {"uid": uid}).one())


def lock_if_free(db: Connection, uid: str) -> Approval | None:
    return _first(db, db.execute(_LOCK_IF_FREE, {"uid": uid}).all())


def lock_superseded_by(db: Connection, newer: Approval) -> list[Approval]:
    """The pending approvals that it replaces. Nobody else adds one until the transaction ends."""
    if not (name := _supersedes(newer)):
        return []
    if db.dialect.name == "postgresql":
        db.execute(select(func.pg_advisory_xact_lock(int(name[:15], 16))))
    return _readable(db, db.execute(_SELECT.where(c.supersedes == name).with_for_update(key_share=True)).all())


def pending_with(db: Connection, workspace: str, key_name: str, supersede_key: str) -> list[str]:
    return list(db.execute(select(c.uid).where(c.supersedes == digest(workspace, key_name, supersede_key))).scalars())


def by_id(db: Connection, workspace: str, approval_id: str) -> Approval | None:
    return _first(db, db.execute(_BY_ID, {"workspace": workspace, "id": approval_id}).all())


def joinable_by(db: Connection, workspace: str, key_name: str, fingerprint: str) -> Approval | None:
    """Return the pending approval that a repeat of this request, in the same run, joins."""
    found = _readable(db, db.execute(_BY_JOIN_KEY, {"join_key": digest(workspace, key_name, fingerprint)}).all())
    return found[0] if found else None


def save_completed(db: Connection, approval: Approval) -> None:
    """Store an approval of the first release again, now with its fingerprint and its people."""
    join_key = case((c.join_key.is_not(None), _join_key(approval)))
    db.execute(approvals.update().where(c.uid == approval.uid).values(join_key=join_key), _changing_columns(approval))
    audience.replace(db, approval)


def by_idempotency_key(db: Connection, key: str) -> Approval | None:
    k = idempotency_keys.c
    return _first(db, db.execute(_SELECT.join(idempotency_keys).where(k.digest == key)).all())


def remember_idempotency_key(db: Connection, key: str, uid: str) -> None:
    db.execute(idempotency_keys.insert(), {"digest": key, "approval_uid": uid})


def covering(db: Connection, coverages: Collection[str], *, lock: bool) -> list[Approval]:
    """With `lock`, a revocation that has answered covers nothing more."""
    query = _LOCK_COVERING if lock else _COVERING
    return _readable(db, db.execute(query, {"coverages": sorted(coverages)}).all()) if coverages else []


def with_lasting_grants(db: Connection) -> list[str]:
    return list(db.execute(select(c.uid).where(c.covers.is_not(None))).scalars())


def pending_in(db: Connection, workspace: str) -> list[str]:
    """Oldest first."""
    query = select(c.uid).where(c.workspace == workspace, c.status == Status.PENDING.value).order_by(c.created_at)
    return list(db.execute(query).scalars())


def by_ids(db: Connection, workspace: str, ids: Collection[str]) -> dict[str, Approval]:
    rows = db.execute(_SELECT.where(c.workspace == workspace, c.id.in_(ids)))
    return {approval.id: approval for approval in _readable(db, rows)}


def gates_of(db: Connection, runtime: str) -> dict[str, str]:
    """The uids of a runtime's pending approvals, by the runtime's key for them."""
    gates = {}
    for row in db.execute(select(c.uid, c.state).where(c.runtime == runtime)):
        with suppress(ValueError, TypeError, LookupError):  # the sweep reports a row that cannot be read
            gates[json.loads(row.state)["source"]["key"]] = row.uid
    return gates


def waiting_in(db: Connection, runtime: str, run_id: str) -> list[Approval]:
    return _readable(db, db.execute(_SELECT.where(c.runtime == runtime, c.run_id == run_id)).all())


def due(db: Connection, now: datetime, limit: int) -> list[str]:
    return list(db.execute(_DUE, {"now": now, "most": limit}).scalars())


def postpone(db: Connection, uid: str, until: datetime) -> None:
    """For one that cannot be advanced, so that the sweep comes to the others."""
    db.execute(approvals.update().where(c.uid == uid).values(wake_at=until))


def in_parts(db: Connection, uids: Sequence[str]) -> list[list[str]]:
    """In the same order, and each small enough to load at once."""
    size = func.length if db.dialect.name == "sqlite" else func.octet_length
    sizes = dict(db.execute(select(c.uid, size(c.request)).where(c.uid.in_(uids))).all()) if uids else {}
    parts: list[list[str]] = []
    room = 0
    for uid in uids:
        if (room := room - sizes[uid]) < 0:
            parts.append([])
            room = _PART - sizes[uid]
        parts[-1].append(uid)
    return parts


def ids_of(db: Connection, uids: Collection[str]) -> list[str]:
    return list(db.execute(select(c.id).where(c.uid.in_(uids)).order_by(c.created_at)).scalars())


def add(db: Connection, approval: Approval, *, joinable: bool) -> None:
    request = approval.request
    row = _changing_columns(approval) | {
        "uid": approval.uid,
        "workspace": approval.workspace,
        "id": approval.id,
        "key_name": approval.creator.key,
        "action": request.action,
        "agent": request.agent,
        "requester": request.requester,
        "run_id": request.run and request.run.id,
        "created_at": approval.created_at,
        "words": words_of(approval),
        "join_key": _join_key(approval) if joinable else None,
        "request": _REQUEST.dump_json(request).decode(),
    }
    db.execute(_INSERT, row)
    audience.keep(db, None, approval)


def words_of(approval: Approval) -> str:
    request = approval.request
    words = (
        approval.id,
        request.title,
        request.action,
        request.agent,
        request.requester,
        request.run.id if request.run else None,
    )
    return " ".join(filter(None, words)).casefold().replace("\0", " ")


def save(db: Connection, before: Approval, after: Approval) -> None:
    """Conditional on the version that was read, so that no path can overwrite an ending, locked or not."""
    row = _changing_columns(after) | ({} if after.pending else {"join_key": None})
    if db.execute(_UPDATE, row | {"where_uid": before.uid, "where_version": before.version}).rowcount != 1:
        raise RuntimeError(f"approval {before.uid} changed while it was locked")
    audience.keep(db, before, after)


def save_erased_request(db: Connection, erased: Approval) -> None:
    """Store the one change that a request ever has."""
    assert erased.erasure
    request = _REQUEST.dump_json(erased.request).decode()
    db.execute(approvals.update().where(c.uid == erased.uid).values(request=request, erased_at=erased.erasure.at))


def _readable(db: Connection, rows: Iterable[_Row]) -> list[Approval]:
    found = []
    for row in rows:
        with suppress(Unreadable):
            found.append(load(db, *row))
    return found


def _first(db: Connection, rows: Sequence[_Row]) -> Approval | None:
    return load(db, *rows[0]) if rows else None


def load(db: Connection, uid: str, state: str, request: str) -> Approval:
    unreadable: set[str] = db.get_execution_options()["unreadable"]
    try:
        approval = _parse(uid, state, request)
    except (ValueError, TypeError):
        if uid not in unreadable:  # pydantic's reason would quote the payload
            log.error("the stored approval %s cannot be read; restore its row from a backup", uid)
        unreadable.add(uid)
        raise Unreadable(uid) from None
    unreadable.discard(uid)
    # A grant is stored once, with the approval that earned it.
    if approval.covered_by and approval.grant:
        earlier = get(db, approval.covered_by.uid)
        withdrawn = replace(approval.grant, state=GrantState.REVOKED)  # a runtime overruled that approval
        approval = replace(approval, grant=(earlier and earlier.grant) or withdrawn)
    return approval


def _parse(uid: str, state: str, request: str) -> Approval:
    is_large = len(request) > LARGE
    # Two objects, as one.
    approval = _APPROVAL.validate_json(f'{{"request":{_NO_REQUEST if is_large else request},{state[1:]}')
    if not is_large:
        return approval
    key = uid, len(request)
    shared = _large_requests.get(key) or _large_requests.setdefault(key, _REQUEST.validate_json(request))
    return replace(approval, request=shared)


def _changing_columns(approval: Approval) -> dict[str, Any]:
    grant = None if approval.covered_by else approval.grant
    lasts = grant and grant.state is GrantState.ACTIVE and grant.expires_at
    return {
        "status": approval.status.value,
        "version": approval.version,
        "ended_at": approval.ended_at,
        "runtime": approval.source.runtime if approval.source and approval.pending else None,
        "supersedes": _supersedes(approval) if approval.pending else None,
        "wake_at": timers.next_due_at(approval),
        "covers": grants.coverage(approval, grant.scope) if grant and lasts else None,
        "grant_state": grant and grant.state.value,
        "covered_by": approval.covered_by.uid if approval.covered_by and approval.grant else None,
        "state": _APPROVAL.dump_json(approval, exclude={"request"}).decode(),
    }


def _join_key(approval: Approval) -> str | None:
    if not approval.request.run or not approval.pending:
        return None
    return digest(approval.workspace, approval.creator.key, approval.fingerprint)


def _supersedes(approval: Approval) -> str | None:
    supersede_key = approval.request.supersede_key
    return supersede_key and digest(approval.workspace, approval.creator.key, supersede_key)
