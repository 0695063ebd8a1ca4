"""Connections to PostgreSQL, and keeping them on the server that takes writes."""

import asyncio
import logging
import socket
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any
from weakref import WeakKeyDictionary, finalize

import psycopg
from sqlalchemy import URL, Engine, create_engine, event

log = logging.getLogger(__name__)

# libpq's settings, where the URL does not give its own.
_DEFAULTS = {
    "target_session_attrs": "read-write",
    "connect_timeout": 5,
    "tcp_user_timeout": 10_000,
    "keepalives_idle": 10,
    "keepalives_interval": 2,
}
_ASK_EVERY, _ANSWER_WITHIN = 1, 5  # seconds
_STATE = "SELECT pg_postmaster_start_time(), current_setting('transaction_read_only') = 'on'"
# Such a commit has no time limit, and cannot be taken back.
_WAITS_FOR_STANDBY = (
    "SELECT count(*) > 0 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'SyncRep' "
    "AND query_start < now() - interval '3 seconds'"
)

_Connection = psycopg.Connection[Any] | psycopg.AsyncConnection[Any]


class Postgres:
    """Opens every connection to one database, which may have several servers."""

    def __init__(self, url: URL, *, read_only: bool) -> None:
        self._url = url
        _, from_url = url.get_dialect()().create_connect_args(url)
        self._settings: dict[str, Any] = _DEFAULTS | dict(from_url)
        if read_only and "," not in str(from_url.get("host")):  # a standby will do for reading
            self._settings["target_session_attrs"] = from_url.get("target_session_attrs", "any")
        self.is_stalled = False  # the watch has found that commits wait for a synchronous standby
        self._writable: dict[str, Any] = {}  # the address of the server that the watch finds well
        # A second handle on each connection's socket, by which another thread can end a call that hangs.
        self._sockets: WeakKeyDictionary[_Connection, socket.socket] = WeakKeyDictionary()
        self._sockets_lock = threading.Lock()

    def engine(self, connections: int, lock_timeout: str, **options: Any) -> Engine:
        engine = create_engine(self._url, pool_size=connections, **options)

        @event.listens_for(engine, "do_connect")
        def connect(_dialect: object, _record: object, _arguments: object, settings: dict[str, Any]) -> Any:
            connection = psycopg.connect(**(settings | self._settings | self._writable))
            self._track(connection)
            # A replica that freezes while it holds a lock must not take the others with it.
            connection.execute(f"SET lock_timeout = '{lock_timeout}'; SET idle_in_transaction_session_timeout = '10s'")
            connection.commit()
            return connection

        return engine

    @asynccontextmanager
    async def connection(self) -> AsyncIterator[psycopg.AsyncConnection[Any]]:
        """Open a connection outside the pools, on which each statement commits by itself."""
        settings = self._settings | self._writable
        async with await psycopg.AsyncConnection.connect(autocommit=True, prepare_threshold=None, **settings) as db:
            self._track(db)
            yield db

    async def follow_writable_server(self) -> None:
        """Watch our server, and cut every connection to it once it hangs, turns read-only or is replaced.

        New connections then go to the server that takes writes. Nothing else would end the old ones: a server that
        has been demoted goes on answering reads, and one that has frozen still acknowledges packets. Runs until
        cancelled.
        """
        started_at = None  # of the server that the pools use; it tells one server from another
        is_first_try = True
        while True:
            was_reached = False
            try:
                async with self.connection() as db:
                    found, is_read_only = await self._ask(db, _STATE)
                    if not is_read_only:
                        was_reached = True
                        self._writable = {"host": db.info.host, "hostaddr": db.info.hostaddr, "port": db.info.port}
                        if found != started_at and not is_first_try:
                            log.warning("the database takes writes again, at %s:%s", db.info.host, db.info.port)
                            self._cut_connections(but=db)
                        started_at = found
                    while not is_read_only:
                        await asyncio.sleep(_ASK_EVERY)
                        _, is_read_only = await self._ask(db, _STATE)
                        (self.is_stalled,) = await self._ask(db, _WAITS_FOR_STANDBY)
            except psycopg.Error as error:
                log.debug("the watch on the database failed: %s", error)
            self.is_stalled = False
            self._writable = {}
            is_first_try = False
            # One lost connection proves nothing, so the pools are cut only if a new one does no better.
            if started_at and not was_reached:
                log.warning("the database has stopped taking writes; looking for a server that does")
                self._cut_connections()
                started_at = None
            await asyncio.sleep(_ASK_EVERY)

    async def is_read_only(self) -> bool:
        async with self.connection() as db:
            _, is_read_only = await self._ask(db, _STATE)
        return bool(is_read_only)

    async def waits_for_standby(self) -> bool:
        async with self.connection() as db:
            (waits,) = await self._ask(db, _WAITS_FOR_STANDBY)
        return bool(waits)

    async def is_pooled_by_transaction(self) -> bool:
        """True if a pooler between us and the server lends its connections for less than a session.

        Two clients are then given the same server process, or one client is given different ones.
        """
        process = "SELECT pg_backend_pid()"
        async with self.connection() as one, self.connection() as other:
            ones = {await self._ask(one, process) for _ in range(3)}
            if await self._ask(other, process) in ones:
                return True
            async with other.transaction():  # this keeps a process, so such a pooler must find `one` another
                return len(ones | {await self._ask(one, process)}) > 1

    async def _ask(self, db: psycopg.AsyncConnection[Any], query: str) -> tuple[Any, ...]:
        """Return a query's one row. Raises `psycopg.Error` if that does not come in time.

        Cancelling the call would not do, since psycopg then waits for the server to confirm.
        """
        timer = asyncio.get_running_loop().call_later(_ANSWER_WITHIN, _cut, self._sockets[db])
        try:
            (row,) = await (await db.execute(query)).fetchall()
        finally:
            timer.cancel()
        return tuple(row)

    def _track(self, connection: _Connection) -> None:
        handle = socket.socket(fileno=socket.dup(connection.fileno()))
        finalize(connection, handle.close)
        with self._sockets_lock:
            self._sockets[connection] = handle

    def _cut_connections(self, but: _Connection | None = None) -> None:
        with self._sockets_lock:
            for connection, handle in list(self._sockets.items()):
                if connection is not but:
                    _cut(handle)


def _cut(handle: socket.socket) -> None:
    with suppress(OSError):  # it has ended already
        handle.shutdown(socket.SHUT_RDWR)
