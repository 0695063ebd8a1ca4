"""Whether the database can be written to. A read would not show that: reads still work when the disk is full."""

import asyncio
import secrets
import time
from functools import partial

from sqlalchemy import Connection

from bot.domain.common.errors import Unavailable
from store.database import DISK_MAY_BE_FULL, STALLED, Database
from store.tables import memory

_PROBE_EVERY = 1.0  # seconds; anyone may call /readyz, so not every call writes
_UNREADY_AFTER_DISK_FAILURE = 5.0  # seconds


class Readiness:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._name = f"readiness:{secrets.token_hex(8)}"
        self._probe: asyncio.Task[str | None] | None = None
        self._probed_at = 0.0

    async def problem(self) -> str | None:
        """Return why a test write fails, or None. Callers share a probe that is under way, or has just succeeded."""
        if self._database.is_stalled:
            return STALLED
        now = time.monotonic()
        failed_at = self._database.disk_failed_at
        if failed_at and now - failed_at < _UNREADY_AFTER_DISK_FAILURE:
            return DISK_MAY_BE_FULL
        if not self._probe or self._is_outdated(self._probe, now):
            # After a failure, the little room that is left may take a small write and no approval.
            size = 100_000 if failed_at else 10
            self._probe = asyncio.create_task(self._write_and_delete(size))
            self._probed_at = now
        return await asyncio.shield(self._probe)

    def _is_outdated(self, probe: asyncio.Task[str | None], now: float) -> bool:
        if not probe.done():
            return False
        return now - self._probed_at > _PROBE_EVERY or probe.result() is not None

    async def _write_and_delete(self, size: int) -> str | None:
        def put(db: Connection, value: str | None) -> None:
            db.execute(memory.delete().where(memory.c.name == self._name))
            if value:
                db.execute(memory.insert(), {"name": self._name, "value": value})

        try:
            for value in (secrets.token_hex(size), None):
                await self._database.write(partial(put, value=value), urgent=True)
        except Unavailable as unavailable:
            return str(unavailable)
        self._database.disk_failed_at = None
        return None
