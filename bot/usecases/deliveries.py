"""What an operator does about deliveries that are stuck."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Row

from store import backlog
from store.database import Database


async def stuck(database: Database, now: datetime) -> Sequence[Row[*tuple[Any, ...]]]:
    """Return the deliveries that were given up, whose last try failed, or that are held back."""
    return await database.read(lambda db: backlog.stuck(db, now))


async def in_doubt(database: Database) -> list[int]:
    return await database.read(backlog.in_doubt)


async def retry(database: Database, ids: Sequence[int], now: datetime) -> list[int]:
    """Make stuck deliveries due at once: these, or all that are not in doubt. Returns the ids of those queued."""
    return await database.write(lambda db: backlog.retry(db, ids, now))


async def dismiss(database: Database, ids: Sequence[int]) -> list[int]:
    """Stop listing these callbacks and relays, which were given up. Returns the ids of those that were listed."""
    return await database.write(lambda db: backlog.dismiss(db, ids))
