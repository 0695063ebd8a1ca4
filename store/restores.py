"""Noticing that the database may have gone back in time, as after a restore, or a failover that lost its last commits.

What a backup holds cannot show that, so something outside it is compared with it.
"""

import os
from contextlib import suppress
from datetime import datetime
from enum import Enum, auto
from pathlib import Path

from sqlalchemy import Connection, text

from bot.domain.audit.chain import Head
from store import audit, memory
from store.database import Database

_STORAGE, _RESTORED_AT = "storage", "restored_at"  # names in `memory`
_MARK = "sayso_restored"  # a table that the manual's restore makes, since an earlier release's backup names no storage
# pg_restore makes new tables. Restoring files, and a failover, bring a server that was started at another time.
_POSTGRES_STORAGE = text(
    "SELECT concat_ws(' ', oid, 'audit'::regclass::oid, extract(epoch FROM pg_postmaster_start_time())) "
    "FROM pg_database WHERE datname = current_database()"
)


class Restored(Enum):
    NO = auto()
    PERHAPS = auto()  # a failover, a restart of PostgreSQL or an upgrade looks the same
    SURELY = auto()


def latest(db: Connection) -> datetime | None:
    """Return when Sayso last found that the database had surely been restored."""
    found = memory.get(db, _RESTORED_AT)
    return datetime.fromisoformat(found) if found else None


def note(db: Connection, now: datetime) -> None:
    memory.put(db, _RESTORED_AT, now.isoformat())


class Restores:
    """On PostgreSQL, the database names the storage that it was last served from.

    On SQLite, a file beside the database holds the head of the audit log, which a backup has not reached.
    """

    def __init__(self, database: Database) -> None:
        self._head_file = Path(f"{database.url.database}-head") if database.is_sqlite else None

    def check(self, db: Connection) -> Restored:
        """Say whether this is the database as Sayso last left it. On SQLite, ask before the first write."""
        if not self._head_file:
            return _check_postgres(db)
        try:
            seq, _, digest = self._head_file.read_text(encoding="ascii").strip().partition(":")
            return Restored.NO if audit.contains(db, Head(int(seq), digest)) else Restored.SURELY
        except OSError:
            return Restored.PERHAPS
        except ValueError:  # as the manual's restore leaves it
            return Restored.SURELY

    def mark_dealt_with(self, db: Connection) -> None:
        if self._head_file:
            self.note_head(audit.head(db))
        else:
            db.execute(text(f"DROP TABLE IF EXISTS {_MARK}"))
            memory.put(db, _STORAGE, db.scalar(_POSTGRES_STORAGE))

    def note_head(self, head: Head) -> None:
        """Record how far the audit log has come. The file is not synced: one that is behind does no harm."""
        if not self._head_file:
            return
        with suppress(OSError):
            file = os.open(self._head_file, os.O_WRONLY | os.O_CREAT, 0o644)
            try:
                # At a fixed width, so that the file need not be emptied first.
                os.write(file, f"{head.seq:019}:{head.hash}\n".encode())
            finally:
                os.close(file)


def _check_postgres(db: Connection) -> Restored:
    if db.scalar(text(f"SELECT to_regclass('{_MARK}')")):
        return Restored.SURELY
    last, present = memory.get(db, _STORAGE), str(db.scalar(_POSTGRES_STORAGE))
    if last == present:
        return Restored.NO
    has_new_tables = last and last.split()[:2] != present.split()[:2]
    return Restored.SURELY if has_new_tables else Restored.PERHAPS
