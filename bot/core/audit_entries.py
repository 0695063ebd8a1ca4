"""Adding to the audit log. An entry commits with the transaction that adds it."""

from typing import Any

from bot.core.context import Transaction
from bot.domain.approvals.approval import Approval
from bot.domain.common import payload
from bot.domain.edits import forms
from bot.domain.lifecycle.events import Asked, Event, Facts
from bot.domain.masking.hidden_values import HiddenValues
from bot.domain.people.actor import Actor
from store import audit
from templates.changes import ValueWriter, masked_answers

_TEXTS = ("title", "note", "claimed_reviewer")  # the facts that are a caller's or a reviewer's own words


def add(tx: Transaction, approval: Approval, event: str, actor: Actor, /, **facts: Any) -> None:
    """Add an entry about an approval. For one that changes the approval, use `changes.save`."""
    tx.entries.append(audit.entry(tx.now, approval.workspace, event, actor, approval, **facts))


def add_event(tx: Transaction, approval: Approval, event: Event, actor: Actor) -> None:
    """Add the entry for an event. It is masked as a card would be, since the log outlasts the payload's erasure."""
    facts = event.facts()
    is_our_own_note = bool(facts.get("superseded_by"))
    if not is_our_own_note and any(facts.get(name) for name in (*_TEXTS, "values", "changes")):
        facts = _masked(tx, approval, facts)
    if isinstance(event, Asked) and approval.request.type:
        masks = tx.core.workspace(approval.workspace).masks
        facts["fields"] = dict(tx.core.documents.for_transaction(approval, masks).audited) or None
    add(tx, approval, event.name, event.actor(actor), **facts)


def add_refusal(tx: Transaction, approval: Approval, actor: Actor, attempt: str, code: str) -> None:
    add(tx, approval, "attempt.refused", actor, attempt=attempt, code=code)


def add_general(tx: Transaction, event: str, actor: Actor, workspace: str = "default", /, **facts: Any) -> None:
    """Add an entry that is about no approval."""
    tx.entries.append(audit.entry(tx.now, workspace, event, actor, None, **facts))


def _masked(tx: Transaction, approval: Approval, facts: Facts) -> Facts:
    """Return an event's facts with their texts and the form's answers masked. What is masked cannot be edited."""
    masks = tx.core.workspace(approval.workspace).masks
    mask = tx.core.documents.for_transaction(approval, masks).mask
    masked: Facts = facts | {name: mask(facts[name]) for name in _TEXTS if facts.get(name)}
    if not approval.request.form:
        return masked
    write = ValueWriter(mask, None, forms.inputs_of(approval.request.form))

    def answer(name: str, text: str) -> str:
        if write.masks_answer(name, text):
            return payload.dump(write(f"values.{name}", text))
        return text

    if masked.get("note"):  # the document was built before the answers that came with this note
        masked["note"] = HiddenValues(masked_answers(approval, masks)).mask(masked["note"])
    if masked.get("values"):
        masked["values"] = {name: answer(name, text) for name, text in masked["values"].items()}
    for change in masked.get("changes", ()):
        part, _, name = change["path"].partition(".")
        if part == "values":
            change.update(before=answer(name, change["before"]), after=answer(name, change["after"]))
    return masked
