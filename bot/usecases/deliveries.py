"""What an operator does about deliveries that are stuck."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Row

from store import backlog
from store.database import Database


async def stuck(database: Database) -> Sequence[Row[*tuple[Any, ...]]]:
    """Return the deliveries that were given up, or whose last try failed."""
    return await database.read(backlog.stuck)


async def retry(database: Database, ids: Sequence[int], now: datetime) -> list[int]:
    """Make stuck deliveries due at once: these, or with no ids all. Returns the ids of those that were queued."""
    return await database.write(lambda db: backlog.retry(db, ids, now))


async def dismiss(database: Database, ids: Sequence[int]) -> list[int]:
    """Stop listing these callbacks and relays, which were given up. Returns the ids of those that were listed."""
    return await database.write(lambda db: backlog.dismiss(db, ids))
