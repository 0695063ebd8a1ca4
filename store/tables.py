"""The schema as it stands. `migrations/` gets there, and a test checks that the two agree."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Dialect,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    column,
    false,
    table,
    text,
)


class Moment(TypeDecorator[datetime]):
    """UTC in and out. SQLite would drop an offset without converting it."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def bind_processor(self, dialect: Dialect) -> Callable[[datetime | None], Any] | None:
        """On SQLite, write the same text as SQLAlchemy would, in a fifth of the time: an approval writes twenty."""
        if dialect.name != "sqlite":
            return super().bind_processor(dialect)
        return lambda value: value.astimezone(UTC).isoformat(" ", "microseconds")[:26] if value else None

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value.astimezone(UTC) if value else None

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


Serial = BigInteger().with_variant(Integer, "sqlite")
metadata = MetaData()
_UNERASED = text("ended_at IS NOT NULL AND erased_at IS NULL")


def _where_set(name: str, *columns: str, then: tuple[str, ...] = (), unique: bool = False) -> Index:
    """An index of only the rows in which the last of `columns` is set."""
    condition = text(f"{columns[-1]} IS NOT NULL")
    return Index(name, *columns, *then, unique=unique, sqlite_where=condition, postgresql_where=condition)


# `request` and `state` hold the approval, as JSON text: JSONB would reorder keys and refuse NUL.
# The other columns are copies, for finding it.
approvals = Table(
    "approvals",
    metadata,
    Column("uid", Text, primary_key=True),
    Column("workspace", Text, nullable=False),
    Column("id", Text, nullable=False),
    Column("key_name", Text, nullable=False),
    Column("action", Text),
    Column("agent", Text),
    Column("requester", Text),
    Column("run_id", Text),
    Column("created_at", Moment, nullable=False),
    Column("words", Text, nullable=False),  # the id, title and names in lower case, for search
    Column("ended_at", Moment),
    Column("status", Text, nullable=False),
    Column("version", Integer, nullable=False),
    Column("wake_at", Moment),  # the next timer
    Column("join_key", Text),  # while pending: the run, step and content, so that asking again finds it
    Column("runtime", Text),  # while pending: the runtime that owns it
    Column("covers", Text),  # while its grant lasts: what later approvals must share with it
    Column("state", Text, nullable=False),
    Column("request", Text, nullable=False),
    Column("supersedes", Text),  # while pending: what a newer request that replaces it will share with it
    Column("grant_state", Text),  # of the grant that it earned
    Column("covered_by", Text),  # the uid of the approval whose grant approved it
    Column("erased_at", Moment),
    Column("awaits_answer", Boolean),  # a question is open, and the caller takes questions
    Index("approvals_by_id", "workspace", "id", unique=True),
    Index("approvals_by_age", "workspace", "created_at", "uid"),
    Index("approvals_by_status", "workspace", "status", "created_at", "uid"),
    Index("approvals_by_key", "workspace", "key_name", "created_at", "uid"),
    _where_set("approvals_by_action", "workspace", "action", then=("created_at", "uid")),
    _where_set("approvals_by_agent", "workspace", "agent", then=("created_at", "uid")),
    _where_set("approvals_by_requester", "workspace", "requester", then=("created_at", "uid")),
    _where_set("approvals_by_run", "workspace", "run_id", then=("created_at", "uid")),
    _where_set("approvals_to_wake", "wake_at"),
    _where_set("approvals_to_join", "join_key", unique=True),
    _where_set("approvals_by_runtime", "runtime"),
    _where_set("approvals_to_supersede", "supersedes"),
    _where_set("approvals_that_cover", "covers"),
    _where_set("approvals_by_grant", "workspace", "grant_state"),
    _where_set("approvals_covered", "workspace", "covered_by"),
    Index("approvals_to_erase", "ended_at", "uid", sqlite_where=_UNERASED, postgresql_where=_UNERASED),
)

# Approvals from the first release, until bot/usecases/upgrade.py has worked out what that did not store.
incomplete_approvals = Table(
    "incomplete_approvals",
    metadata,
    Column("uid", ForeignKey("approvals.uid"), primary_key=True),
    Column("lacks_policy_origin", Boolean, nullable=False),
)

audience = Table(
    "audience",
    metadata,
    Column("approval_uid", ForeignKey("approvals.uid"), primary_key=True),
    Column("name", Text, primary_key=True),
    Column("workspace", Text, nullable=False),
    Column("open", Boolean, nullable=False),
    Column("at", Moment, nullable=False),  # the deadline while open, and then the ending
    Column("run_id", Text),
    Index("audience_in_order", "workspace", "name", "open", "at", "approval_uid"),
    _where_set("audience_of_runs", "workspace", "name", "run_id"),
    sqlite_with_rowid=False,
)

# A trigger copies each approval's `words` here, under an index of every three characters running. That index is
# FTS5 in SQLite and GIN in PostgreSQL, which only the migration can declare.
approval_words = table("approval_words", column("uid", Text), column("words", Text))

# How many approvals ended each way, so that a chart costs the same however many there were.
tallies = Table(
    "tallies",
    metadata,
    Column("workspace", Text, primary_key=True),
    Column("day", Integer, primary_key=True),  # of asking, in UTC, counted from 1970
    Column("status", Text, primary_key=True),
    Column("seconds", Integer, primary_key=True),  # that people took to decide, rounded down; -1 if nobody did
    Column("count", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

# A row for each request that a budget has paid for. Rows hold running totals, so a check reads only two.
budget_charges = Table(
    "budget_charges",
    metadata,
    Column("account", Text, primary_key=True),
    Column("number", BigInteger, primary_key=True, autoincrement=False),  # counts the account's charges
    Column("at", Moment, nullable=False),
    Column("sums_before", JSON, nullable=False),  # fractions as text, by payload path
    Column("sums_after", JSON, nullable=False),
    Index("budget_charges_in_period", "account", "at", "number"),
    Index("budget_charges_by_age", "at"),
)

runs = Table(
    "runs",
    metadata,
    Column("workspace", Text, primary_key=True),
    Column("id", Text, primary_key=True),
    Column("created_at", Moment, nullable=False),
    Column("updated_at", Moment, nullable=False),
    Column("round_at", Moment, nullable=False),
    Column("approval_uid", ForeignKey("approvals.uid"), nullable=False),
    Column("action", Text),
    Column("source", Text),
    Column("incident", Text),
    Column("waiting", Integer, nullable=False),
    Column("status", Text, nullable=False),
    Column("outcome", Text, nullable=False),
    Column("reason", JSON),  # a note may hold NUL, which PostgreSQL's text cannot
    Column("next", JSON),
    Column("key_name", Text),
    Index("runs_by_age", "workspace", "created_at", "id"),
    Index("runs_by_status", "workspace", "status", "created_at", "id"),
    _where_set("runs_by_source", "workspace", "source", then=("created_at",)),
    Index(
        "runs_with_incident",
        "workspace",
        "created_at",
        sqlite_where=text("incident IS NOT NULL"),
        postgresql_where=text("incident IS NOT NULL"),
    ),
)

idempotency_keys = Table(
    "idempotency_keys",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("approval_uid", ForeignKey("approvals.uid"), nullable=False),
)

# The outbox. A card is one row for life, which is what keeps it to one call in flight.
deliveries = Table(
    "deliveries",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("approval_uid", ForeignKey("approvals.uid")),
    Column("kind", Text, nullable=False),
    Column("target", Text, nullable=False),
    Column("lane", Text, nullable=False),
    Column("priority", Integer, nullable=False),
    Column("state", Text, nullable=False),
    Column("ref", Text),
    Column("stale", Boolean, nullable=False),  # the approval changed after this row was claimed
    Column("shown", Integer, nullable=False),
    Column("doubt_until", Moment),
    Column("failures", Integer, nullable=False),
    Column("error", Text),
    Column("since", Moment, nullable=False),
    Column("due_at", Moment),  # while claimed, the end of the lease
    Column("claim", Text),
    Column("body", Text),  # a callback's JSON
    Column("key_name", Text),  # the key whose approval this is
    Column("size", Integer),  # of that approval's request
    Column("deadline", Moment),  # only if it was near when this was queued
    Column("late_at", Moment),  # when to say that a card is still not posted
    Column("about", Text),  # see purposes.py
    Column("drawn_with", Text),
    Column("throttles", Integer, nullable=False, server_default="0"),
    Column("by_hand", Boolean, nullable=False, server_default=false()),
    Index("deliveries_by_approval", "approval_uid", "target"),
    _where_set("deliveries_due", "due_at"),
    _where_set("deliveries_in_trouble", "state", "error"),
    _where_set("deliveries_by_ref", "ref", unique=True),
)

audit = Table(
    "audit",
    metadata,
    Column("seq", Serial, primary_key=True, autoincrement=False),
    Column("at", Moment, nullable=False),
    Column("workspace", Text, nullable=False),
    Column("approval_id", Text),
    Column("event", Text, nullable=False),
    Column("hash", Text, nullable=False),
    Column("entry", Text, nullable=False),  # the other fields, as JSON
    Index("audit_by_time", "workspace", "at"),
    Index("audit_in_order", "workspace", "seq"),
    Index("audit_by_event", "workspace", "event", "seq"),
    _where_set("audit_by_approval", "workspace", "approval_id"),
)

keys = Table(
    "api_keys",
    metadata,
    Column("id", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("secret_hash", Text, nullable=False),
    Column("workspace", Text, nullable=False),
    Column("scopes", Text, nullable=False),
    Column("person", Text),
    Column("created_at", Moment, nullable=False),
    Column("revoked_at", Moment),
    Column("expires_at", Moment),
    Column("last_used_at", Moment),
    Column("previous_until", Moment),
    Column("previous_hash", Text),  # of the secret before the last rotation, which works until then
    Index("api_keys_by_previous_secret", "previous_hash"),
    Index("api_keys_by_secret", "secret_hash", unique=True),
    Index(
        "api_keys_by_name",
        "name",
        unique=True,
        sqlite_where=text("revoked_at IS NULL"),
        postgresql_where=text("revoked_at IS NULL"),
    ),
)

homes = Table(
    "homes",
    metadata,
    Column("person", Text, primary_key=True),
    Column("account", Text, nullable=False),
    Column("page", Text, nullable=False),
    Column("places", Text, nullable=False),  # the workspaces and audience names that it shows
    Column("seen", BigInteger, nullable=False),  # the last audit entry that it was checked against
    Column("opened_at", Moment, nullable=False),
    Column("delivery_id", ForeignKey("deliveries.id"), nullable=False),
)

absences = Table(
    "absences",
    metadata,
    Column("workspace", Text, primary_key=True),
    Column("person", Text, primary_key=True),
    Column("ends_at", Moment, nullable=False),
    Column("absence", Text, nullable=False),  # as JSON
)

sessions = Table(
    "sessions",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("kind", Text, nullable=False),  # `link`, `session` or `receipt`
    Column("person", Text, nullable=False),
    Column("account", Text),  # the chat account that the link was given to
    Column("expires_at", Moment, nullable=False),
)

pollers = Table(
    "pollers",
    metadata,
    Column("name", Text, primary_key=True),
    Column("due_at", Moment, nullable=False),
    Column("holder", Text),
    Column("held_until", Moment, nullable=False),
    Column("refused", Text),  # `poll` or `relay`: what our credential was refused for
)

# Addresses that a platform tells us once and cannot be asked for again.
memory = Table(
    "memory",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", Text, nullable=False),
)
