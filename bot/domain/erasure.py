"""What `keep_payloads` takes from an ended approval, and when a grant still needs it."""

from dataclasses import replace
from datetime import datetime, timedelta

from bot.domain import grants, repeats
from bot.domain.approval import Approval, GrantState, Scope

# A `once` grant has no end, and a caller that only hears the callback never uses it.
_UNUSED_YES_KEEPS_IT = timedelta(days=30)


def grant_needs_payload(approval: Approval, now: datetime) -> bool:
    """An old `once` grant can still be used by its hash, unless the caller depends on `approved_payload`."""
    grant = approval.grant
    if not grant or approval.source or grants.state_of(grant, now) is not GrantState.ACTIVE:
        return False
    is_recent = approval.ended_at is not None and now < approval.ended_at + _UNUSED_YES_KEEPS_IT
    return grant.scope is not Scope.ONCE or bool(approval.question.editable) or is_recent


def fingerprint_to_keep(approval: Approval) -> str | None:
    """One stored before 0002 has none, and a repeat of it could not be recognised afterwards. This can be slow."""
    if approval.fingerprint or approval.source:
        return approval.fingerprint
    return repeats.fingerprint(approval.question, approval.creator.person)


def erased(approval: Approval, fingerprint: str | None, now: datetime) -> Approval:
    """Its hashes stay, and so does which paths were edited. No card changes."""
    terms, source = approval.terms, approval.source
    return replace(
        approval,
        erased_at=now,
        fingerprint=fingerprint,
        question=replace(approval.question, payload="null", context="null", editable=(), tool_url=None),
        terms=terms and replace(terms, edits=dict.fromkeys(terms.edits, "null")),
        source=source and replace(source, address={}, unplaced=None),
    )
