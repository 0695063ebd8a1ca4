"""What several commands need."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import TypeVar

from sqlalchemy import Connection

from bot.config.settings import Settings
from store.database import Database

T = TypeVar("T")


@contextmanager
def opened(settings: Settings) -> Iterator[Database]:
    """Open the database, creating or migrating it as needed, and close it afterwards."""
    with closing(Database(settings.database)) as database:
        database.migrate()
        yield database


def transact(settings: Settings, work: Callable[[Connection], T]) -> T:
    """Open the database, and run `work` in one transaction."""
    with opened(settings) as database:
        return asyncio.run(database.write(work))


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
