"""People can be away, and an approval says when its caller has a question to answer."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.add_column("approvals", sa.Column("awaits_answer", sa.Boolean))
    op.create_table(
        "absences",
        sa.Column("workspace", sa.Text, primary_key=True),
        sa.Column("person", sa.Text, primary_key=True),
        sa.Column("ends_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("absence", sa.Text, nullable=False),
    )
