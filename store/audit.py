"""The audit log. An entry commits with the change that it describes, and triggers keep it from changing."""

import json
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, Text, and_, cast, func, select, text, true

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.searches import AuditSearch
from bot.domain.audit import chain
from bot.domain.audit.chain import Entry, Head
from bot.domain.common.durations import timestamp
from bot.domain.people.actor import Actor
from store.database import LOCK_TIMEOUT
from store.prepared import Prepared
from store.tables import audit

c = audit.c
_INSERT = Prepared(audit.insert().inline())
_COLUMNS = ("seq", "at", "workspace", "approval_id", "event", "hash")
_HEAD = Prepared(select(c.seq, c.hash).order_by(c.seq.desc()).limit(1))
# The time is read as text, so that one which was tampered into nonsense is reported and does not crash the reader.
_SELECT = select(c.seq, cast(c.at, Text), c.workspace, c.approval_id, c.event, c.hash, c.entry)
# Held until the commit, so that replicas append one after another and the chain cannot fork.
_LOCK_CHAIN = Prepared(
    text(
        f"SELECT set_config('lock_timeout', '{LOCK_TIMEOUT}', true), "
        "pg_advisory_xact_lock('audit'::regclass::oid::bigint)"
    )
)


def entry(at: datetime, workspace: str, event: str, actor: Actor, approval: Approval | None, **facts: Any) -> Entry:
    """Return an entry that is not yet in the chain. Facts that are None are left out."""
    facts |= {
        "actor": actor.name,
        "via": actor.via,
        "key": actor.key and actor.key.name,
        "account": actor.account,
        "ip": actor.ip,
        "user_agent": actor.user_agent,
    }
    if approval:
        if run := approval.request.run:
            facts |= {"run": run.id, "step": run.step}
        facts["payload_hash"] = approval.payload_hash
    known = {name: value for name, value in facts.items() if value is not None}
    approval_id = approval.id if approval else None
    return known | {"at": at, "workspace": workspace, "approval_id": approval_id, "event": event}


def append(db: Connection, entries: Sequence[Entry]) -> Head:
    """Add entries to the chain, and return its new head.

    Call it once, last: on PostgreSQL, other replicas' commits wait for this one's end.
    """
    if db.dialect.name == "postgresql":
        _LOCK_CHAIN.run(db, {})
    last, rows = head(db), []
    for each in entries:
        linked = each | {"seq": last.seq + 1, "previous": last.hash}
        last = Head(last.seq + 1, chain.hash_of(linked | {"at": _stamp(each["at"])}))
        row = {name: linked.pop(name, last.hash) for name in _COLUMNS}
        rows.append(row | {"entry": json.dumps(linked, separators=(",", ":"))})
    _INSERT.run(db, *rows)
    return last


def head(db: Connection) -> Head:
    row = _HEAD.run(db, {}).first()
    return Head(*row) if row else Head()


def contains(db: Connection, kept: Head) -> bool:
    """True if the log once ended at this head."""
    return kept == Head() or db.scalar(select(c.hash).where(c.seq == kept.seq)) == kept.hash


def span(db: Connection, wanted: AuditSearch) -> tuple[int | None, int | None]:
    """Return the first and the last `seq` that match."""
    first, last = db.execute(select(func.min(c.seq), func.max(c.seq)).where(*_conditions(wanted))).one()
    return first, last


def scan(db: Connection, wanted: AuditSearch, first: int, last: int, limit: int) -> tuple[list[Entry], int | None]:
    """Return those that match among the next `limit` entries, and where to carry on."""
    # As a condition, the filter could tempt the planner to another index, and to sort the whole log for each batch.
    query = _SELECT.add_columns(and_(true(), *_conditions(wanted))).where(c.seq.between(first, last))
    rows = db.execute(query.order_by(c.seq).limit(limit)).all()
    matching = [_entry(row) for row in rows if row[-1]]
    if rows and rows[-1].seq < last:
        return matching, rows[-1].seq + 1
    return matching, None


def newest(db: Connection, wanted: AuditSearch, limit: int, offset: int) -> list[Entry]:
    query = _SELECT.where(*_conditions(wanted)).order_by(c.seq.desc()).limit(limit).offset(offset)
    return [_entry(row) for row in db.execute(query)]


def count(db: Connection, wanted: AuditSearch) -> int:
    return db.execute(select(func.count()).select_from(audit).where(*_conditions(wanted))).scalar_one()


def _conditions(wanted: AuditSearch) -> list[ColumnElement[bool]]:
    where = [c[name] == value for name in ("workspace", "approval_id", "event") if (value := getattr(wanted, name))]
    if wanted.person:
        actor = json.dumps({"actor": wanted.person}, separators=(",", ":"))[1:-1]
        where.append(func.lower(c.entry).contains(actor, autoescape=True))
    if wanted.date_from:
        where.append(c.at >= wanted.date_from)
    if wanted.date_to:
        where.append(c.at <= wanted.date_to)
    return where


def _entry(row: Row[*tuple[Any, ...]]) -> Entry:
    columns = dict(zip(_COLUMNS, row, strict=False))
    try:
        at = datetime.fromisoformat(columns["at"])
        columns["at"] = _stamp(at if at.tzinfo else at.replace(tzinfo=UTC))
        return {**columns, **json.loads(row.entry), **columns}
    except (ValueError, TypeError):
        return columns | {"unreadable": str(row.entry)}


def _stamp(at: datetime) -> str:
    return timestamp(at.astimezone(UTC))
