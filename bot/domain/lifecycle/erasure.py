"""What `keep_payloads` takes from an ended approval, and when a grant still needs it."""

import glob
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
from fnmatch import fnmatchcase
from typing import TypeVar

from bot.domain.approvals.approval import Approval, Erasure
from bot.domain.approvals.availability import Delegation
from bot.domain.approvals.policy import Scope
from bot.domain.approvals.request import ApprovalRequest, Link
from bot.domain.approvals.source import Source
from bot.domain.approvals.votes import Decision, GrantState, Vote
from bot.domain.common import payload
from bot.domain.common.texts import without_colours
from bot.domain.edits import forms
from bot.domain.lifecycle.events import Change, PayloadErased
from bot.domain.masking.hidden_values import HiddenValues
from bot.domain.masking.masks import MASK
from bot.domain.rights import grants

Noted = TypeVar("Noted", Vote, Decision, Delegation)
Mask = Callable[[str], str]

# A `once` grant has no end unless `use_within` gives one, and a caller that only hears the callback never uses it.
_UNUSED_YES_KEEPS_PAYLOAD = timedelta(days=30)


def grant_needs_payload(approval: Approval, now: datetime) -> bool:
    """True if erasing now would break a grant that may yet be used.

    An old `once` grant can still be used by its hash, unless the caller depends on `approved_payload`.
    """
    grant = approval.grant
    if not grant or approval.source or grants.state_of(grant, now) is not GrantState.ACTIVE:
        return False
    is_recent = approval.ended_at is not None and now < approval.ended_at + _UNUSED_YES_KEEPS_PAYLOAD
    return grant.scope is not Scope.ONCE or bool(approval.request.editable) or is_recent


def erase(approval: Approval, hidden: HiddenValues, mask: Mask, now: datetime) -> Change:
    """Take away the payload, the context and the comments' texts. Hashes and edited paths stay. No card changes.

    `hidden` are the masked values of the payload and the context. Nothing could recognise them afterwards, so they
    go from every text that repeats them.

    A text that repeats one is kept as `mask` shows it, since a credential around the value might not be recognised
    afterwards either.
    """

    def kept(text: str) -> str:
        return mask(text) if hidden.found_in(text) else text

    terms, source, decision = approval.terms, approval.source, approval.decision
    if terms:
        terms = replace(terms, edits=dict.fromkeys(terms.edits, "null"))
    if source:
        source = _erased_source(source, kept)
    if decision:
        decision = _with_masked_note(decision, kept)
    delegations = tuple(_with_masked_note(each, kept) for each in approval.availability.delegations)
    names = "\n".join(_names_that_stay(approval))
    erased = replace(
        approval,
        erasure=Erasure(now, tuple(sorted(hidden.found_in(names)))),
        request=_erased_request(approval.request, kept),
        votes=tuple(_with_masked_note(vote, kept) for vote in approval.votes),
        comments=tuple(replace(comment, text="") for comment in approval.comments),
        availability=replace(approval.availability, delegations=delegations),
        decision=decision,
        terms=terms,
        source=source,
    )
    return Change(erased, [PayloadErased()])


def note_as_kept(approval: Approval, logged: str, mask: Mask) -> str:
    """Return an erased approval's own copy of a note from the audit log, where an older entry has it unmasked.

    A note that the approval no longer has cannot be checked for secrets, so all of it is masked.
    """
    written: list[Vote | Decision | Delegation | None] = [*approval.votes, approval.decision]
    written += approval.availability.delegations
    if approval.source and approval.source.overruled:
        written.append(approval.source.overruled.decision)
    kept = [mask(each.note) for each in written if each and each.note]
    if logged in kept:
        return logged
    fitting = (note for note in kept if fnmatchcase(logged, "*".join(map(glob.escape, note.split(MASK)))))
    return max(fitting, key=len, default=MASK)


def _erased_request(request: ApprovalRequest, mask: Mask) -> ApprovalRequest:
    plain, _ = without_colours(request.reason or "")  # as it is shown: a colour may begin inside a value
    reason = mask(plain)
    return replace(
        request,
        payload="null",
        context="null",
        editable=(),
        tool_url=None,
        title=mask(request.title),
        reason=request.reason if reason == plain else reason,
        links=tuple(Link(mask(link.label), mask(link.url)) for link in request.links),
    )


def _erased_source(source: Source, mask: Mask) -> Source:
    overruled = source.overruled
    if overruled and overruled.decision:
        overruled = replace(overruled, decision=_with_masked_note(overruled.decision, mask))
    return replace(source, address={}, unplaced=None, overruled=overruled)


def _with_masked_note(item: Noted, mask: Mask) -> Noted:
    return replace(item, note=mask(item.note)) if item.note else item


def _names_that_stay(approval: Approval) -> list[str]:
    """Return the texts that are shown masked but cannot be rewritten: rights, grants, runs and answers go by them."""
    request = approval.request
    names = [approval.id, request.action, request.agent, request.requester, request.capability, request.tool_method]
    if request.run:
        names += [request.run.id, request.run.step]
    for person in approval.requesters.people:
        names += [person.email, person.display_name]
    names += [vote.claimed_reviewer for vote in approval.votes]
    for field in forms.inputs_of(request.form):
        names += [field.title, field.name, *(label for _, label in field.choices)]
    if approval.terms:
        names += approval.terms.edits
        answers = (*approval.terms.values.values(), *approval.terms.replaced.values())
        names += [str(payload.load(answer)) for answer in answers]
    return [name for name in names if name]
