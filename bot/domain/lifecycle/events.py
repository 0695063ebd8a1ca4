"""What can happen to an approval.

A lifecycle function returns a `Change`: the new state, and the events that led to it. bot/core/changes.py saves the
state, writes an audit entry for each event, and queues the messages that follow from it.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from bot.domain.approvals.approval import Approval, OnCallAssignment
from bot.domain.approvals.availability import Delegation
from bot.domain.approvals.budget import OverBudget
from bot.domain.approvals.comments import Comment
from bot.domain.approvals.policy import Scope
from bot.domain.approvals.source import Source
from bot.domain.approvals.votes import Decision, Grant, Status, Vote
from bot.domain.common.durations import timestamp
from bot.domain.common.payload import hash_of
from bot.domain.edits.terms import ValueChange
from bot.domain.people.actor import SAYSO, Actor
from bot.domain.people.assignees import Assignee

Facts = dict[str, Any]  # the audit log leaves out those that are None


class Event(ABC):
    @property
    @abstractmethod
    def name(self) -> str:
        """The event's name in the audit log and in callbacks."""

    def facts(self) -> Facts:
        """Return what the audit entry says of the event, beside who acted and on which approval."""
        return {}

    def actor(self, acting: Actor) -> Actor:
        """Return whom the audit entry names, given whose call is being served."""
        return acting


class Change(NamedTuple):
    approval: Approval
    events: Sequence[Event] = ()  # with none, the change is stored and nobody is told


def next_version(approval: Approval, **changes: Any) -> Approval:
    """Return the approval with changes that its cards must show."""
    return replace(approval, version=approval.version + 1, **changes)


# ---- Asking ----


@dataclass(frozen=True)
class Asked(Event):
    name = "approval.asked"
    title: str
    rule: str | None
    over_budget: OverBudget | None = None

    def facts(self) -> Facts:
        limit = self.over_budget.limit if self.over_budget else None
        return {"title": self.title, "rule": self.rule, "over_budget": limit}


@dataclass(frozen=True)
class ApprovedUnderGrant(Event):
    name = "grant.used"
    granted_on: str  # the id of the approval that holds the grant

    def facts(self) -> Facts:
        return {"decision": Status.APPROVED, "grant": self.granted_on}


@dataclass(frozen=True)
class DecidedByRule(Event):
    status: Status
    decision: Decision

    @property
    def name(self) -> str:
        return f"approval.{self.status}"

    def facts(self) -> Facts:
        scope = Scope.ONCE if self.status is Status.APPROVED else None
        return {"decision": self.status, "note": self.decision.note, "scope": scope}

    def actor(self, acting: Actor) -> Actor:
        return Actor(self.decision.via, account=self.decision.by)


# ---- While it is pending ----


@dataclass(frozen=True)
class Edited(Event):
    name = "approval.edited"
    changes: Sequence[ValueChange]
    voided: Sequence[str]  # the earlier voters

    def facts(self) -> Facts:
        return {"changes": [change._asdict() for change in self.changes]}


@dataclass(frozen=True)
class CastVote:
    """One vote, as `Voted` and `Decided` report it."""

    vote: Vote
    voided: Sequence[str] = ()  # the earlier voters, if this vote came with an edit
    values: Mapping[str, str] | None = None  # the form's
    shows_stages: bool = False  # the policy has stages, and this vote counts for one

    def facts(self) -> Facts:
        vote = self.vote
        return {
            "void": list(self.voided) or None,
            "vote": vote.verdict,
            "note": vote.note,
            "scope": vote.scope,
            "claimed_reviewer": vote.claimed_reviewer,
            "override": vote.override or None,
            "on_behalf_of": vote.on_behalf_of.name if vote.on_behalf_of else None,
            "partly_shown": vote.partly_shown or None,
            "values": dict(self.values) if self.values else None,
            "stage": [stage + 1 for stage in vote.stages] if self.shows_stages else None,
        }


@dataclass(frozen=True)
class Voted(Event):
    """A yes that does not yet meet the quorum."""

    name = "approval.voted"
    cast: CastVote
    now_asked: tuple[Assignee, ...] | None  # None if the same people are asked as before
    opens_stage: bool

    def facts(self) -> Facts:
        return self.cast.facts() | {"to": self.now_asked}


@dataclass(frozen=True)
class Reassigned(Event):
    """The configuration or a directory has changed who is asked, or whose vote counts."""

    name = "approval.reassigned"
    voided: Sequence[str]
    now_asked: tuple[Assignee, ...] | None  # None if the same people are asked as before
    opens_stage: bool

    def facts(self) -> Facts:
        return {"void": list(self.voided) or None, "to": self.now_asked}


@dataclass(frozen=True)
class ShiftChanged(Event):
    """An on-call schedule has been read for the first time, or has other people than before."""

    name = "approval.assigned"
    schedule: Assignee
    assignment: OnCallAssignment
    previous: OnCallAssignment | None

    def facts(self) -> Facts:
        return {"schedule": self.schedule, "to": self.assignment.assignees, "problem": self.assignment.problem}


@dataclass(frozen=True)
class Escalated(Event):
    name = "approval.escalated"
    step: int  # in `policy.escalate`
    to: tuple[Assignee, ...]

    def facts(self) -> Facts:
        return {"to": self.to}


class ReminderDue(Event):
    """By the rule's timer, or because the requester has asked for one."""

    name = "approval.reminded"


@dataclass(frozen=True)
class Commented(Event):
    """The log has the text's hash, and not the text, so that erasure can take a comment as it takes a payload."""

    name = "approval.commented"
    comment: Comment
    number: int  # among the approval's comments, from 1

    def facts(self) -> Facts:
        return {"comment": self.number, "kind": self.comment.kind, "text_hash": hash_of(self.comment.text)}


@dataclass(frozen=True)
class Delegated(Event):
    name = "approval.delegated"
    delegation: Delegation

    def facts(self) -> Facts:
        it = self.delegation
        cause = "hand_over" if it.is_hand_over else "absence"
        return {"delegate": it.delegate.name, "on_behalf_of": it.principal.name, "cause": cause, "note": it.note}


@dataclass(frozen=True)
class DelegationEnded(Event):
    name = "approval.delegation_ended"
    delegation: Delegation

    def facts(self) -> Facts:
        return {"delegate": self.delegation.delegate.name, "on_behalf_of": self.delegation.principal.name}


@dataclass(frozen=True)
class EveryoneAway(Event):
    name = "approval.everyone_away"
    away: Sequence[str]
    escalates: bool

    def facts(self) -> Facts:
        return {"away": list(self.away)}


@dataclass(frozen=True)
class NobodyReached(Event):
    name = "approval.unreachable"
    problem: str

    def facts(self) -> Facts:
        return {"problem": self.problem}


@dataclass(frozen=True)
class CardsDelayed(Event):
    name = "approval.delayed"
    problem: str

    def facts(self) -> Facts:
        return {"problem": self.problem}


class ReviewersReached(Event):
    """Cards have arrived after `NobodyReached` or `CardsDelayed`."""

    name = "approval.reached"


# ---- Endings ----


@dataclass(frozen=True)
class Ended(Event):
    """A pending approval has ended. Each subclass is one way in which that happens."""

    status: Status

    @property
    def name(self) -> str:
        return f"approval.{self.status}"

    def facts(self) -> Facts:
        return {"decision": self.status}


@dataclass(frozen=True)
class Decided(Ended):
    """A no, or the yes that meets the quorum."""

    cast: CastVote
    grant: Grant | None

    def facts(self) -> Facts:
        facts = self.cast.facts() | super().facts()
        if self.grant:
            facts["scope"] = self.grant.scope
            if self.grant.expires_at:
                facts["until"] = timestamp(self.grant.expires_at)
        return facts


@dataclass(frozen=True)
class Expired(Ended):
    status: Status = Status.EXPIRED

    def actor(self, acting: Actor) -> Actor:
        return SAYSO  # also when someone's call is the first to notice the deadline


@dataclass(frozen=True, kw_only=True)
class Cancelled(Ended):
    status: Status = Status.CANCELLED
    note: str | None
    superseded_by: str | None = None

    def facts(self) -> Facts:
        return super().facts() | {"note": self.note, "superseded_by": self.superseded_by}


@dataclass(frozen=True)
class EndedByRuntime(Ended):
    source: Source
    decision: Decision | None

    def facts(self) -> Facts:
        facts = super().facts() | {"runtime": self.source.runtime, "relay": self.source.relay}
        if self.decision:
            facts |= {"note": self.decision.note, "by": self.decision.by}
        return facts


# ---- After the ending ----


@dataclass(frozen=True)
class OverruledByRuntime(Event):
    """The runtime had already ended its gate another way, so its ending has replaced ours."""

    name = "approval.overruled"
    ours: Status
    theirs: EndedByRuntime

    def facts(self) -> Facts:
        return self.theirs.facts() | {"overruled": self.ours}


@dataclass(frozen=True)
class Relayed(Event):
    """There is news of carrying our ending back to the runtime."""

    source: Source
    agreed: bool = False  # the runtime had come to the same ending without us

    @property
    def name(self) -> str:
        return "relay.agreed" if self.agreed else f"relay.{self.source.relay}"

    def facts(self) -> Facts:
        return {"runtime": self.source.runtime, "relay": self.source.relay, "problem": self.source.detail}


class GrantUsed(Event):
    name = "grant.used"


class GrantExpired(Event):
    name = "grant.expired"


class GrantRevoked(Event):
    name = "grant.revoked"


class PayloadErased(Event):
    name = "payload.erased"
