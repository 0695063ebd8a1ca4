"""Noticing that the database may have gone back in time, as after a restore, or a failover that lost its last commits.

What a backup holds cannot show that, so something outside it is compared with it.
"""

import os
from contextlib import suppress
from pathlib import Path

from sqlalchemy import Connection, text

from bot.domain.audit.chain import Head
from store import audit, memory
from store.database import Database

_STORAGE = "storage"  # its name in `memory`
# pg_restore makes new tables. Restoring files, and a failover, bring a server that was started at another time.
_POSTGRES_STORAGE = text(
    "SELECT concat_ws(' ', oid, 'audit'::regclass::oid, extract(epoch FROM pg_postmaster_start_time())) "
    "FROM pg_database WHERE datname = current_database()"
)


class Restores:
    """On PostgreSQL, the database names the storage that it was last served from.

    On SQLite, a file beside the database holds the head of the audit log, which a backup has not reached.
    """

    def __init__(self, database: Database) -> None:
        self._head_file = Path(f"{database.url.database}-head") if database.is_sqlite else None

    def may_have_happened(self, db: Connection) -> bool:
        """True unless this is surely the database as Sayso last left it. On SQLite, ask before the first write."""
        if not self._head_file:
            return memory.get(db, _STORAGE) != str(db.scalar(_POSTGRES_STORAGE))
        try:
            seq, _, digest = self._head_file.read_text(encoding="ascii").strip().partition(":")
            return not audit.contains(db, Head(int(seq), digest))
        except (OSError, ValueError):  # as on a new server
            return True

    def mark_dealt_with(self, db: Connection) -> None:
        if self._head_file:
            self.note_head(audit.head(db))
        else:
            memory.put(db, _STORAGE, db.scalar(_POSTGRES_STORAGE))

    def note_head(self, head: Head) -> None:
        """Record how far the audit log has come. The file is not synced: one that is wrong costs only a redraw."""
        if not self._head_file:
            return
        with suppress(OSError):
            file = os.open(self._head_file, os.O_WRONLY | os.O_CREAT, 0o644)
            try:
                # At a fixed width, so that the file need not be emptied first.
                os.write(file, f"{head.seq:019}:{head.hash}\n".encode())
            finally:
                os.close(file)
