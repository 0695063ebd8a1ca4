"""Runs plain synchronous transactions off the event loop, on SQLite or PostgreSQL."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import Connection, Engine, create_engine, event, exc, make_url, text

from bot.domain.common.errors import Unavailable
from store.batches import Batches, TryApart

T = TypeVar("T")
log = logging.getLogger(__name__)

Work = Callable[[Connection], Any]
_Flush = Callable[[Connection, list[Any]], None]

MIGRATIONS = Path(__file__).with_name("migrations")
POSTGRES_PATIENCE: dict[str, Any] = {"connect_timeout": 5, "tcp_user_timeout": 10_000, "keepalives_idle": 10}
LOCK_TIMEOUT = "3s"
_SHARED_LOCK_TIMEOUT = "50ms"  # after which the transactions of a shared commit wait apart
_WRITERS, _READERS, _SCANNERS = 4, 4, 2
_MIGRATION_LOCK = 0x5A750
_GATHERED = "at_commit"
_DEADLOCK = "40P01"
# Full, failing or read-only, in SQLite's words and in PostgreSQL's.
_DISK_TROUBLE = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANTOPEN", "53100", "58", "25006")


class DatabaseProblem(Exception):
    """The database cannot be used until the operator does something."""


def at_commit(db: Connection, flush: Callable[[Connection, list[T]], None], item: T, *, last: bool = False) -> None:
    """For writes that no transaction reads back. `flush` runs once, with the items of all that share the commit."""
    db.info[_GATHERED][last, flush].append(item)


class Database:
    """Look-ups, reads, scans and writes each have threads and connections of their own."""

    def __init__(self, url: str) -> None:
        self.url = make_url(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.unreadable: set[str] = set()  # the uids of approvals that this process has failed to load
        self.disk_failed_at: float | None = None
        self._threads = [ThreadPoolExecutor(count) for count in (1, 1, _READERS, _SCANNERS)]
        self._writer, finder, self._readers, self._scanners = self._threads
        options = {"hide_parameters": True, "execution_options": {"unreadable": self.unreadable}}
        if self.is_sqlite:
            # SQLite has one writer. Queueing for it on one thread is fairer and faster than its busy handler.
            self._shared = self._writes = self._reads = _sqlite(url, **options)
            writers = self._writer
        else:
            self._shared = _postgres(url, 1, _SHARED_LOCK_TIMEOUT, **options)
            self._writes = _postgres(url, _WRITERS, LOCK_TIMEOUT, **options)
            self._reads = _postgres(
                url, 1 + _READERS + _SCANNERS, LOCK_TIMEOUT, isolation_level="AUTOCOMMIT", **options
            )
            self._threads.append(writers := ThreadPoolExecutor(_WRITERS))
        self._commits = Batches[Work](
            lambda writes: _on(self._writer, self._together, self._shared, partial(self._commit, writes)),
            lambda write: _on(writers, self._run, self._writes, lambda db: self._commit([write], db)[0]),
        )
        self._look_ups = Batches[Work](
            lambda queries: _on(finder, self._together, self._reads, lambda db: [query(db) for query in queries]),
            partial(_on, self._readers, self._run, self._reads),
        )

    async def read(self, query: Callable[[Connection], T]) -> T:
        """Each statement sees what is committed when it runs."""
        return await _on(self._readers, self._run, self._reads, query)

    def look_up(self, query: Callable[[Connection], T], *, urgent: bool = False) -> Awaitable[T]:
        """A `read` of a row or two by key, which is quick enough to queue behind others."""
        return self._look_ups.submit(query, urgent=urgent, weight=3)

    def scan(self, query: Callable[[Connection], T]) -> Awaitable[T]:
        """A `read` for a list, a search or a report. These wait only for each other, and nothing waits for them."""
        return _on(self._scanners, self._run, self._reads, query)

    async def write(self, transaction: Callable[[Connection], T], *, urgent: bool = False, weight: int = 1) -> T:
        """Returns once it is on disk. `transaction` may run more than once, so it must only touch the database."""
        return await self.submit(transaction, urgent=urgent, weight=weight)

    def submit(self, transaction: Callable[[Connection], T], *, urgent: bool, weight: int) -> asyncio.Future[T]:
        """Queue a transaction as `write` does, and return the future of its result."""
        return self._commits.submit(transaction, urgent=urgent, weight=weight)

    def _commit(self, transactions: Sequence[Work], db: Connection) -> list[Any]:
        if self.is_sqlite:
            _begin_immediate(db)
        db.info[_GATHERED] = gathered = defaultdict[tuple[bool, _Flush], list[Any]](list)
        results = [transaction(db) for transaction in transactions]
        for (_, flush), items in sorted(gathered.items(), key=lambda each: each[0][0]):
            flush(db, items)
        return results

    def _together(self, engine: Engine, work: Callable[[Connection], T]) -> T:
        try:
            return _try(engine, work)
        except exc.DBAPIError as error:
            # An error that the server sent means that it rolled back. One with no such code may mean anything.
            if _is_outage(error) and (error.connection_invalidated or not _sqlstate(error)):
                raise self._unavailable(error) from error
            raise TryApart from error
        except Exception as error:
            raise TryApart from error

    def _run(self, engine: Engine, work: Callable[[Connection], T]) -> T:
        try:
            return _try(engine, work, races=3)
        except exc.DBAPIError as error:
            if _is_outage(error) or _sqlstate(error).startswith(_DISK_TROUBLE):
                raise self._unavailable(error) from error
            raise

    def _unavailable(self, error: exc.DBAPIError) -> Unavailable:
        log.warning("database unavailable: %s", error.orig)
        if (getattr(error.orig, "sqlite_errorname", "") or _sqlstate(error)).startswith(_DISK_TROUBLE):
            self.disk_failed_at = time.monotonic()
            return Unavailable("The database cannot be written to; its disk may be full. Tell the operator.")
        return Unavailable("The database did not answer. Try again in a moment.")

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
            raise DatabaseProblem(f"cannot open the database {self.url.set(query={})}: {error.orig}".strip()) from error
        except CommandError as error:
            raise DatabaseProblem(
                f"a newer Sayso wrote the database {self.url.set(query={})}; upgrade this one"
            ) from error

    def close(self) -> None:
        for threads in self._threads:
            threads.shutdown()
        for engine in (self._shared, self._writes, self._reads):
            engine.dispose()


def _on(threads: Executor, work: Callable[..., T], *arguments: object) -> asyncio.Future[T]:
    return asyncio.get_running_loop().run_in_executor(threads, work, *arguments)


def _try(engine: Engine, work: Callable[[Connection], T], races: int = 0, reconnects: int = 3) -> T:
    committing = False
    try:
        with engine.begin() as connection:
            result = work(connection)
            committing = True
        return result
    except exc.DBAPIError as error:
        # The loser of a race for a unique key finds the winner's row on its next try. A connection that died in
        # the pool is safe to retry too, but not one that died during the commit, which may have happened.
        if races and (isinstance(error, exc.IntegrityError) or _sqlstate(error) == _DEADLOCK):
            return _try(engine, work, races - 1, reconnects)
        if reconnects and error.connection_invalidated and not committing:
            return _try(engine, work, races, reconnects - 1)
        raise


def _is_outage(error: exc.DBAPIError) -> bool:
    return isinstance(error, exc.OperationalError) or error.connection_invalidated


def _sqlstate(error: exc.DBAPIError) -> str:
    return getattr(error.orig, "sqlstate", None) or ""


def _begin_immediate(db: Connection) -> None:
    # SQLite ignores FOR UPDATE. Taking the write lock first is what makes read-then-write safe there.
    db.exec_driver_sql("BEGIN IMMEDIATE")


def _sqlite(url: str, **options: Any) -> Engine:
    connect_args = {"isolation_level": None, "timeout": 10}
    engine = create_engine(url, pool_size=2 + _READERS + _SCANNERS, connect_args=connect_args, **options)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        # Otherwise one damaged byte fails the whole query, with an error that reads like an outage.
        connection.text_factory = partial(str, encoding="utf-8", errors="surrogateescape")
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", "secure_delete=ON"):
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _postgres(url: str, connections: int, lock_timeout: str, **options: Any) -> Engine:
    engine = create_engine(url, pool_size=connections, connect_args=POSTGRES_PATIENCE, **options)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        # A replica that freezes while it holds a lock must not take the others with it.
        connection.execute(f"SET lock_timeout = '{lock_timeout}'; SET idle_in_transaction_session_timeout = '10s'")
        connection.commit()

    return engine
