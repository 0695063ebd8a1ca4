"""Deliveries take turns by key. Lists, search and the chart get indexes and tallies. Requests replace others."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    _deliveries()
    _lists()
    _words()
    _tallies()
    op.add_column("approvals", sa.Column("supersedes", sa.Text))
    _index("approvals_to_supersede", "approvals", "supersedes", "supersedes")


def _index(name: str, table: str, columns: str, where_set: str | None = None) -> None:
    where = sa.text(f"{where_set} IS NOT NULL") if where_set else None
    op.create_index(name, table, columns.split(), sqlite_where=where, postgresql_where=where)


def _deliveries() -> None:
    op.add_column("deliveries", sa.Column("asker", sa.Text))
    op.add_column("deliveries", sa.Column("size", sa.Integer))
    op.add_column("deliveries", sa.Column("deadline", sa.DateTime(timezone=True)))
    op.add_column("deliveries", sa.Column("late_at", sa.DateTime(timezone=True)))
    op.execute(
        """UPDATE deliveries SET (asker, size) = (
            SELECT key_name, length(question) FROM approvals WHERE uid = approval_uid
        ) WHERE due_at IS NOT NULL OR approval_uid IN (SELECT uid FROM approvals WHERE wake_at IS NOT NULL)"""
    )
    op.drop_index("deliveries_by_approval", "deliveries")
    _index("deliveries_by_approval", "deliveries", "approval_uid target")
    op.drop_index("deliveries_due", "deliveries")
    _index("deliveries_due", "deliveries", "due_at", "due_at")


def _lists() -> None:
    _index("approvals_by_key", "approvals", "workspace key_name created_at uid")
    for column in ("action", "agent", "requester"):
        _index(f"approvals_by_{column}", "approvals", f"workspace {column} created_at uid", column)
    op.add_column("audience", sa.Column("run_id", sa.Text))
    op.execute(
        """UPDATE audience SET run_id = (SELECT run_id FROM approvals WHERE uid = approval_uid)
        WHERE approval_uid IN (SELECT uid FROM approvals WHERE run_id IS NOT NULL)"""
    )
    _index("audience_of_runs", "audience", "workspace name run_id", "run_id")
    for name, columns in (("runs_by_age", "workspace"), ("runs_by_status", "workspace status")):
        op.drop_index(name, "runs")
        _index(name, "runs", f"{columns} created_at id")
    _index("runs_by_source", "runs", "workspace source created_at", "source")
    _index("runs_with_incident", "runs", "workspace created_at", "incident")
    _index("audit_in_order", "audit", "workspace seq")
    _index("audit_by_event", "audit", "workspace event seq")


def _words() -> None:
    copy_all = "INSERT INTO approval_words (uid, words) SELECT uid, words FROM approvals"
    copy_new = "INSERT INTO approval_words (uid, words) VALUES (NEW.uid, NEW.words)"
    if op.get_bind().dialect.name == "sqlite":
        op.execute(
            """CREATE VIRTUAL TABLE approval_words USING fts5(
                uid UNINDEXED, words, tokenize = 'trigram case_sensitive 1', detail = none, columnsize = 0
            )"""
        )
        op.execute(copy_all)
        op.execute(f"CREATE TRIGGER approval_words_copy AFTER INSERT ON approvals BEGIN {copy_new}; END")
        return
    # pg_trgm would do this, but an extension takes rights that Sayso's role may not have.
    op.execute(
        """CREATE FUNCTION sayso_trigrams(words text) RETURNS text[] LANGUAGE plpgsql IMMUTABLE STRICT COST 10000 AS $$
        BEGIN RETURN ARRAY(SELECT substr(words, at, 3) FROM generate_series(1, length(words) - 2) AS at); END $$"""
    )
    op.execute("CREATE TABLE approval_words (uid text NOT NULL, words text NOT NULL)")
    op.execute(copy_all)
    op.execute(
        """CREATE INDEX approval_words_trigrams ON approval_words USING gin ((sayso_trigrams(words) COLLATE "C"))
        WITH (gin_pending_list_limit = 512)"""
    )
    op.execute(
        f"""CREATE FUNCTION sayso_copy_words() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN {copy_new}; RETURN NULL; END $$"""
    )
    op.execute(
        "CREATE TRIGGER approval_words_copy AFTER INSERT ON approvals FOR EACH ROW EXECUTE FUNCTION sayso_copy_words()"
    )


def _tallies() -> None:
    op.create_table(
        "tallies",
        sa.Column("workspace", sa.Text, primary_key=True),
        sa.Column("day", sa.Integer, primary_key=True),
        sa.Column("status", sa.Text, primary_key=True),
        sa.Column("seconds", sa.Integer, primary_key=True),
        sa.Column("count", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    is_sqlite = op.get_bind().dialect.name == "sqlite"
    epoch = "CAST(strftime('%s', {}) AS INTEGER)" if is_sqlite else "CAST(floor(extract(epoch FROM {})) AS BIGINT)"
    asked, ended = epoch.format("created_at"), epoch.format("ended_at")
    op.execute(
        f"""INSERT INTO tallies (workspace, day, status, seconds, count)
        SELECT workspace, day, status, CASE
            WHEN NOT decided THEN -1 WHEN took < 0 THEN 0 WHEN took < 120 THEN took
            WHEN took < 7200 THEN took - took % 60 ELSE took - took % 3600
        END, count(*)
        FROM (
            SELECT workspace, status, {asked} / 86400 AS day, {ended} - {asked} AS took,
                status IN ('approved', 'rejected') AND state NOT LIKE '%"covered_by"\\:{{%' AS decided
            FROM approvals WHERE status <> 'pending'
        ) AS ended GROUP BY 1, 2, 3, 4"""
    )
