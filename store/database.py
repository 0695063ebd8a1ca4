"""Runs plain synchronous transactions off the event loop, on SQLite or PostgreSQL."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import unquote

from sqlalchemy import URL, Connection, Engine, exc, make_url, text

from bot.domain.common.errors import Unavailable
from store import schema, sqlite
from store.batches import Batches, HeadStart, TryApart
from store.busy_threads import BusyThreads
from store.prepared import Prepared
from store.schema import Schema as Schema

if TYPE_CHECKING:
    from store.postgres import Postgres

T = TypeVar("T")
log = logging.getLogger(__name__)

Work = Callable[[Connection], Any]
_Flush = Callable[[Connection, list[Any]], None]

DISK_MAY_BE_FULL = "The database cannot be written to; its disk may be full. Tell the operator."
NO_ANSWER = "The database did not answer. Try again in a moment."
STALLED = "The database cannot save anything, as its synchronous standby does not answer. Tell the operator."
LOCK_TIMEOUT = "3s"
_SHARED_LOCK_TIMEOUT = "50ms"  # after which the transactions of a shared commit wait apart
_WRITERS, _READERS, _SCANNERS = 4, 4, 2
_SQLITE_HEAD_START = 0.005  # seconds; see `HeadStart`. PostgreSQL's statements wait for the network, so it has none
_LOOK_UP_WEIGHT = 3
_AT_COMMIT = "at_commit"
_DEADLOCK = "40P01"
# Full, failing or read-only, in SQLite's words and in PostgreSQL's.
_DISK_TROUBLE = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANTOPEN", "53100", "58")
_READ_ONLY = "25006"
_LOG_SAME_TROUBLE_EVERY = 10  # seconds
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

    def __init__(self, url: str, *, read_only: bool = False) -> None:
        """`read_only` is for a command that only looks. It then creates no file, and takes no write."""
        self.url = make_url(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.postgres: Postgres | None = None
        self._read_only = read_only
        self._last_logged = ("", 0.0)  # the trouble, and when
        self.unreadable: set[str] = set()  # the uids of approvals that this process has failed to load
        self.disk_failed_at: float | None = None
        committer, finder = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._readers, self._scanners = ThreadPoolExecutor(_READERS), BusyThreads(_SCANNERS)
        options: dict[str, Any] = {"hide_parameters": True, "execution_options": {"unreadable": self.unreadable}}
        if self.is_sqlite:
            # SQLite has one writer. Queueing for it on one thread is fairer and faster than its busy handler.
            self._writers = committer
            engine = sqlite.engine(self.url, 2 + _READERS + _SCANNERS, read_only=read_only, **options)
            self._shared = self._writes = self._reads = engine
        else:
            self.postgres = postgres = _postgres(self.url, read_only=read_only)
            self._writers = ThreadPoolExecutor(_WRITERS)
            self._shared = postgres.engine(1, _SHARED_LOCK_TIMEOUT, **options)
            self._writes = postgres.engine(_WRITERS, LOCK_TIMEOUT, **options)
            readers = 1 + _READERS + _SCANNERS
            self._reads = postgres.engine(readers, LOCK_TIMEOUT, isolation_level="AUTOCOMMIT", **options)
        self._threads = {committer, finder, self._readers, self._scanners, self._writers}
        head_start = _SQLITE_HEAD_START if self.is_sqlite else 0
        self._commits = Batches[Work](committer, self._commit_together, self._commit_alone, head_start)
        self._look_ups = Batches[Work](finder, self._look_up_together, self._read, head_start)

    @property
    def name(self) -> str:
        """The database's address, for a message. It holds no password."""
        servers = {key: value for key, value in self.url.query.items() if key in ("host", "port")}
        return unquote(str(self.url.set(query=servers)))

    @property
    def is_stalled(self) -> bool:
        """True while commits wait for a standby. A write that was queued now would hang, so it is refused."""
        return bool(self.postgres and self.postgres.is_stalled)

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
        assert not self._read_only
        if self.is_stalled:
            raise Unavailable(STALLED)
        return self._commits.submit(transaction, urgent=urgent, weight=weight)

    def schema(self) -> Schema:
        """Say which schema the database has, and change nothing. Raises DatabaseProblem if it cannot be used."""
        if self.is_sqlite and not Path(str(self.url.database)).exists():
            return Schema.MISSING
        return self._on_schema(self._reads, schema.of)

    def migrate(self, revision: str = "head") -> Schema:
        """Create the schema or bring it up to date, and return what it was. Raises DatabaseProblem if that fails."""
        assert not self._read_only
        return self._on_schema(self._writes, lambda db: schema.migrate(db, revision))

    def close(self) -> None:
        for threads in self._threads:
            threads.shutdown()
        for engine in (self._shared, self._writes, self._reads):
            engine.dispose()

    def _on_schema(self, engine: Engine, work: Callable[[Connection], Schema]) -> Schema:
        try:
            with engine.begin() as connection:
                found = work(connection)
        except exc.DBAPIError as error:
            raise DatabaseProblem(f"cannot open the database {self.name}: {error.orig}".strip()) from error
        if found is Schema.NEWER:
            raise DatabaseProblem(f"a newer Sayso wrote the database {self.name}; upgrade this one")
        return found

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
            if _is_outage(error) or _sqlstate(error).startswith((*_DISK_TROUBLE, _READ_ONLY)):
                raise self._unavailable(error) from error
            raise

    def _unavailable(self, error: exc.DBAPIError) -> Unavailable:
        """Log why the database failed, and return the same in words that are fit for a caller."""
        trouble, now = str(error.orig), time.monotonic()
        last_trouble, logged_at = self._last_logged
        if trouble != last_trouble or now - logged_at > _LOG_SAME_TROUBLE_EVERY:
            self._last_logged = (trouble, now)
            log.warning("database unavailable: %s", trouble)
        code = getattr(error.orig, "sqlite_errorname", "") or _sqlstate(error)
        if code.startswith(_DISK_TROUBLE):
            self.disk_failed_at = now
            return Unavailable(DISK_MAY_BE_FULL)
        if code == _READ_ONLY or "session is read-only" in trouble:  # libpq refuses such a server with no code
            return Unavailable("The database is read-only, as during a failover. Try again in a moment.")
        return Unavailable(NO_ANSWER)


def _postgres(url: URL, *, read_only: bool) -> "Postgres":
    from store.postgres import Postgres  # a SQLite installation never pays for loading psycopg

    return Postgres(url, read_only=read_only)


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
