"""An API key can expire, keeps its previous secret for a while after a rotation, and says when it was last used."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    for name in ("expires_at", "last_used_at", "previous_until"):
        op.add_column("api_keys", sa.Column(name, sa.DateTime(timezone=True)))
    op.add_column("api_keys", sa.Column("previous_hash", sa.Text))
    op.create_index("api_keys_by_previous_secret", "api_keys", ["previous_hash"])
