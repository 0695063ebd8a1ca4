"""Approvals that a runtime owns. Sayso is only their face in chat, and the runtime's record wins."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

from bot.domain.approvals.approval import Approval, Decision, Overruled, Policy, Relay, Scope, Status, Verdict
from bot.domain.common import payload
from bot.domain.people.assignees import Workspace
from bot.domain.rules.rules import Asked, Rule, glob_mismatch

LATE_AFTER = timedelta(seconds=10)


@dataclass(frozen=True)
class Outcome:
    """How the runtime says that a gate ended. No `status`: it no longer waits, and does not say why."""

    status: Status | None
    by: str | None = None
    note: str | None = None
    inferred: bool = False  # from the state of the run, which may have changed again since the gate ended
    # Of a yes, where whoever gave it could change the payload or fill in a form.
    payload_hash: str | None = None
    values: Mapping[str, Any] | None = None


def ended_there(approval: Approval, outcome: Outcome, now: datetime) -> Approval:
    """The runtime's ending, in place of a pending approval or of a different ending of ours."""
    assert approval.source
    status, runtime = outcome.status or Status.CANCELLED, f"runtime:{approval.source.runtime}"
    by, note = (text and text[:1000].encode(errors="replace").decode() for text in (outcome.by, outcome.note))
    ours = None if approval.pending else Overruled(approval.status, approval.decision)
    return replace(
        approval,
        version=approval.version + 1,
        status=status,
        ended_at=now,
        decision=None if status is Status.EXPIRED else Decision(by or runtime, now, runtime, note),
        grant=None,
        covered_by=None,
        terms=None,
        source=replace(
            approval.source,
            relay=Relay.THEIRS if outcome.status else Relay.UNKNOWN,
            detail=None,
            settled_at=now,
            overruled=ours,
            edited_there=outcome.payload_hash not in (None, approval.request.payload_hash),
        ),
    )


def withdrawn(approval: Approval, now: datetime) -> Approval:
    after = ended_there(approval, Outcome(Status.CANCELLED), now) if approval.pending else approval
    return replace(after, source=after.source and replace(after.source, withdrawn=True))


def reconcile(approval: Approval, outcome: Outcome, now: datetime, *, may_have_sent: bool) -> tuple[str, Approval]:
    """We have an ending to relay, and the runtime turns out to have one already."""
    assert approval.source
    as_sent = Status.APPROVED if approval.status is Status.APPROVED else Status.REJECTED
    if outcome.status is Status.APPROVED and not _on_our_terms(approval, outcome):
        return "approval.overruled", ended_there(approval, outcome, now)
    if may_have_sent and outcome.status is as_sent:
        return "relay.sent", relayed(approval, Relay.SENT, now)
    # Someone else's yes does not carry the lasting grant that our card would go on showing.
    grant_lost = approval.source.keeps_grants and approval.grant and approval.grant.scope is not Scope.ONCE
    if outcome.status is approval.status and not grant_lost:
        return "relay.agreed", relayed(approval, Relay.SENT, now)
    if may_have_sent and (outcome.status is None or outcome.inferred):
        return "relay.unconfirmed", relayed(approval, Relay.UNCONFIRMED, now)
    return "approval.overruled", ended_there(approval, outcome, now)


def _on_our_terms(approval: Approval, outcome: Outcome) -> bool:
    values = {name: payload.load(text) for name, text in approval.terms.values.items()} if approval.terms else {}
    return outcome.payload_hash in (None, approval.payload_hash) and outcome.values in (None, values)


def relayed(approval: Approval, relay: Relay, now: datetime, detail: str | None = None) -> Approval:
    """Cards change only if the relay is, or was, in trouble."""
    assert approval.source
    unseen = relay is Relay.SENT and approval.source.relay is Relay.NONE
    source = replace(approval.source, relay=relay, detail=detail, settled_at=None if relay is Relay.LATE else now)
    return replace(approval, source=source, version=approval.version + (not unseen))


def policy_of_last_resort(
    workspace: Workspace, rules: Sequence[Rule], asked: Asked, otherwise: tuple[str, ...]
) -> Policy:
    """A runtime cannot be told to correct its request. If the rules cannot place it, the admins get it, on the
    strictest terms of any rule that might have applied."""
    request, possible = asked.request, [rule for rule in rules if not glob_mismatch(rule, asked)]
    timeouts = [request.timeout, *(rule.timeout for rule in possible)]
    return Policy(
        assignees=workspace.admin_assignees or otherwise,
        warning=" ".join(dict.fromkeys(filter(None, (_warning(rule.policy) for rule in possible))))[:600] or None,
        for_admins=bool(workspace.admins),
        configured=otherwise,
        quorum=max([request.quorum or 1, *(rule.policy.quorum for rule in possible)]),
        note_min_length=max([request.note_min_length, *(rule.policy.note_min_length for rule in possible)]),
        timeout=min(filter(None, timeouts), default=Policy.timeout),
    )


def _warning(policy: Policy) -> str | None:
    if policy.decide is Verdict.REJECT:
        return f"The rule “{policy.rule}” might have rejected this{f': {policy.message}' if policy.message else '.'}"
    return policy.warning
