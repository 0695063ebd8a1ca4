"""An approval's state is stored in parts, with its deadline. A delivery says what it is about. Columns get plain names.

Renaming `approvals.question` also stops any older replica that is still running, which would misread the new state.
"""

import json
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa
from alembic import op
from pydantic import TypeAdapter

revision = "0005"
down_revision = "0004"

_DURATION = TypeAdapter(timedelta)
_TYPE_WITH_NO_BODY: dict[str, dict[str, Any]] = {
    "card": {"type": "AssigneeCard", "through": None},
    "route": {"type": "GroupRoute", "through": None},
    "callback": {"type": "Callback"},
    "relay": {"type": "Relay"},
    "home": {"type": "HomeTab"},
}
_CARD_TYPES = {"last resort": "LastResortCard", "adopted": "RequestedCard", "stray": "StrayCard"}


def upgrade() -> None:
    op.drop_index("approvals_by_gate", "approvals")
    op.execute("ALTER TABLE approvals RENAME COLUMN question TO request")
    op.execute("ALTER TABLE approvals RENAME COLUMN gate TO join_key")
    op.execute("ALTER TABLE deliveries RENAME COLUMN asker TO key_name")
    op.execute("ALTER TABLE idempotency_keys DROP COLUMN fingerprint")
    is_set = sa.text("join_key IS NOT NULL")
    op.create_index(
        "approvals_to_join", "approvals", ["join_key"], unique=True, sqlite_where=is_set, postgresql_where=is_set
    )
    op.create_table(
        "incomplete_approvals",
        sa.Column("uid", sa.Text, sa.ForeignKey("approvals.uid"), primary_key=True),
        sa.Column("lacks_policy_origin", sa.Boolean, nullable=False),
    )
    op.add_column("deliveries", sa.Column("about", sa.Text))
    _approvals()
    _deliveries()


def _approvals() -> None:
    db = op.get_bind()
    for rows in _batches("SELECT uid, state, requester FROM approvals WHERE uid > :after ORDER BY uid", ""):
        states, incomplete = [], []
        for row in rows:
            try:
                state = json.loads(row.state)
                lacks_policy_origin = state["policy"].get("configured") is None
                lacks_requester = row.requester and not state.get("requested_by")
                states.append({"uid": row.uid, "state": _dump(_in_parts(state))})
            except (ValueError, TypeError, LookupError, AttributeError):
                continue  # a damaged row, which is reported when it is read
            if lacks_policy_origin or lacks_requester:
                incomplete.append({"uid": row.uid, "lacks": lacks_policy_origin})
        if states:
            db.execute(sa.text("UPDATE approvals SET state = :state WHERE uid = :uid"), states)
        if incomplete:
            db.execute(sa.text("INSERT INTO incomplete_approvals VALUES (:uid, :lacks)"), incomplete)


def _in_parts(state: dict[str, Any]) -> dict[str, Any]:
    def part(**old_names: str) -> dict[str, Any]:
        return {new: state.pop(old) for new, old in old_names.items() if old in state}

    policy = state["policy"]
    policy["configured"] = policy.get("configured") or []
    deadline = datetime.fromisoformat(state["created_at"]) + _DURATION.validate_python(policy["timeout"])
    state["expires_at"] = deadline.isoformat()
    state["requesters"] = part(named="requested_by", key_owner="key_owner")
    state["escalation"] = part(
        steps="escalations",
        steps_by_stage="stage_escalations",
        stage_began_at="stage_began_at",
        reminded_at="reminded_at",
    )
    state["reach"] = part(
        on_call="on_call", departed="unassigned", overriders_asked="admins_asked", unreachable="unreachable"
    )
    erasure = part(at="erased_at", masked_in_names="masked_in_names")
    state["erasure"] = erasure if erasure.get("at") else None
    return state


def _deliveries() -> None:
    db = op.get_bind()
    of_kind = sa.text("UPDATE deliveries SET about = :about WHERE kind = :kind AND (body IS NULL OR kind = 'callback')")
    for kind, about in _TYPE_WITH_NO_BODY.items():
        db.execute(of_kind, {"kind": kind, "about": _dump(about)})
    head_counts = sa.text("UPDATE deliveries SET about = :about WHERE kind = 'route' AND target = 'quorum'")
    db.execute(head_counts, {"about": _dump({"type": "HeadCount"})})
    one = sa.text("UPDATE deliveries SET about = :about, body = NULL WHERE id = :id")
    for rows in _batches("SELECT id, kind, body FROM deliveries WHERE id > :after AND about IS NULL ORDER BY id", 0):
        db.execute(one, [{"id": row.id, "about": _dump(_about(row.kind, row.body or ""))} for row in rows])


def _about(kind: str, body: str) -> dict[str, Any] | None:
    """Return what a delivery is about, from the text that used to say so. None for a damaged row."""
    if kind == "card" and body in _CARD_TYPES:
        return {"type": _CARD_TYPES[body]}
    if kind in ("card", "route"):
        return _TYPE_WITH_NO_BODY[kind] | {"through": body}
    if kind == "notice" and body.isdecimal():
        return {"type": "StaleCardNotice", "card_id": int(body)}
    if kind == "notice":
        return {"type": "PersonalNotice", "topic": body}
    if kind == "alert":
        return {"type": "Alert", "text": body}
    card_id, _, why = body.partition(" ")
    if kind != "reminder" or not card_id.isdecimal():
        return None
    reminder = {"type": "Reminder", "card_id": int(card_id), "topic": "reminder", "step": None, "schedule": None}
    if why.isdecimal():
        return reminder | {"topic": "escalated", "step": int(why)}
    if why == "turn":
        return reminder | {"topic": "stage_opened"}
    if why:
        return reminder | {"topic": "shift_changed", "schedule": why}
    return reminder


def _batches(query: str, after: object) -> Iterator[Sequence[sa.Row[*tuple[Any, ...]]]]:
    """Yield the query's rows in order of their first column, a few thousand at a time."""
    while rows := op.get_bind().execute(sa.text(f"{query} LIMIT 5000"), {"after": after}).all():
        yield rows
        after = rows[-1][0]


def _dump(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))
