"""Connections to a SQLite file."""

import sqlite3
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event

_BUSY_TIMEOUT = 10_000  # milliseconds
_BRIEF_BUSY_TIMEOUT = 20
_FOR_WRITING = ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", "secure_delete=ON")


def engine(url: URL, connections: int, *, read_only: bool, **options: Any) -> Engine:
    """Return a pool of connections. If it is `read_only`, it neither creates the file nor changes its journal mode."""
    connect_args: dict[str, Any] = {"isolation_level": None, "timeout": _BUSY_TIMEOUT / 1000}
    if read_only:
        # Not mode=ro, which would leave the write-ahead log's two files behind.
        existing = f"{Path(str(url.database)).absolute().as_uri()}?mode=rw"
        options["creator"] = partial(sqlite3.connect, existing, uri=True, check_same_thread=False, **connect_args)
    pool = create_engine(url, pool_size=connections, connect_args=connect_args, **options)

    @event.listens_for(pool, "connect")
    def configure(connection: Any, _: Any) -> None:
        # Otherwise one damaged byte fails the whole query, with an error that reads like an outage.
        connection.text_factory = partial(str, encoding="utf-8", errors="surrogateescape")
        for pragma in ("query_only=ON",) if read_only else _FOR_WRITING:
            connection.execute(f"PRAGMA {pragma}")

    return pool


def empty_log(db: Connection) -> bool:
    """Empty the write-ahead log. False if a reader, such as a backup, still needs it.

    Emptying it holds up every write for as long as it waits for readers. So a first step, which holds up nothing,
    finds out whether there is a long one.
    """
    is_busy, frames, copied = db.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)").one()
    if is_busy or copied < frames:
        return False
    db.exec_driver_sql(f"PRAGMA busy_timeout={_BRIEF_BUSY_TIMEOUT}")
    try:
        is_busy, _, _ = db.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").one()
    finally:
        db.exec_driver_sql(f"PRAGMA busy_timeout={_BUSY_TIMEOUT}")
    return not is_busy
