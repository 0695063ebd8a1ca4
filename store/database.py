"""Runs plain synchronous transactions off the event loop, on SQLite or PostgreSQL."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar, cast

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import Connection, Engine, create_engine, event, exc, make_url, text

from bot.domain.errors import Unavailable
from store.batches import Batches, Work

T = TypeVar("T")
log = logging.getLogger(__name__)

MIGRATIONS = Path(__file__).with_name("migrations")
POSTGRES_PATIENCE: dict[str, Any] = {"connect_timeout": 5, "tcp_user_timeout": 10_000, "keepalives_idle": 10}
_POSTGRES_POOL = 6
_MIGRATION_LOCK = 0x5A750
_DEADLOCK = "40P01"


class DatabaseProblem(Exception):
    """The database cannot be used until the operator does something."""


class Database:
    def __init__(self, url: str) -> None:
        self.url = make_url(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        if self.is_sqlite:
            # SQLite has one writer. Queueing for it on one thread is fairer and faster than its busy handler.
            self._writes = self._reads = _sqlite(url)
            self._writers, self._readers = ThreadPoolExecutor(1, "writer"), ThreadPoolExecutor(4, "reader")
        else:
            self._writes, self._reads = _postgres(url), _postgres(url, isolation_level="AUTOCOMMIT")
            self._writers = ThreadPoolExecutor(_POSTGRES_POOL, "writer")
            self._readers = ThreadPoolExecutor(_POSTGRES_POOL, "reader")
        self._commits = Batches(self._writers, self._commit_together)
        self._look_ups = Batches(self._readers, lambda works: _run(self._reads, lambda db: [w(db) for w in works]))

    async def read(self, query: Callable[[Connection], T]) -> T:
        """Each statement sees what is committed when it runs."""
        return await asyncio.get_running_loop().run_in_executor(self._readers, _run, self._reads, query)

    def look_up(self, query: Callable[[Connection], T]) -> Awaitable[T]:
        """A `read` of a row or two by key, which is quick enough to queue behind others."""
        return self._look_ups.submit(query)

    async def write(self, transaction: Callable[[Connection], T]) -> T:
        """Returns once it is on disk. `transaction` may run more than once, so it must only touch the database."""
        if self.is_sqlite:
            return cast(T, await self._commits.submit(transaction))
        return await asyncio.get_running_loop().run_in_executor(self._writers, _run, self._writes, transaction)

    def _commit_together(self, transactions: Sequence[Work]) -> list[Any]:
        def together(db: Connection) -> list[Any]:
            _begin_immediate(db)
            return [transaction(db) for transaction in transactions]

        return _run(self._writes, together)

    def migrate(self, revision: str = "head") -> None:
        config = Config()
        config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
        try:
            with self._writes.begin() as connection:
                if self.is_sqlite:
                    _begin_immediate(connection)
                else:
                    connection.execute(text("SET LOCAL lock_timeout = 0"))
                    connection.execute(text("SELECT pg_advisory_xact_lock(:lock)"), {"lock": _MIGRATION_LOCK})
                config.attributes["connection"] = connection
                command.upgrade(config, revision)
        except exc.DBAPIError as error:
            raise DatabaseProblem(f"cannot open the database {self.url}: {error.orig}".strip()) from error
        except CommandError as error:
            raise DatabaseProblem(f"a newer Sayso wrote the database {self.url}; upgrade this one") from error

    def close(self) -> None:
        for threads in (self._writers, self._readers):
            threads.shutdown()
        for engine in (self._writes, self._reads):
            engine.dispose()


def _run(engine: Engine, work: Callable[[Connection], T], tries: int = 4) -> T:
    committing = False
    try:
        with engine.begin() as connection:
            result = work(connection)
            committing = True
        return result
    except exc.DBAPIError as error:
        # The loser of a race for a unique key finds the winner's row on its next try. A connection that died in
        # the pool is safe to retry too, but not one that died during the commit, which may have happened.
        lost_race = isinstance(error, exc.IntegrityError) or getattr(error.orig, "sqlstate", None) == _DEADLOCK
        if tries > 1 and (lost_race or (error.connection_invalidated and not committing)):
            return _run(engine, work, tries - 1)
        if not isinstance(error, exc.OperationalError) and not error.connection_invalidated:
            raise
        log.warning("database unavailable: %s", error.orig)
        raise Unavailable("The database did not answer. Try again in a moment.") from error


def _begin_immediate(db: Connection) -> None:
    # SQLite ignores FOR UPDATE. Taking the write lock first is what makes read-then-write safe there.
    db.exec_driver_sql("BEGIN IMMEDIATE")


def _sqlite(url: str) -> Engine:
    engine = create_engine(url, hide_parameters=True, connect_args={"isolation_level": None, "timeout": 10})

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON"):
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _postgres(url: str, **options: Any) -> Engine:
    engine = create_engine(
        url, hide_parameters=True, pool_size=_POSTGRES_POOL, connect_args=POSTGRES_PATIENCE, **options
    )

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        # A replica that freezes while it holds a lock must not take the others with it.
        connection.execute("SET lock_timeout = '3s'; SET idle_in_transaction_session_timeout = '10s'")
        connection.commit()

    return engine
