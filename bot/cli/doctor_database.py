"""The doctor's check of the database. It neither creates nor migrates one."""

import asyncio
import os
from pathlib import Path

from bot.cli.common import MIGRATION_DUE
from bot.core.doctor_checks import CheckResult
from store.database import Database, DatabaseProblem, Schema

_CHECK_THE_ADDRESS = "check `database`, and that its folder or server is there"


async def check_database(database: Database) -> tuple[Schema, CheckResult]:
    """Return which schema the database has, and whether Sayso could serve from it."""
    try:
        schema = await asyncio.to_thread(database.schema)
    except DatabaseProblem as problem:
        return Schema.MISSING, _failure(str(problem), _CHECK_THE_ADDRESS)
    if failure := _check_file(database) or await _check_server(database):
        return schema, failure
    subject = f"database {database.name}"
    if schema is Schema.MISSING:
        fix = "in a new installation, `sayso serve` creates it; otherwise check `database`"
        return schema, CheckResult(subject, "warn", "it has not been created yet", fix)
    if schema is Schema.OLDER:
        return schema, CheckResult(subject, "warn", MIGRATION_DUE)
    return schema, CheckResult(subject)


def _check_file(database: Database) -> CheckResult | None:
    if not database.is_sqlite:
        return None
    file = Path(str(database.url.database))
    if not file.parent.is_dir():
        return _failure(f"cannot open the database {database.name}: its folder does not exist", _CHECK_THE_ADDRESS)
    # SQLite keeps its write-ahead log beside the file, so it writes to the folder too.
    if not all(os.access(path, os.W_OK) for path in (file.parent, file) if path.exists()):
        return _failure(f"{database.name} cannot be written to", "give the file and its folder to Sayso's user")
    return None


async def _check_server(database: Database) -> CheckResult | None:
    if not database.postgres:
        return None
    if await database.postgres.is_pooled_by_transaction():
        detail = "a pooler in transaction mode, such as PgBouncer, stands before it, so many requests would fail"
        return _failure(detail, "set the pooler's pool_mode to session, or connect to PostgreSQL itself")
    if await database.postgres.is_read_only():
        fix = "name the primary in `database`, or list every server, as in postgresql://USER@HOST1,HOST2/DATABASE"
        return _failure(f"{database.name} is read-only, as a standby is", fix)
    if await database.postgres.waits_for_standby():
        fix = "start the standby, or take it out of synchronous_standby_names"
        return _failure("commits are waiting for a synchronous standby that does not answer", fix)
    return None


def _failure(detail: str, fix: str) -> CheckResult:
    return CheckResult("database", "FAIL", detail, fix, stops_all=True)
