"""What several commands need."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

from bot.config.settings import Settings
from store.database import Database, DatabaseProblem, Schema

MIGRATION_DUE = (
    "a migration is due, as an earlier Sayso wrote this database. "
    "`sayso serve` will make it, so back up and stop every older replica first"
)


@contextmanager
def opened_as_it_is(settings: Settings, *, read_only: bool = True) -> Iterator[Database]:
    """Open the database for a command that only looks, and close it afterwards. It is neither created nor migrated.

    What such a command reads must therefore be in every released schema.
    """
    with closing(Database(settings.database, read_only=read_only)) as database:
        if _existing_schema(database) is Schema.OLDER:
            print(f"sayso: {MIGRATION_DUE}", file=sys.stderr)
        yield database


@contextmanager
def opened_to_change(settings: Settings, *, may_create: bool = False) -> Iterator[Database]:
    """Open the database for a command that changes it, migrate it if that is due, and close it afterwards."""
    with closing(Database(settings.database)) as database:
        if not may_create:
            _existing_schema(database)
        if database.migrate() is Schema.OLDER:
            print("sayso: migrated the database; an older Sayso can no longer use it", file=sys.stderr)
        yield database


def _existing_schema(database: Database) -> Schema:
    """Return the database's schema, and refuse one that has none: an empty list would read as all being well."""
    schema = database.schema()
    if schema is Schema.MISSING:
        raise DatabaseProblem(
            f"there is no Sayso database at {database.name}; check `database` in the configuration. "
            "In a new installation, `sayso serve` or `sayso keys create` creates it"
        )
    return schema


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
