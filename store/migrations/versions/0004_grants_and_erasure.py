"""Lists filter by the state of a grant, and payloads can be erased."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("approvals", sa.Column("grant_state", sa.Text))
    op.add_column("approvals", sa.Column("covered_by", sa.Text))
    op.add_column("approvals", sa.Column("erased_at", sa.DateTime(timezone=True)))
    _fill()
    for name, columns, where in (
        ("approvals_by_grant", "workspace grant_state", "grant_state IS NOT NULL"),
        ("approvals_covered", "workspace covered_by", "covered_by IS NOT NULL"),
        ("approvals_to_erase", "ended_at uid", "ended_at IS NOT NULL AND erased_at IS NULL"),
    ):
        condition = sa.text(where)
        op.create_index(name, "approvals", columns.split(), sqlite_where=condition, postgresql_where=condition)


def _fill() -> None:
    db, after = op.get_bind(), ""
    part = sa.text(
        "SELECT uid, state FROM approvals WHERE uid > :after AND status = 'approved' ORDER BY uid LIMIT 5000"
    )
    update = sa.text("UPDATE approvals SET grant_state = :state, covered_by = :earlier WHERE uid = :uid")
    while rows := db.execute(part, {"after": after}).all():
        db.execute(update, [_columns(row.state) | {"uid": row.uid} for row in rows])
        after = rows[-1].uid


def _columns(text: str) -> dict[str, str | None]:
    try:
        state = json.loads(text)
        earlier = state["covered_by"] and state["covered_by"]["uid"]
        return {"state": None if earlier else state["grant"]["state"], "earlier": earlier}
    except (ValueError, TypeError, LookupError):  # no grant; or a damaged row, which is reported when it is read
        return {"state": None, "earlier": None}
