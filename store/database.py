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
from store.batches import Batches, HeadStart, TryApart
from store.busy_threads import BusyThreads
from store.prepared import Prepared

T = TypeVar("T")
log = logging.getLogger(__name__)

Work = Callable[[Connection], Any]
_Flush = Callable[[Connection, list[Any]], None]

MIGRATIONS = Path(__file__).with_name("migrations")
POSTGRES_TIMEOUTS: dict[str, Any] = {"connect_timeout": 5, "tcp_user_timeout": 10_000, "keepalives_idle": 10}
LOCK_TIMEOUT = "3s"
_SHARED_LOCK_TIMEOUT = "50ms"  # after which the transactions of a shared commit wait apart
_WRITERS, _READERS, _SCANNERS = 4, 4, 2
_SQLITE_HEAD_START = 0.005  # seconds; see `HeadStart`. PostgreSQL's statements wait for the network, so it has none
_LOOK_UP_WEIGHT = 3
_MIGRATION_LOCK = 0x5A750
_AT_COMMIT = "at_commit"
_DEADLOCK = "40P01"
# Full, failing or read-only, in SQLite's words and in PostgreSQL's.
_DISK_TROUBLE = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANTOPEN", "53100", "58", "25006")
# SQLite ignores FOR UPDATE. Taking the write lock first is what makes read-then-write safe there.
_BEGIN_IMMEDIATE = Prepared(text("BEGIN IMMEDIATE"))


class DatabaseProblem(Exception):
    """The database cannot be used until the operator does something."""


def at_commit(db: Connection, flush: Callable[[Connection, list[T]], None], item: T, *, last: bool = False) -> None:
    """Have `flush` run once before the commit, with the items of all the transactions that share it.

    It is for writes that no transaction reads back.
    """
    db.info[_AT_COMMIT][last, flush].append(item)


class Database:
    """Look-ups, reads, scans and writes each have threads and connections of their own, so none waits for another."""

    def __init__(self, url: str) -> None:
        self.url = make_url(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.unreadable: set[str] = set()  # the uids of approvals that this process has failed to load
        self.disk_failed_at: float | None = None
        committer, finder = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._readers, self._scanners = ThreadPoolExecutor(_READERS), BusyThreads(_SCANNERS)
        options = {"hide_parameters": True, "execution_options": {"unreadable": self.unreadable}}
        if self.is_sqlite:
            # SQLite has one writer. Queueing for it on one thread is fairer and faster than its busy handler.
            self._writers = committer
            self._shared = self._writes = self._reads = _sqlite(url, **options)
        else:
            self._writers = ThreadPoolExecutor(_WRITERS)
            self._shared = _postgres(url, 1, _SHARED_LOCK_TIMEOUT, **options)
            self._writes = _postgres(url, _WRITERS, LOCK_TIMEOUT, **options)
            readers = 1 + _READERS + _SCANNERS
            self._reads = _postgres(url, readers, LOCK_TIMEOUT, isolation_level="AUTOCOMMIT", **options)
        self._threads = {committer, finder, self._readers, self._scanners, self._writers}
        head_start = _SQLITE_HEAD_START if self.is_sqlite else 0
        self._commits = Batches[Work](committer, self._commit_together, self._commit_alone, head_start)
        self._look_ups = Batches[Work](finder, self._look_up_together, self._read, head_start)

    async def read(self, query: Callable[[Connection], T]) -> T:
        """Run a query. Each of its statements sees what is committed when that statement runs."""
        return await self._read(query)

    def look_up(self, query: Callable[[Connection], T], *, urgent: bool = False) -> Awaitable[T]:
        """Run a `read` of a row or two by key, which is quick enough to share a thread with others."""
        return self._look_ups.submit(query, urgent=urgent, weight=_LOOK_UP_WEIGHT)

    def scan(self, query: Callable[[Connection], T]) -> Awaitable[T]:
        """Run a `read` for a list, a search or a report. These wait only for each other, and nothing waits for them."""
        return _on_thread(self._scanners, self._run, self._reads, query)

    async def write(self, transaction: Callable[[Connection], T], *, urgent: bool = False, weight: int = 1) -> T:
        """Run a transaction, and return once it is on disk. It may run twice, so it must touch nothing else."""
        return await self.submit(transaction, urgent=urgent, weight=weight)

    def submit(self, transaction: Callable[[Connection], T], *, urgent: bool, weight: int) -> asyncio.Future[T]:
        """Queue a transaction as `write` does, and return the future of its result."""
        return self._commits.submit(transaction, urgent=urgent, weight=weight)

    def migrate(self, revision: str = "head") -> None:
        """Bring the schema up to date, under a lock. Raises DatabaseProblem if that cannot be done."""
        config = Config()
        config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
        where = self.url.set(query={})
        try:
            with self._writes.begin() as connection:
                if self.is_sqlite:
                    _BEGIN_IMMEDIATE.run(connection, {})
                else:
                    connection.execute(text("SET LOCAL lock_timeout = 0"))
                    connection.execute(text("SELECT pg_advisory_xact_lock(:lock)"), {"lock": _MIGRATION_LOCK})
                config.attributes["connection"] = connection
                command.upgrade(config, revision)
        except exc.DBAPIError as error:
            raise DatabaseProblem(f"cannot open the database {where}: {error.orig}".strip()) from error
        except CommandError as error:
            raise DatabaseProblem(f"a newer Sayso wrote the database {where}; upgrade this one") from error

    def close(self) -> None:
        for threads in self._threads:
            threads.shutdown()
        for engine in (self._shared, self._writes, self._reads):
            engine.dispose()

    def _read(self, query: Callable[[Connection], T]) -> asyncio.Future[T]:
        return _on_thread(self._readers, self._run, self._reads, query)

    def _look_up_together(self, queries: Sequence[Work], head_start: HeadStart) -> list[Any]:
        try:
            return self._run_batch(self._reads, lambda db: [query(db) for query in queries])
        finally:
            head_start.end()

    def _commit_together(self, transactions: Sequence[Work], head_start: HeadStart) -> list[Any]:
        def transact(db: Connection) -> list[Any]:
            try:
                return self._transact(transactions, db)
            finally:
                head_start.end()  # the commit waits for the disk

        return self._run_batch(self._shared, transact)

    def _commit_alone(self, transaction: Work) -> asyncio.Future[Any]:
        return _on_thread(self._writers, self._run, self._writes, lambda db: self._transact([transaction], db)[0])

    def _transact(self, transactions: Sequence[Work], db: Connection) -> list[Any]:
        """Run these transactions as one, and then whatever they have left for `at_commit`."""
        if self.is_sqlite:
            _BEGIN_IMMEDIATE.run(db, {})
        left: defaultdict[tuple[bool, _Flush], list[Any]] = defaultdict(list)
        db.info[_AT_COMMIT] = left
        results = [transaction(db) for transaction in transactions]
        for (_, flush), items in sorted(left.items(), key=lambda each: each[0][0]):  # those marked `last`, last
            flush(db, items)
        return results

    def _run_batch(self, engine: Engine, work: Callable[[Connection], T]) -> T:
        """Run a batch. Raises TryApart if it failed, and surely took no effect."""
        try:
            return _with_retries(engine, work)
        except exc.DBAPIError as error:
            # An error that the server sent means that it rolled back. One with no such code may mean anything.
            if _is_outage(error) and (error.connection_invalidated or not _sqlstate(error)):
                raise self._unavailable(error) from error
            raise TryApart from error
        except Exception as error:
            raise TryApart from error

    def _run(self, engine: Engine, work: Callable[[Connection], T]) -> T:
        try:
            return _with_retries(engine, work, races=3)
        except exc.DBAPIError as error:
            if _is_outage(error) or _sqlstate(error).startswith(_DISK_TROUBLE):
                raise self._unavailable(error) from error
            raise

    def _unavailable(self, error: exc.DBAPIError) -> Unavailable:
        log.warning("database unavailable: %s", error.orig)
        code = getattr(error.orig, "sqlite_errorname", "") or _sqlstate(error)
        if code.startswith(_DISK_TROUBLE):
            self.disk_failed_at = time.monotonic()
            return Unavailable("The database cannot be written to; its disk may be full. Tell the operator.")
        return Unavailable("The database did not answer. Try again in a moment.")


def _on_thread(threads: Executor, work: Callable[..., T], *arguments: object) -> asyncio.Future[T]:
    return asyncio.get_running_loop().run_in_executor(threads, work, *arguments)


def _with_retries(engine: Engine, work: Callable[[Connection], T], races: int = 0, reconnects: int = 3) -> T:
    """Run `work` and commit, trying again after so many lost `races` and dead connections."""
    committing = False
    try:
        with engine.connect() as connection, connection.begin():
            result = work(connection)
            committing = True
        return result
    except exc.DBAPIError as error:
        # The loser of a race for a unique key finds the winner's row on its next try. A connection that died in
        # the pool is safe to retry too, but not one that died during the commit, which may have happened.
        if races and (isinstance(error, exc.IntegrityError) or _sqlstate(error) == _DEADLOCK):
            return _with_retries(engine, work, races - 1, reconnects)
        if reconnects and error.connection_invalidated and not committing:
            return _with_retries(engine, work, races, reconnects - 1)
        raise


def _is_outage(error: exc.DBAPIError) -> bool:
    return isinstance(error, exc.OperationalError) or error.connection_invalidated


def _sqlstate(error: exc.DBAPIError) -> str:
    return getattr(error.orig, "sqlstate", None) or ""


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
    engine = create_engine(url, pool_size=connections, connect_args=POSTGRES_TIMEOUTS, **options)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        # A replica that freezes while it holds a lock must not take the others with it.
        connection.execute(f"SET lock_timeout = '{lock_timeout}'; SET idle_in_transaction_session_timeout = '10s'")
        connection.commit()

    return engine
