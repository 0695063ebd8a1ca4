"""A card records what it was drawn with. A vote says whether it was given on call, or as a schedule's fallback."""

import json
from contextlib import suppress
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("deliveries", sa.Column("drawn_with", sa.Text))
    db = op.get_bind()
    db.execute(sa.text("DELETE FROM memory WHERE name = 'workspaces'"))
    # Votes still matter only while an approval is pending or its grant lasts, and both have a timer.
    for row in db.execute(sa.text("SELECT uid, state FROM approvals WHERE wake_at IS NOT NULL")).all():
        with suppress(ValueError, TypeError, LookupError, AttributeError):  # a damaged row is reported when it is read
            state = json.loads(row.state)
            if _mark_fallback_votes(state):
                values = {"uid": row.uid, "state": json.dumps(state, separators=(",", ":"))}
                db.execute(sa.text("UPDATE approvals SET state = :state WHERE uid = :uid"), values)


def _mark_fallback_votes(state: dict[str, Any]) -> bool:
    """Take a vote through a schedule that was last found empty or down as the fallback's. True if there was one."""
    fallen_back = {name for name, found in state["reach"].get("on_call", {}).items() if found.get("problem")}
    votes = [vote for vote in state["votes"] if fallen_back.intersection(vote.get("through", ()))]
    for vote in votes:
        vote["fallback_for"] = [group for group in vote["through"] if group in fallen_back]
        vote["through"] = [group for group in vote["through"] if group not in fallen_back]
    return bool(votes)
