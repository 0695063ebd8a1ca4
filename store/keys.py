"""API keys. Only a hash of each secret is kept."""

from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, bindparam, select

from bot.domain.people.actor import Key
from store.tables import keys

c = keys.c
_ACTIVE = select(keys).where(c.revoked_at.is_(None))
_BY_HASH = _ACTIVE.where(c.secret_hash == bindparam("secret_hash"))


def add(db: Connection, key: Key, secret_hash: str, now: datetime) -> None:
    row = {"id": key.id, "name": key.name, "workspace": key.workspace, "person": key.person, "created_at": now}
    db.execute(keys.insert(), row | {"scopes": ",".join(sorted(key.scopes)), "secret_hash": secret_hash})


def by_hash(db: Connection, secret_hash: str) -> Key | None:
    """Return the key whose secret has this hash, unless it has been revoked."""
    row = db.execute(_BY_HASH, {"secret_hash": secret_hash}).first()
    return _key(row) if row else None


def active(db: Connection) -> dict[str, Key]:
    """Return the keys that have not been revoked, by name."""
    return {row.name: _key(row) for row in db.execute(_ACTIVE)}


def history(db: Connection) -> list[tuple[Key, datetime, datetime | None]]:
    """Return every key there has been, with when it was created and revoked."""
    return [(_key(row), row.created_at, row.revoked_at) for row in db.execute(select(keys).order_by(c.created_at))]


def revoke(db: Connection, key: Key, now: datetime) -> None:
    db.execute(keys.update().where(c.id == key.id).values(revoked_at=now))


def _key(row: Row[Any]) -> Key:
    return Key(row.id, row.name, row.workspace, frozenset(row.scopes.split(",")), row.person)
