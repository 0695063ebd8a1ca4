"""A delivery counts how often it was asked to wait, and says when an operator has asked for its next try.

A relay that was left in doubt counted as done, and now counts as failed, so that it is listed.
"""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("deliveries", sa.Column("throttles", sa.Integer, nullable=False, server_default="0"))
    op.add_column("deliveries", sa.Column("by_hand", sa.Boolean, nullable=False, server_default=sa.false()))
    in_doubt = sa.text(
        "UPDATE deliveries SET state = 'failed', error = 'in doubt, so check in the runtime whether it arrived' "
        "WHERE kind = 'relay' AND state = 'done' AND doubt_until IS NOT NULL "
        "AND EXISTS (SELECT 1 FROM approvals WHERE uid = deliveries.approval_uid AND approvals.state LIKE :unconfirmed)"
    )
    op.execute(in_doubt.bindparams(unconfirmed='%"relay":"unconfirmed"%'))
