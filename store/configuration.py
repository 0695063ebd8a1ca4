"""Which configuration is the newest among the replicas. Each is known by a digest."""

from sqlalchemy import Connection

from store import memory

_NEWEST = "configuration"
_QUERIED = "configuration:queried"  # set by a replica that is behind, and cleared by one that has the newest


def newest(db: Connection) -> str | None:
    return memory.get(db, _NEWEST)


def set_newest(db: Connection, digest: str) -> None:
    memory.put(db, _NEWEST, digest)
    memory.put(db, _QUERIED, None)


def open_query(db: Connection) -> str | None:
    """Return the token of the query, if a replica is waiting to hear that some other still has the newest."""
    return memory.get(db, _QUERIED)


def set_query(db: Connection, token: str | None) -> None:
    """Open a query under this token, or answer the open one with None."""
    memory.put(db, _QUERIED, token)
