"""Whom each approval shows to, kept in queue order so that a first page costs the same however many there are."""

from collections.abc import Iterable

from sqlalchemy import Connection, and_, bindparam, exists, func, or_, select

from bot.domain.approvals.approval import Approval
from bot.domain.rights.audience import Listing, Position, audience_of
from store.database import at_commit
from store.prepared import Prepared
from store.tables import approvals, audience, audit

c = audience.c
_other = audience.alias("other")
_OF = c.approval_uid == bindparam("uid")
_INSERT = Prepared(audience.insert())
_END = Prepared(audience.update().where(_OF))
_REMOVE = Prepared(audience.delete().where(_OF, c.name == bindparam("gone")))
_LISTED = (
    select(c.at, c.approval_uid)
    .where(c.workspace == bindparam("workspace"), c.name == bindparam("name"), c.open == bindparam("open"))
    .where(~exists().where(_other.c.approval_uid == c.approval_uid, _other.c.name.in_(bindparam("unless"))))
    .limit(bindparam("most"))
)
_SOONEST = _LISTED.order_by(c.at, c.approval_uid)
_LATEST = _LISTED.order_by(c.at.desc(), c.approval_uid.desc())


def keep(db: Connection, before: Approval | None, after: Approval) -> None:
    """Have the commit bring an approval's rows into line with a change to it."""
    at_commit(db, _write, (before, after))


def replace(db: Connection, approval: Approval) -> None:
    """List an approval afresh, whatever it was listed under."""
    db.execute(audience.delete().where(_OF), {"uid": approval.uid})
    keep(db, None, approval)


def first(db: Connection, listings: Iterable[Listing], most: int, *, pending: bool) -> list[Position]:
    """Return the first approvals in any of these listings: those with the soonest deadlines, or the latest endings."""
    found = set()
    for workspace, name, unless in listings:
        values = {"workspace": workspace, "name": name, "open": pending, "unless": sorted(unless), "most": most}
        found |= {Position(*row) for row in db.execute(_SOONEST if pending else _LATEST, values)}
    return sorted(found, reverse=not pending)[:most]


def count(
    db: Connection, listings: Iterable[Listing], most: int, *, pending: bool, up_to: Position | None = None
) -> int:
    """Count the approvals in any of these listings, or only those `up_to` a position. It stops at `most`."""
    by_workspace: dict[str, dict[tuple[str, ...], list[str]]] = {}
    for workspace, name, unless in listings:
        by_workspace.setdefault(workspace, {}).setdefault(tuple(sorted(unless)), []).append(name)
    total = 0
    for workspace, names_by_unless in by_workspace.items():
        all_names = [name for names in names_by_unless.values() for name in names]
        is_listed = [
            and_(c.name.in_(names), ~exists().where(_other.c.approval_uid == c.approval_uid, _other.c.name.in_(unless)))
            for unless, names in names_by_unless.items()
        ]
        rows = select(c.approval_uid).where(c.workspace == workspace, c.name.in_(all_names), c.open == pending)
        if up_to and pending:
            rows = rows.where(c.at <= up_to.at, or_(c.at < up_to.at, c.approval_uid <= up_to.uid))
        elif up_to:
            rows = rows.where(c.at >= up_to.at, or_(c.at > up_to.at, c.approval_uid >= up_to.uid))
        listed = rows.where(or_(*is_listed)).distinct().limit(most).subquery()
        total += db.execute(select(func.count()).select_from(listed)).scalar_one()
    return min(total, most)


def touched(db: Connection, after_seq: int, until_seq: int) -> set[tuple[str, str]]:
    """Return the workspaces and audience names of the approvals that this stretch of the audit log is about."""
    a = approvals.c
    query = (
        select(c.workspace, c.name)
        .distinct()
        .select_from(audit)
        .join(approvals, (a.workspace == audit.c.workspace) & (a.id == audit.c.approval_id))
        .join(audience, c.approval_uid == a.uid)
        .where(audit.c.seq > after_seq, audit.c.seq <= until_seq, audit.c.event != "attempt.refused")
    )
    return {(row.workspace, row.name) for row in db.execute(query)}


def _write(db: Connection, changes: list[tuple[Approval | None, Approval]]) -> None:
    """Write the net effect of all the changes in one commit."""
    at_first = {after.uid: before for before, after in reversed(changes)}
    at_last = {after.uid: after for _, after in changes}
    ended, removed, added = [], [], []
    for uid, after in at_last.items():
        before = at_first[uid]
        old_names = audience_of(before) if before else set()
        new_names = audience_of(after)
        place = {"open": after.pending, "at": after.ended_at or after.expires_at}
        if before and before.pending and not after.pending:
            ended.append(place | {"uid": uid})
        removed += [{"uid": uid, "gone": name} for name in old_names - new_names]
        run_id = after.request.run.id if after.request.run else None
        row = place | {"approval_uid": uid, "workspace": after.workspace, "run_id": run_id}
        added += [row | {"name": name} for name in new_names - old_names]
    if ended:
        _END.run(db, *ended)
    if removed:
        _REMOVE.run(db, *removed)
    if added:
        _INSERT.run(db, *added)
