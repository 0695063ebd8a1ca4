"""What several commands need."""

import asyncio
from collections.abc import Callable, Sequence
from typing import TypeVar

from sqlalchemy import Connection

from bot.config.settings import Settings
from store.database import Database

T = TypeVar("T")


def transact(settings: Settings, work: Callable[[Connection], T]) -> T:
    """Creates the database if it does not exist yet."""
    database = Database(settings.database)
    try:
        database.migrate()
        return asyncio.run(database.write(work))
    finally:
        database.close()


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
