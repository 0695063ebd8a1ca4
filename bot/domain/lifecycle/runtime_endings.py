"""Squaring an approval that a runtime owns with the runtime's own record, which wins."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.policy import Scope
from bot.domain.approvals.source import Overruled, RelayState
from bot.domain.approvals.votes import Decision, Status
from bot.domain.common import payload
from bot.domain.lifecycle import grant_use
from bot.domain.lifecycle.events import Change, EndedByRuntime, OverruledByRuntime, Relayed, next_version

RELAY_LATE_AFTER = timedelta(seconds=10)
_LONGEST_TEXT = 1000  # of a name or a note that a runtime reports


@dataclass(frozen=True)
class Outcome:
    """How the runtime says that a gate ended. With no `status`, the gate no longer waits, and it does not say why."""

    status: Status | None
    by: str | None = None
    note: str | None = None
    inferred: bool = False  # from the state of the run, which may have changed again since the gate ended
    # Of a yes, where whoever gave it could change the payload or fill in a form.
    payload_hash: str | None = None
    values: Mapping[str, Any] | None = None


def ended_there(approval: Approval, outcome: Outcome, now: datetime) -> Change:
    """Put the runtime's ending in place of a pending approval, or of a different ending of ours."""
    assert approval.source
    status = outcome.status or Status.CANCELLED
    runtime = f"runtime:{approval.source.runtime}"
    decision = None
    if status is not Status.EXPIRED:
        decision = Decision(_storable(outcome.by) or runtime, now, runtime, _storable(outcome.note))
    source = replace(
        approval.source,
        relay=RelayState.THEIRS if outcome.status else RelayState.UNKNOWN,
        detail=None,
        settled_at=now,
        overruled=None if approval.pending else Overruled(approval.status, approval.decision),
        edited_there=outcome.payload_hash not in (None, approval.request.payload_hash),
    )
    after = next_version(
        approval, status=status, ended_at=now, decision=decision, grant=None, covered_by=None, terms=None, source=source
    )
    ending = EndedByRuntime(status, source, decision)
    return Change(after, [ending if approval.pending else OverruledByRuntime(approval.status, ending)])


def withdrawn(approval: Approval, now: datetime) -> Change:
    """Record that the runtime says the matter is over. A pending approval is cancelled; any other keeps its ending."""
    after, events = ended_there(approval, Outcome(Status.CANCELLED), now) if approval.pending else Change(approval)
    assert after.source
    return Change(replace(after, source=replace(after.source, withdrawn=True)), events)


def taken_over(approval: Approval) -> Change:
    """Record that a newer request waits at the address to which this approval's yes is still to be sent."""
    assert approval.source
    return Change(replace(approval, source=replace(approval.source, taken_over=True)))


def yes_dropped(approval: Approval, now: datetime, *, may_have_sent: bool) -> Change:
    """Record that a yes will not be sent again, because its request was withdrawn or taken over.

    The runtime's ending replaces ours, unless an earlier try may have arrived: that could be why it withdrew.
    """
    assert approval.source
    if may_have_sent:
        return relayed(approval, RelayState.UNCONFIRMED, now)
    return ended_there(approval, Outcome(Status.CANCELLED if approval.source.withdrawn else None), now)


def reconcile(approval: Approval, outcome: Outcome, now: datetime, *, may_have_sent: bool) -> Change:
    """Compare the ending that we have to relay with the one that the runtime turns out to have already."""
    assert approval.source
    if outcome.status is Status.APPROVED and not _is_on_our_terms(approval, outcome):
        return ended_there(approval, outcome, now)
    as_sent = Status.APPROVED if approval.status is Status.APPROVED else Status.REJECTED
    if may_have_sent and outcome.status is as_sent:
        return relayed(approval, RelayState.SENT, now)
    # Someone else's yes does not carry the lasting grant that our card would go on showing.
    grant_lost = approval.source.keeps_grants and approval.grant and approval.grant.scope is not Scope.ONCE
    if outcome.status is approval.status and not grant_lost:
        return relayed(approval, RelayState.SENT, now, agreed=True)
    if may_have_sent and (outcome.status is None or outcome.inferred):
        return relayed(approval, RelayState.UNCONFIRMED, now)
    return ended_there(approval, outcome, now)


def relayed(
    approval: Approval, state: RelayState, now: datetime, detail: str | None = None, *, agreed: bool = False
) -> Change:
    """Record how the relay stands. Cards change only if it is, or was, in trouble."""
    assert approval.source
    settled_at = None if state is RelayState.LATE else now
    source = replace(approval.source, relay=state, detail=detail, settled_at=settled_at)
    after = replace(approval, source=source)
    if state is not RelayState.SENT or approval.source.relay is not RelayState.NONE:
        after = next_version(after)
    if state is RelayState.SENT and not grant_use.is_delivered_by_callback(approval):
        after = grant_use.delivered(after, now)
    return Change(after, [Relayed(source, agreed)])


def _is_on_our_terms(approval: Approval, outcome: Outcome) -> bool:
    """True if the runtime's yes is for the payload and the form values that our reviewers approved."""
    values = {}
    if approval.terms:
        values = {name: payload.load(text) for name, text in approval.terms.values.items()}
    return outcome.payload_hash in (None, approval.payload_hash) and outcome.values in (None, values)


def _storable(text: str | None) -> str | None:
    if text is None:
        return None
    return text[:_LONGEST_TEXT].encode(errors="replace").decode()
