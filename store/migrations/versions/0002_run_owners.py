"""A run belongs to the key that first named it."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("runs", sa.Column("key_name", sa.Text))
    op.execute(
        """UPDATE runs SET key_name = (
            SELECT key_name FROM approvals
            WHERE approvals.workspace = runs.workspace AND approvals.run_id = runs.id
            ORDER BY created_at, uid LIMIT 1
        )"""
    )
