"""API keys. Only a hash of each secret is kept."""

from datetime import datetime
from typing import Any

from sqlalchemy import BindParameter, Connection, Row, bindparam, inspect, select

from bot.domain.people.actor import Key, KeyRecord
from store.tables import keys

c = keys.c
# Every released schema has these columns, so the commands that only look can read them.
_KEYS = select(c.id, c.name, c.workspace, c.scopes, c.person, c.created_at, c.revoked_at)
_HASH: BindParameter[str] = bindparam("secret_hash")
_BY_HASH = select(keys).where(c.revoked_at.is_(None), (c.secret_hash == _HASH) | (c.previous_hash == _HASH))


def add(db: Connection, key: Key, secret_hash: str, now: datetime, expires_at: datetime | None) -> None:
    row = {"id": key.id, "name": key.name, "workspace": key.workspace, "person": key.person, "created_at": now}
    row |= {"scopes": ",".join(sorted(key.scopes)), "secret_hash": secret_hash, "expires_at": expires_at}
    db.execute(keys.insert(), row)


def by_hash(db: Connection, secret_hash: str) -> tuple[KeyRecord, bool] | None:
    """Return the key that has this secret, unless it is revoked, and whether that is its previous secret."""
    row = db.execute(_BY_HASH, {"secret_hash": secret_hash}).first()
    return (_record(row), row.secret_hash != secret_hash) if row else None


def active(db: Connection) -> dict[str, Key]:
    """Return the keys that have not been revoked, by name."""
    return {row.name: _key(row) for row in db.execute(_KEYS.where(c.revoked_at.is_(None)))}


def history(db: Connection) -> list[KeyRecord]:
    """Return every key there has been, oldest first."""
    return [_record(row) for row in db.execute(select(keys).order_by(c.created_at))]


def history_in_any_schema(db: Connection) -> list[KeyRecord]:
    """Do as `history`, also on a database that is yet to be migrated."""
    if any(column["name"] == "expires_at" for column in inspect(db).get_columns(keys.name)):
        return history(db)
    return [KeyRecord(_key(row), row.created_at, row.revoked_at) for row in db.execute(_KEYS.order_by(c.created_at))]


def rotate(db: Connection, key: Key, secret_hash: str, previous_until: datetime, expires_at: datetime | None) -> None:
    new = {"secret_hash": secret_hash, "previous_until": previous_until, "expires_at": expires_at}
    db.execute(keys.update().where(c.id == key.id).values(previous_hash=c.secret_hash, **new))


def note_use(db: Connection, key: Key, now: datetime) -> None:
    db.execute(keys.update().where(c.id == key.id).values(last_used_at=now))


def revoke(db: Connection, key: Key, now: datetime) -> None:
    db.execute(keys.update().where(c.id == key.id).values(revoked_at=now))


def _record(row: Row[Any]) -> KeyRecord:
    return KeyRecord(_key(row), row.created_at, row.revoked_at, row.expires_at, row.last_used_at, row.previous_until)


def _key(row: Row[*tuple[Any, ...]]) -> Key:
    return Key(row.id, row.name, row.workspace, frozenset(row.scopes.split(",")), row.person)
