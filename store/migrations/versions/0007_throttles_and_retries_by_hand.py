"""A delivery counts how often it was asked to wait, and says when an operator has asked for its next try."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("deliveries", sa.Column("throttles", sa.Integer, nullable=False, server_default="0"))
    op.add_column("deliveries", sa.Column("by_hand", sa.Boolean, nullable=False, server_default=sa.false()))
