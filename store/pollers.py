"""One row per runtime: who polls it, when next, and whether it refuses our credential."""

from collections.abc import Collection
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, select

from store.outbox import LEASE
from store.tables import pollers

c = pollers.c


def enrol(db: Connection, names: Collection[str], now: datetime) -> None:
    """Give each of these runtimes a row if it has none, and make their polls due at once."""
    known = set(db.execute(select(c.name)).scalars())
    for name in set(names) - known:
        db.execute(pollers.insert(), {"name": name, "due_at": now, "held_until": now})
    db.execute(pollers.update().where(c.name.in_(names)).values(due_at=now))


def due(db: Connection, replica: str, now: datetime) -> list[str]:
    """Return the runtimes that this replica may poll now."""
    return list(db.execute(select(c.name).where(*_may_poll(replica, now))).scalars())


def take(db: Connection, name: str, replica: str, now: datetime, next_at: datetime) -> bool:
    """Take the lease on a runtime's poll, and schedule the next. False if it is not due, or another replica has it.

    The lease outlasts the poll, so that one replica keeps the job and its count of calls.
    """
    update = pollers.update().where(c.name == name, *_may_poll(replica, now))
    return bool(db.execute(update.values(holder=replica, held_until=now + LEASE, due_at=next_at)).rowcount)


def renew_lease(db: Connection, name: str, replica: str, now: datetime) -> bool:
    """Renew this replica's lease. False if another replica has taken it."""
    update = pollers.update().where(c.name == name, c.holder == replica)
    return bool(db.execute(update.values(held_until=now + LEASE)).rowcount)


def release(db: Connection, replica: str, now: datetime) -> None:
    """End all of this replica's leases."""
    db.execute(pollers.update().where(c.holder == replica).values(held_until=now))


def schedule(db: Connection, name: str, at: datetime) -> None:
    """Set when a runtime is next polled."""
    db.execute(pollers.update().where(c.name == name).values(due_at=at))


def record_refusal(db: Connection, name: str, operation: str) -> bool:
    """Record that a runtime refused our credential for a `poll` or a `relay`. True if no refusal was on record."""
    update = pollers.update().where(c.name == name)
    is_first = db.execute(update.where(c.refused.is_(None)).values(refused=operation)).rowcount
    if operation == "relay":  # it replaces a refused poll, which the next good poll would clear
        db.execute(update.values(refused=operation))
    return bool(is_first)


def clear_refusal(db: Connection, name: str, operation: str) -> None:
    """Clear a runtime's refusal, now that a `poll` or a `relay` has worked.

    A poll clears only a refused poll, because deciding takes a wider scope than reading.
    """
    is_mended = c.refused.is_not(None) if operation == "relay" else c.refused == operation
    db.execute(pollers.update().where(c.name == name, is_mended).values(refused=None))


def refusing(db: Connection) -> set[str]:
    """Return the runtimes that refuse our credential."""
    return set(db.execute(select(c.name).where(c.refused.is_not(None))).scalars())


def _may_poll(replica: str, now: datetime) -> tuple[ColumnElement[bool], ...]:
    """Return the conditions that a poll is due, and that no other replica holds its lease."""
    return c.due_at <= now, (c.holder == replica) | (c.held_until <= now)
