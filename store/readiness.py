"""Whether the database can be written to. It still answers reads when its disk is full."""

import asyncio
import secrets
import time
from functools import partial

from sqlalchemy import Connection

from bot.domain.common.errors import Unavailable
from store.database import Database
from store.tables import memory

_TRY_EVERY = 1.0  # seconds; anyone may ask
_DISTRUST_FOR = 5.0


class Readiness:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._name = f"readiness:{secrets.token_hex(8)}"
        self._try: asyncio.Task[bool] | None = None
        self._tried_at = 0.0

    async def can_write(self) -> bool:
        now, failed_at = time.monotonic(), self._database.disk_failed_at
        if failed_at and now - failed_at < _DISTRUST_FOR:
            return False
        if not self._try or (self._try.done() and (now - self._tried_at > _TRY_EVERY or not self._try.result())):
            # After a failure, the little room that is left may take a small write and no approval.
            self._try, self._tried_at = asyncio.create_task(self._write(100_000 if failed_at else 10)), now
        return await asyncio.shield(self._try)

    async def _write(self, size: int) -> bool:
        def put(db: Connection, value: str | None) -> None:
            db.execute(memory.delete().where(memory.c.name == self._name))
            if value:
                db.execute(memory.insert(), {"name": self._name, "value": value})

        try:
            for value in (secrets.token_hex(size), None):
                await self._database.write(partial(put, value=value), urgent=True)
        except Unavailable:
            return False
        self._database.disk_failed_at = None
        return True
