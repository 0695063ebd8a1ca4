"""Saving and finding approvals.

A function that returns several leaves out any that cannot be read. One that returns a single approval raises
`Unreadable` instead.
"""

import json
import logging
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from typing import Any
from weakref import WeakValueDictionary

from pydantic import TypeAdapter
from sqlalchemy import Connection, bindparam, case, func, select

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.request import ApprovalRequest
from bot.domain.approvals.source import ASKED_AT
from bot.domain.approvals.votes import GrantState, Status
from bot.domain.common.errors import Unreadable
from bot.domain.common.payload import LARGE, digest
from bot.domain.edits import request_types
from bot.domain.lifecycle import timers
from bot.domain.rights import grants
from store import audience
from store.prepared import Prepared
from store.tables import approvals, idempotency_keys

log = logging.getLogger(__name__)

_APPROVAL = TypeAdapter(Approval)
_REQUEST = TypeAdapter(ApprovalRequest)
_EMPTY_REQUEST = '{"title":"","payload_hash":""}'
_SMALL, _PART_SIZE = 4000, 1 << 20  # characters
_UIDS_A_QUERY = 500
# All who hold a large request at the same time share one copy. The key is its uid and length, which erasure changes.
_large_requests: WeakValueDictionary[tuple[str, int], ApprovalRequest] = WeakValueDictionary()
c = approvals.c

_SELECT = select(c.uid, c.state, c.request)
_WITH_UID = _SELECT.where(c.uid == bindparam("uid"))
_INSERT = Prepared(approvals.insert().inline())
_UPDATE = Prepared(approvals.update().where(c.uid == bindparam("where_uid"), c.version == bindparam("where_version")))
_BY_UID = Prepared(_WITH_UID)
_LOCK = Prepared(_WITH_UID.with_for_update(key_share=True))
_LOCK_IF_FREE = Prepared(_WITH_UID.with_for_update(key_share=True, skip_locked=True))
_BY_ID = Prepared(_SELECT.where(c.workspace == bindparam("workspace"), c.id == bindparam("id")))
_BY_JOIN_KEY = Prepared(_SELECT.where(c.join_key == bindparam("join_key")))
_DUE = Prepared(select(c.uid).where(c.wake_at <= bindparam("now")).order_by(c.wake_at).limit(bindparam("most")))
_BY_UIDS = _SELECT.where(c.uid.in_(bindparam("uids")))
_HAS_ENDED = c.status != Status.PENDING.value
_WITH_NEWS = select(c.uid, _HAS_ENDED).where(c.uid.in_(bindparam("uids")), _HAS_ENDED | c.awaits_answer)
_COVERING = _SELECT.where(c.covers.in_(bindparam("coverages"))).order_by(c.uid)
_LOCK_COVERING = _COVERING.with_for_update(read=True)


# ---- By uid ----


def get(db: Connection, uid: str) -> Approval | None:
    return _first(db, _BY_UID.run(db, {"uid": uid}).rows)


def get_many(db: Connection, uids: Collection[str]) -> dict[str, Approval]:
    if not uids:
        return {}
    return {approval.uid: approval for approval in _readable(db, db.execute(_BY_UIDS, {"uids": list(uids)}).all())}


def in_order(db: Connection, uids: Sequence[str]) -> list[Approval]:
    found = get_many(db, uids)
    return [found[uid] for uid in uids if uid in found]


def lock(db: Connection, uid: str) -> Approval:
    """Return an approval that nobody else can change until the transaction ends."""
    (row,) = _LOCK.run(db, {"uid": uid}).rows
    return load(db, *row)


def lock_if_free(db: Connection, uid: str) -> Approval | None:
    """Do as `lock`, but return None rather than wait for another transaction."""
    return _first(db, _LOCK_IF_FREE.run(db, {"uid": uid}).rows)


def news_among(db: Connection, uids: list[str]) -> dict[str, bool]:
    """Return those of these approvals that have ended (True), or have a question for their caller (False)."""
    return {uid: bool(has_ended) for uid, has_ended in db.execute(_WITH_NEWS, {"uids": uids})}


def ids_of(db: Connection, uids: Collection[str]) -> list[str]:
    """Return the callers' ids for these approvals, oldest first."""
    return list(db.execute(select(c.id).where(c.uid.in_(uids)).order_by(c.created_at)).scalars())


def in_parts(db: Connection, uids: Sequence[str], most: int = _UIDS_A_QUERY) -> list[list[str]]:
    """Split these uids, in their order, into parts that are each small enough to load at once."""
    length = func.length if db.dialect.name == "sqlite" else func.octet_length
    sizes: dict[str, int] = {}
    for start in range(0, len(uids), _UIDS_A_QUERY):
        some = c.uid.in_(uids[start : start + _UIDS_A_QUERY])
        sizes.update((uid, size) for uid, size in db.execute(select(c.uid, length(c.request)).where(some)))
    parts: list[list[str]] = []
    room = 0
    for uid in uids:
        if sizes[uid] > room or len(parts[-1]) == most:
            parts.append([])
            room = _PART_SIZE
        parts[-1].append(uid)
        room -= sizes[uid]
    return parts


# ---- By what a caller sends ----


def by_id(db: Connection, workspace: str, approval_id: str) -> Approval | None:
    return _first(db, _BY_ID.run(db, {"workspace": workspace, "id": approval_id}).rows)


def by_ids(db: Connection, workspace: str, ids: Collection[str]) -> dict[str, Approval]:
    rows = db.execute(_SELECT.where(c.workspace == workspace, c.id.in_(ids)))
    return {approval.id: approval for approval in _readable(db, rows)}


def joinable_by(db: Connection, workspace: str, key_name: str, fingerprint: str) -> Approval | None:
    """Return the pending approval that a repeat of this request, in the same run, joins."""
    found = _readable(db, _BY_JOIN_KEY.run(db, {"join_key": digest(workspace, key_name, fingerprint)}).rows)
    return found[0] if found else None


def by_idempotency_key(db: Connection, key_digest: str) -> Approval | None:
    query = _SELECT.join(idempotency_keys).where(idempotency_keys.c.digest == key_digest)
    return _first(db, db.execute(query).all())


def remember_idempotency_key(db: Connection, key_digest: str, uid: str) -> None:
    db.execute(idempotency_keys.insert(), {"digest": key_digest, "approval_uid": uid})


def lock_superseded_by(db: Connection, newer: Approval) -> list[Approval]:
    """Lock the pending approvals that a new one replaces. Nobody else adds such a one until the transaction ends."""
    name = _supersedes(newer)
    if not name:
        return []
    if db.dialect.name == "postgresql":
        db.execute(select(func.pg_advisory_xact_lock(int(name[:15], 16))))
    return _readable(db, db.execute(_SELECT.where(c.supersedes == name).with_for_update(key_share=True)).all())


def pending_with(db: Connection, workspace: str, key_name: str, supersede_key: str) -> list[str]:
    """Return the uids of a key's pending approvals that have this `supersede_key`."""
    name = _supersede_name(workspace, key_name, supersede_key)
    return list(db.execute(select(c.uid).where(c.supersedes == name)).scalars())


def covering(db: Connection, coverages: Collection[str], *, lock: bool) -> list[Approval]:
    """Return the approvals whose lasting grants have one of these coverages.

    With `lock`, a revocation waits for this transaction, so that once it has answered it covers nothing more.
    """
    if not coverages:
        return []
    return _readable(db, db.execute(_LOCK_COVERING if lock else _COVERING, {"coverages": sorted(coverages)}).all())


# ---- For the sweep, reloads and runtimes ----


def due(db: Connection, now: datetime, limit: int) -> list[str]:
    """Return the uids of the approvals that have a timer due."""
    return [uid for (uid,) in _DUE.run(db, {"now": now, "most": limit}).rows]


def postpone(db: Connection, uid: str, until: datetime) -> None:
    """Put off the timer of an approval that cannot be advanced, so that the sweep comes to the others."""
    db.execute(approvals.update().where(c.uid == uid).values(wake_at=until))


def has_any_timer(db: Connection) -> bool:
    """True if any approval is pending, or has a grant that is yet to end."""
    return db.execute(select(c.uid).where(c.wake_at.is_not(None)).limit(1)).first() is not None


def with_a_timer(db: Connection) -> list[str]:
    """Return the uids of the approvals that are pending, or have a grant that is yet to end."""
    return list(db.execute(select(c.uid).where(c.wake_at.is_not(None))).scalars())


def with_lasting_grants(db: Connection) -> list[str]:
    return list(db.execute(select(c.uid).where(c.covers.is_not(None))).scalars())


def pending(db: Connection) -> list[str]:
    """Return the uids of the pending approvals in every workspace, oldest first."""
    is_pending = c.wake_at.is_not(None), c.status == Status.PENDING.value  # the first has an index
    return list(db.execute(select(c.uid).where(*is_pending).order_by(c.created_at)).scalars())


def pending_of_key(db: Connection, workspace: str, key_name: str, before: datetime | None = None) -> list[str]:
    """Return the uids of the pending approvals that were asked under a key's name, oldest first."""
    theirs = [c.workspace == workspace, c.status == Status.PENDING.value, c.key_name == key_name]
    if before:
        theirs.append(c.created_at < before)
    return list(db.execute(select(c.uid).where(*theirs).order_by(c.created_at)).scalars())


def gates_of(db: Connection, runtime: str) -> dict[tuple[str, str | None], str]:
    """Return the uids of a runtime's pending approvals, by the runtime's key for them and its time of asking."""
    gates = {}
    for row in db.execute(select(c.uid, c.state).where(c.runtime == runtime)):
        with suppress(ValueError, TypeError, LookupError, AttributeError):  # the sweep reports a damaged row
            source = json.loads(row.state)["source"]
            gates[source["key"], source["address"].get(ASKED_AT)] = row.uid
    return gates


def asked_after(db: Connection, approval: Approval) -> list[str]:
    """Return the uids of all that this approval's key has asked since."""
    same_key = c.workspace == approval.workspace, c.key_name == approval.creator.key
    return list(db.execute(select(c.uid).where(*same_key, c.created_at > approval.created_at)).scalars())


def waiting_in(db: Connection, runtime: str, run_id: str) -> list[Approval]:
    """Return the pending approvals of one of a runtime's runs."""
    return _readable(db, db.execute(_SELECT.where(c.runtime == runtime, c.run_id == run_id)).all())


# ---- Saving ----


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
        "run_id": request.run.id if request.run else None,
        "created_at": approval.created_at,
        "words": words_of(approval),
        "join_key": _join_key(approval) if joinable else None,
        "request": _REQUEST.dump_json(request).decode(),
    }
    _INSERT.run(db, row)
    audience.keep(db, None, approval)


def save(db: Connection, before: Approval, after: Approval) -> None:
    """Store a change. It is conditional on the version that was read, so no path can overwrite an ending."""
    row = _changing_columns(after) | {"where_uid": before.uid, "where_version": before.version}
    if not after.pending:
        row["join_key"] = None
    if _UPDATE.run(db, row).rowcount != 1:
        raise RuntimeError(f"approval {before.uid} changed while it was locked")
    audience.keep(db, before, after)


def save_erased_request(db: Connection, erased: Approval) -> None:
    """Store the one change that a request ever has."""
    assert erased.erasure
    request = _REQUEST.dump_json(erased.request).decode()
    db.execute(approvals.update().where(c.uid == erased.uid).values(request=request, erased_at=erased.erasure.at))


def save_completed(db: Connection, approval: Approval) -> None:
    """Store an approval of the first release again, now with its fingerprint and its people."""
    join_key = case((c.join_key.is_not(None), _join_key(approval)))
    db.execute(approvals.update().where(c.uid == approval.uid).values(join_key=join_key), _changing_columns(approval))
    audience.replace(db, approval)


def words_of(approval: Approval) -> str:
    """Return the text that a search of approvals looks in."""
    request = approval.request
    words = [approval.id, request.title, request.action, request.agent, request.requester]
    if request.run:
        words.append(request.run.id)
    if request.type:
        words += [request.type.name, *request_types.texts_in_title(request.type, request.payload)]
    return " ".join(filter(None, words)).casefold().replace("\0", " ")


def _changing_columns(approval: Approval) -> dict[str, Any]:
    columns = {
        "status": approval.status.value,
        "version": approval.version,
        "ended_at": approval.ended_at,
        "awaits_answer": approval.awaits_agents_answer,
        "wake_at": timers.next_due_at(approval),
        "state": _APPROVAL.dump_json(approval, exclude={"request"}).decode(),
        **dict.fromkeys(("runtime", "supersedes", "covers", "grant_state", "covered_by")),
    }
    grant = approval.grant
    if approval.pending:
        columns["runtime"] = approval.source.runtime if approval.source else None
        columns["supersedes"] = _supersedes(approval)
    elif grant and approval.covered_by:
        columns["covered_by"] = approval.covered_by.uid
    elif grant:
        columns["grant_state"] = grant.state.value
        if grant.state is GrantState.ACTIVE and grant.expires_at:
            columns["covers"] = grants.coverage_key(approval, grant.scope)
    return columns


def _join_key(approval: Approval) -> str | None:
    if not approval.request.run or not approval.pending:
        return None
    return digest(approval.workspace, approval.creator.key, approval.fingerprint)


def _supersedes(approval: Approval) -> str | None:
    if not approval.request.supersede_key:
        return None
    return _supersede_name(approval.workspace, approval.creator.key, approval.request.supersede_key)


def _supersede_name(workspace: str, key_name: str, supersede_key: str) -> str:
    return digest(workspace, key_name, supersede_key)


# ---- Loading ----


def load(db: Connection, uid: str, state: str, request: str) -> Approval:
    """Return the approval that a row holds."""
    unreadable: set[str] = db.get_execution_options()["unreadable"]
    try:
        approval = _parse(uid, state, request)
    except (ValueError, TypeError):
        if uid not in unreadable:  # pydantic's reason would quote the payload
            log.error("the stored approval %s cannot be read; restore its row from a backup", uid)
        unreadable.add(uid)
        raise Unreadable(uid) from None
    unreadable.discard(uid)
    if not approval.covered_by or not approval.grant:
        return approval
    # A grant is stored once, with the approval that earned it. If that has none, a runtime has overruled it.
    earlier = get(db, approval.covered_by.uid)
    if earlier and earlier.grant:
        return replace(approval, grant=earlier.grant)
    return replace(approval, grant=replace(approval.grant, state=GrantState.REVOKED))


def _parse(uid: str, state: str, request: str) -> Approval:
    if len(request) <= _SMALL:
        return _parse_small(state, request)
    if len(request) <= LARGE:
        return _parse_joined(state, request)
    key = uid, len(request)
    shared = _large_requests.get(key) or _large_requests.setdefault(key, _REQUEST.validate_json(request))
    return replace(_parse_joined(state, _EMPTY_REQUEST), request=shared)


def _parse_joined(state: str, request: str) -> Approval:
    return _APPROVAL.validate_json(f'{{"request":{request},{state[1:]}')  # two JSON objects, joined into one


# A click, its submission and the vote's transaction read the same text, and an approval is never changed in place.
_parse_small = lru_cache(maxsize=200)(_parse_joined)


def _readable(db: Connection, rows: Iterable[Sequence[Any]]) -> list[Approval]:
    found = []
    for row in rows:
        with suppress(Unreadable):
            found.append(load(db, *row))
    return found


def _first(db: Connection, rows: Sequence[Sequence[Any]]) -> Approval | None:
    return load(db, *rows[0]) if rows else None
