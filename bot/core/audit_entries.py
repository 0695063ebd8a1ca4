"""Adding to the audit log. An entry commits with the transaction that adds it."""

from typing import Any

from bot.core.context import Transaction
from bot.domain.approvals.approval import Approval
from bot.domain.people.actor import Actor
from store import audit


def add(tx: Transaction, approval: Approval, event: str, actor: Actor, /, **facts: Any) -> None:
    """Add an entry about an approval. For one that changes the approval, use `changes.save`."""
    tx.entries.append(audit.entry(tx.now, approval.workspace, event, actor, approval, **facts))


def add_refusal(tx: Transaction, approval: Approval, actor: Actor, attempt: str, code: str) -> None:
    add(tx, approval, "attempt.refused", actor, attempt=attempt, code=code)


def add_general(tx: Transaction, event: str, actor: Actor, workspace: str = "default", /, **facts: Any) -> None:
    """Add an entry that is about no approval."""
    tx.entries.append(audit.entry(tx.now, workspace, event, actor, None, **facts))
