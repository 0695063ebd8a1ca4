"""One row per runtime: who polls it, when next, and whether it refuses our credential."""

from collections.abc import Collection
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, select

from store.outbox import LEASE
from store.tables import pollers

c = pollers.c


def enrol(db: Connection, names: Collection[str], now: datetime) -> None:
    known = set(db.execute(select(c.name)).scalars())
    for name in set(names) - known:
        db.execute(pollers.insert(), {"name": name, "due_at": now, "held_until": now})
    db.execute(pollers.update().where(c.name.in_(names)).values(due_at=now))


def due(db: Connection, me: str, now: datetime) -> list[str]:
    return list(db.execute(select(c.name).where(*_free(me, now))).scalars())


def take(db: Connection, name: str, me: str, now: datetime, next_at: datetime) -> bool:
    """The lease outlasts the poll, so one replica keeps the job and its count of calls."""
    update = pollers.update().where(c.name == name, *_free(me, now))
    return bool(db.execute(update.values(holder=me, held_until=now + LEASE, due_at=next_at)).rowcount)


def keep(db: Connection, name: str, me: str, now: datetime) -> bool:
    return bool(
        db.execute(pollers.update().where(c.name == name, c.holder == me).values(held_until=now + LEASE)).rowcount
    )


def release(db: Connection, me: str, now: datetime) -> None:
    db.execute(pollers.update().where(c.holder == me).values(held_until=now))


def schedule(db: Connection, name: str, at: datetime) -> None:
    db.execute(pollers.update().where(c.name == name).values(due_at=at))


def refused(db: Connection, name: str, doing: str) -> bool:
    """Note that the credential was refused. True only for whoever notes it first."""
    first = db.execute(pollers.update().where(c.name == name, c.refused.is_(None)).values(refused=doing)).rowcount
    if doing == "relay":
        db.execute(pollers.update().where(c.name == name).values(refused=doing))
    return bool(first)


def accepted(db: Connection, name: str, doing: str) -> None:
    """A poll that works does not show that a relay would: deciding takes a wider scope than reading."""
    mended = c.refused.is_not(None) if doing == "relay" else c.refused == doing
    db.execute(pollers.update().where(c.name == name, mended).values(refused=None))


def refusing(db: Connection) -> set[str]:
    return set(db.execute(select(c.name).where(c.refused.is_not(None))).scalars())


def _free(me: str, now: datetime) -> tuple[ColumnElement[bool], ...]:
    return c.due_at <= now, (c.holder == me) | (c.held_until <= now)
