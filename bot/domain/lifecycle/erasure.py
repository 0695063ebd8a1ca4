"""What `keep_payloads` takes from an ended approval, and when a grant still needs it."""

import glob
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from fnmatch import fnmatchcase
from typing import TypeVar

from bot.domain.approvals import repeats
from bot.domain.approvals.approval import Approval, ApprovalRequest, Decision, GrantState, Link, Scope, Vote
from bot.domain.common.texts import without_colours
from bot.domain.edits import forms
from bot.domain.masking.masks import MASK, without
from bot.domain.rights import grants

Noted = TypeVar("Noted", Vote, Decision)

# A `once` grant has no end, and a caller that only hears the callback never uses it.
_UNUSED_YES_KEEPS_IT = timedelta(days=30)


def grant_needs_payload(approval: Approval, now: datetime) -> bool:
    """An old `once` grant can still be used by its hash, unless the caller depends on `approved_payload`."""
    grant = approval.grant
    if not grant or approval.source or grants.state_of(grant, now) is not GrantState.ACTIVE:
        return False
    is_recent = approval.ended_at is not None and now < approval.ended_at + _UNUSED_YES_KEEPS_IT
    return grant.scope is not Scope.ONCE or bool(approval.request.editable) or is_recent


def fingerprint_to_keep(approval: Approval) -> str | None:
    """One stored before 0002 has none, and a repeat of it could not be recognised afterwards. This can be slow."""
    if approval.fingerprint or approval.source:
        return approval.fingerprint
    return repeats.fingerprint(approval.request, approval.creator.person)


def erased(approval: Approval, fingerprint: str | None, hidden: Sequence[str], now: datetime) -> Approval:
    """Its hashes stay, and so does which paths were edited. No card changes.

    `hidden` are the masked values of its payload and context. Nothing could tell them afterwards, so they go from
    every text that repeats them.
    """
    terms, source, decision = approval.terms, approval.source, approval.decision
    if source and (ours := source.overruled) and ours.decision:
        source = replace(source, overruled=replace(ours, decision=_noted(ours.decision, hidden)))
    names = "\n".join(_names(approval))
    return replace(
        approval,
        erased_at=now,
        fingerprint=fingerprint,
        masked_in_names=tuple(value for value in hidden if value in names),
        request=_request_of(approval.request, hidden),
        votes=tuple(_noted(vote, hidden) for vote in approval.votes),
        decision=decision and _noted(decision, hidden),
        terms=terms and replace(terms, edits=dict.fromkeys(terms.edits, "null")),
        source=source and replace(source, address={}, unplaced=None),
    )


def note_as_kept(approval: Approval, logged: str) -> str:
    """The audit log has each note as it was written. One that the approval no longer has cannot be checked."""
    ours = approval.source and approval.source.overruled
    written = (*approval.votes, approval.decision, ours.decision if ours else None)
    kept = [each.note for each in written if each and each.note]
    fitting = (note for note in kept if fnmatchcase(logged, "*".join(map(glob.escape, note.split(MASK)))))
    return logged if logged in kept else max(fitting, key=len, default=MASK)


def _request_of(request: ApprovalRequest, hidden: Sequence[str]) -> ApprovalRequest:
    plain, _ = without_colours(request.reason or "")  # as it is shown: a colour may begin inside a value
    reason = without(plain, hidden)
    return replace(
        request,
        payload="null",
        context="null",
        editable=(),
        tool_url=None,
        title=without(request.title, hidden),
        reason=request.reason if reason == plain else reason,
        links=tuple(Link(without(link.label, hidden), without(link.url, hidden)) for link in request.links),
    )


def _noted(item: Noted, hidden: Sequence[str]) -> Noted:
    return replace(item, note=item.note and without(item.note, hidden))


def _names(approval: Approval) -> list[str]:
    """What is shown masked, and cannot be rewritten: rights, grants, runs and answers go by these."""
    request, run = approval.request, approval.request.run
    names = [
        approval.id,
        request.action,
        request.agent,
        request.requester,
        request.capability,
        request.tool_method,
    ]
    names += [run.id, run.step] if run else []
    names += [name for person in approval.askers for name in (person.email, person.display_name)]
    names += [vote.claimed_reviewer for vote in approval.votes]
    names += [each.title or each.name for each in forms.inputs_of(request.form)]
    names += approval.terms.edits if approval.terms else ()
    return [name for name in names if name]
