"""Which version of the schema a database has, and bringing it up to date."""

from enum import Enum, auto
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, text

MIGRATIONS = Path(__file__).with_name("migrations")
_MIGRATION_LOCK = 0x5A750


class Schema(Enum):
    MISSING = auto()  # Sayso has never written here
    OLDER = auto()  # a migration is due
    CURRENT = auto()
    NEWER = auto()  # a later Sayso has migrated it


def of(db: Connection) -> Schema:
    revision = MigrationContext.configure(db).get_current_revision()
    if revision is None:
        return Schema.MISSING
    newest, *earlier = (script.revision for script in ScriptDirectory(MIGRATIONS).walk_revisions())
    if revision == newest:
        return Schema.CURRENT
    return Schema.OLDER if revision in earlier else Schema.NEWER


def migrate(db: Connection, revision: str) -> Schema:
    """Bring the schema up to `revision`, under a lock, and return what it was before. A newer one is left alone."""
    if db.dialect.name == "sqlite":
        db.exec_driver_sql("BEGIN IMMEDIATE")
    else:
        db.execute(text("SET LOCAL lock_timeout = 0"))
        db.execute(text("SELECT pg_advisory_xact_lock(:lock)"), {"lock": _MIGRATION_LOCK})
    before = of(db)
    if before in (Schema.MISSING, Schema.OLDER):
        config = Config()
        config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
        config.attributes["connection"] = db
        command.upgrade(config, revision)
    return before
