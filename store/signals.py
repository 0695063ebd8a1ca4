"""Wakes other replicas on PostgreSQL. A signal that is lost only delays them until their next poll."""

import asyncio
import logging
import secrets
from collections.abc import AsyncIterator, Sequence

from sqlalchemy import Connection, text

from store.database import Database
from store.prepared import Prepared

log = logging.getLogger(__name__)
_NOTIFY = Prepared(text("SELECT pg_notify('sayso', :message)"))
_MOST_NAMES = 200  # in one signal, which PostgreSQL limits to 8,000 bytes


class Signals:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._replica = secrets.token_hex(4)

    def send(self, db: Connection, to_wake: Sequence[str]) -> None:
        """Signal the other replicas when this transaction commits, and only then.

        `to_wake` names the waits to end: the uids of approvals with news, or an MCP call that its client cancelled.
        """
        if not self._database.is_sqlite:
            _NOTIFY.run(db, {"message": " ".join([self._replica, *to_wake[:_MOST_NAMES]])})

    async def receive(self) -> AsyncIterator[list[str]]:
        """Yield the `to_wake` of each signal that another replica sends. On SQLite there are none."""
        if not (postgres := self._database.postgres):
            return
        import psycopg  # a SQLite installation never pays for loading it

        was_listening = True
        while True:
            try:
                async with postgres.connection() as db:
                    await db.execute("LISTEN sayso")
                    was_listening = True
                    async for signal in db.notifies():
                        sender, *to_wake = signal.payload.split(" ")
                        if sender != self._replica:
                            yield to_wake
            except psycopg.Error as error:
                if was_listening:
                    log.warning("cannot listen for other replicas: %s", error)
                was_listening = False
                await asyncio.sleep(1)
