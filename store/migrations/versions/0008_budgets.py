"""Rules can have budgets, so what each has paid for is stored."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.create_table(
        "budget_charges",
        sa.Column("account", sa.Text, primary_key=True),
        sa.Column("number", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("sums_before", sa.JSON, nullable=False),
        sa.Column("sums_after", sa.JSON, nullable=False),
    )
    op.create_index("budget_charges_in_period", "budget_charges", ["account", "at", "number"])
    op.create_index("budget_charges_by_age", "budget_charges", ["at"])
