"""The approval and its parts. The store saves these by field name, so renaming one needs a migration."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Literal

from bot.domain.approvals import seats
from bot.domain.common.lazy import lazy
from bot.domain.common.payload import hash_of
from bot.domain.people.names import PLATFORMS, is_email
from bot.domain.people.person import Person

MAX_TITLE = 300
MAX_REASON = 10_000
MAX_NOTE = 1_000
MAX_QUORUM = 20
MAX_ASSIGNEES = 50
MAX_LINKS = 5
MAX_STAGES = 10
LARGE = 50_000  # characters, past which a request takes long enough to read that others must not wait for it
CUT = "… [cut]"  # ends any text that was shortened

BY_RULE = "rule"  # a decision's `via`
TOOL_CALL = ("capability", "tool_method", "tool_url")  # RunAgents' words, which are shown and bound like the payload

_HASH_OF_NOTHING = hash_of(None)

Visibility = Literal["team", "org"]


class Status(StrEnum):
    PENDING = "pending"
    APPROVED = "approved"
    REJECTED = "rejected"
    EXPIRED = "expired"
    CANCELLED = "cancelled"


class Verdict(StrEnum):
    APPROVE = "approve"
    REJECT = "reject"


class Scope(StrEnum):
    """Narrowest first."""

    ONCE = "once"
    RUN = "run"
    WINDOW = "window"


class GrantState(StrEnum):
    ACTIVE = "active"
    CONSUMED = "consumed"
    EXPIRED = "expired"
    REVOKED = "revoked"


class Relay(StrEnum):
    """Where things stand between us and the runtime that owns an approval."""

    NONE = "none"  # pending, or on its way
    LATE = "late"
    SENT = "sent"
    FAILED = "failed"
    UNCONFIRMED = "unconfirmed"  # our answer may have arrived; there is no way to tell, and no safe way to resend
    LEFT = "left"  # it expired here, and the runtime's own timeout is to end it there
    THEIRS = "theirs"  # it ended there
    UNKNOWN = "unknown"  # it ended there, and the runtime does not say how


@dataclass(frozen=True)
class Run:
    id: str
    step: str | None = None
    source: str | None = None
    incident: str | None = None


@dataclass(frozen=True)
class Link:
    label: str
    url: str


@dataclass(frozen=True)
class Editable:
    """A value that reviewers may change. An edit replaces just its stretch of the payload's text."""

    path: str
    steps: tuple[str, ...]
    start: int
    end: int
    schema: str | None = None  # JSON text, from a runtime that limits what it may become


@dataclass(frozen=True)
class ApprovalRequest:
    """What the caller sent. It never changes, until `keep_payloads` erases part of it."""

    title: str
    payload_hash: str
    payload: str = "null"  # JSON text, as is `context`
    context: str = "null"
    reason: str | None = None
    action: str | None = None
    requester: str | None = None
    agent: str | None = None
    run: Run | None = None
    on_reject: str = "cancel"
    on_timeout: str = "fail"
    callback_url: str | None = None
    links: tuple[Link, ...] = ()
    supersede_key: str | None = None
    editable: tuple[Editable, ...] = ()
    form: str | None = None  # JSON text
    capability: str | None = None
    tool_method: str | None = None
    tool_url: str | None = None
    # A rule may overrule these.
    assign_to: tuple[str, ...] = ()
    quorum: int | None = None
    timeout: timedelta | None = None
    note_min_length: int = 0
    visibility: Visibility | None = None
    duration: timedelta | None = None
    incomplete: tuple[str, ...] = ()  # the fields that came blank, or had to be cut; no rule is judged on them

    @property
    def size(self) -> int:
        return len(self.payload) + len(self.context)

    @property
    def tool_call(self) -> dict[str, str]:
        return {name: value for name in TOOL_CALL if (value := getattr(self, name))}

    @property
    def payload_withheld(self) -> bool:
        """Only its hash was sent, so a yes covers something that nobody here has seen."""
        return self.payload == "null" and self.payload_hash != _HASH_OF_NOTHING


@dataclass(frozen=True)
class Escalation:
    after: timedelta
    to: tuple[str, ...]


@dataclass(frozen=True)
class Stage:
    assignees: tuple[str, ...]
    quorum: int = 1


@dataclass(frozen=True)
class Policy:
    """How one approval is decided. It is fixed when the approval is created.

    With `stages`, `assignees` and `quorum` are those of all stages together.
    """

    assignees: tuple[str, ...] = ()
    rule: str | None = None
    quorum: int = 1
    timeout: timedelta = timedelta(hours=24)
    visibility: Visibility = "team"
    note_min_length: int = 0
    one_click: bool = False
    self_approval: bool = False
    scopes: tuple[Scope, ...] = (Scope.ONCE,)
    max_duration: timedelta = timedelta(hours=1)
    remind_every: timedelta | None = None
    escalate: tuple[Escalation, ...] = ()
    warning: str | None = None
    decide: Verdict | None = None  # the rule's own answer, in place of people's
    message: str | None = None  # its note
    for_admins: bool = False  # nobody was assigned, so `assignees` are the admins of the day
    configured: tuple[str, ...] | None = None  # the `user:` assignees that the configuration chose; None before 0002
    stages: tuple[Stage, ...] = ()
    in_order: bool = True

    def with_stages(self, stages: Sequence[Stage]) -> "Policy":
        assignees = tuple(dict.fromkeys(name for stage in stages for name in stage.assignees))
        return replace(self, stages=tuple(stages), assignees=assignees, quorum=sum(stage.quorum for stage in stages))

    @property
    def all_stages(self) -> tuple[Stage, ...]:
        """A policy without stages is a single one."""
        return self.stages or (Stage(self.assignees, self.quorum),)

    @property
    def quorums(self) -> list[int]:
        return [stage.quorum for stage in self.all_stages]

    def assignees_after(self, steps: int, stages: Iterable[int] | None = None) -> tuple[str, ...]:
        """Those of `stages`, or else of all, and those whom so many escalation steps add."""
        own = self.assignees if stages is None else (name for n in stages for name in self.all_stages[n].assignees)
        added = (assignee for step in self.escalate[:steps] for assignee in step.to)
        return tuple(dict.fromkeys([*own, *added]))

    @property
    def steps_in_time(self) -> int:
        """How many escalation steps come before the deadline."""
        return sum(step.after < self.timeout for step in self.escalate)

    @property
    def eventual_assignees(self) -> tuple[str, ...]:
        return self.assignees_after(len(self.escalate))


@dataclass(frozen=True)
class Vote:
    by: str
    at: datetime
    via: str
    verdict: Verdict
    note: str | None = None
    scope: Scope | None = None
    duration: timedelta | None = None
    person: Person | None = None
    through: tuple[str, ...] = ()  # the user groups and schedules that held them
    partly_shown: bool = False  # they were told that the form could not hold it all, and said yes anyway
    stages: tuple[int, ...] = (0,)  # it counts for one of these
    claimed_reviewer: str | None = None  # who a key says decided; it gives no right

    @property
    def voter(self) -> Person | None:
        """None for a key that stands for no person."""
        if self.person or not is_email(self.by):
            return self.person
        return replace(Person.named(self.by), platforms=frozenset([self.via]).intersection(PLATFORMS))


@dataclass(frozen=True)
class Terms:
    """What voters have changed or filled in. Each value is JSON text."""

    revision: int
    payload_hash: str  # with the edits
    edits: Mapping[str, str] = field(default_factory=dict)  # by path
    values: Mapping[str, str] = field(default_factory=dict)  # the form's, by name
    replaced: Mapping[str, str] = field(default_factory=dict)  # the first answer, where it has been changed since
    editors: tuple[str, ...] = ()
    policy: Policy | None = None  # what the rules gave the changed payload, when it was changed


@dataclass(frozen=True)
class Decision:
    by: str
    at: datetime
    via: str
    note: str | None = None


@dataclass(frozen=True)
class Grant:
    scope: Scope
    state: GrantState = GrantState.ACTIVE
    expires_at: datetime | None = None
    ended_at: datetime | None = None
    ended_by: str | None = None


@dataclass(frozen=True)
class Cover:
    """The earlier approval whose grant approved this one."""

    uid: str
    id: str


@dataclass(frozen=True)
class Successor:
    """The newer request that replaced this one."""

    id: str
    in_same_run: bool
    at_same_address: bool  # a runtime would take an answer to the one as an answer to the other


@dataclass(frozen=True)
class Creator:
    key: str  # the name, so that a replacement key can still read what the old one asked
    key_id: str  # grants are not passed on to a replacement
    person: str | None = None


@dataclass(frozen=True)
class Unreachable:
    at: datetime
    detail: str
    only_late: bool = False  # its cards are still on their way


@dataclass(frozen=True)
class OnCallAssignment:
    """Who stands for an on-call schedule: its people or, with the reason, its fallback."""

    assignees: tuple[str, ...]
    problem: Literal["down", "empty"] | None = None


@dataclass(frozen=True)
class Overruled:
    """Our ending, which came second to the runtime's."""

    status: Status
    decision: Decision | None


@dataclass(frozen=True)
class Source:
    """The runtime's gate that an approval stands for."""

    runtime: str
    key: str
    address: Mapping[str, str]
    distinct: bool
    keeps_grants: bool
    unplaced: str | None = None  # why the rules could not place it
    relay: Relay = Relay.NONE
    detail: str | None = None
    settled_at: datetime | None = None
    overruled: Overruled | None = None
    edited_there: bool = False  # its yes was to another payload than ours
    payload_fields: tuple[str, ...] = ()  # the form's fields whose values the runtime adds to the payload
    withdrawn: bool = False  # the runtime has said that it is over, as when an alert resolves

    @property
    def ended_there(self) -> bool:
        return self.relay in (Relay.THEIRS, Relay.UNKNOWN)


@dataclass(frozen=True)
class Approval:
    uid: str  # ours, and unique across workspaces and databases: it is what buttons carry
    id: str  # the caller's, and unique in its workspace
    workspace: str
    creator: Creator
    request: ApprovalRequest
    policy: Policy
    created_at: datetime
    version: int = 1  # rises with every change that a card must show
    status: Status = Status.PENDING
    votes: tuple[Vote, ...] = ()
    decision: Decision | None = None
    ended_at: datetime | None = None
    grant: Grant | None = None
    covered_by: Cover | None = None
    superseded_by: Successor | None = None
    escalations: int = 0
    reminded_at: datetime | None = None
    unreachable: Unreachable | None = None
    on_call: Mapping[str, OnCallAssignment] = field(default_factory=dict)
    source: Source | None = None
    fingerprint: str | None = None  # of all that was asked
    requested_by: Person | None = None  # whom `request.requester` led to
    key_owner: Person | None = None  # likewise, for `creator.person`
    unassigned: tuple[str, ...] = ()  # the policy's assignees that have left the configuration
    admins_asked: tuple[str, ...] = ()  # assignees added because the policy's are too few
    stage_began_at: datetime | None = None  # escalation steps count from here; None in the first stage
    stage_escalations: Mapping[int, int] = field(default_factory=dict)  # the most steps that each closed stage came to
    terms: Terms | None = None
    erased_at: datetime | None = None  # since when the payload and the context are gone
    masked_in_names: tuple[str, ...] = ()  # values that they hid, and that an id or a name, which must stay, repeats

    @property
    def revision(self) -> int:
        return self.terms.revision if self.terms else 0

    @lazy
    def payload(self) -> str:
        """With any edits. This is what people are shown, and what a yes is for."""
        text, edits = self.request.payload, self.terms.edits if self.terms else {}
        for each in sorted((each for each in self.request.editable if each.path in edits), key=lambda e: -e.start):
            text = text[: each.start] + edits[each.path] + text[each.end :]
        return text

    @property
    def payload_hash(self) -> str:
        return (self.terms or self.request).payload_hash

    @property
    def pending(self) -> bool:
        return self.status is Status.PENDING

    @property
    def expires_at(self) -> datetime:
        return self.created_at + self.policy.timeout

    @property
    def seated(self) -> list[list[Vote]]:
        """The approving votes that count for each stage."""
        yeses = [vote for vote in self.votes if vote.verdict is Verdict.APPROVE]
        shared = seats.share_out(self.policy.quorums, (vote.stages for vote in yeses))
        return [[yeses[number] for number in sorted(stage)] for stage in shared]

    @lazy
    def unmet_stages(self) -> tuple[int, ...]:
        if not self.policy.stages or self.status is Status.APPROVED:
            return () if self.status is Status.APPROVED else (0,)
        return seats.with_room(self.policy.quorums, [v.stages for v in self.votes if v.verdict is Verdict.APPROVE])

    @property
    def open_stages(self) -> tuple[int, ...]:
        """Those whose turn it is, or was when it ended."""
        return self.unmet_stages[:1] if self.policy.in_order else self.unmet_stages

    @property
    def later_stages(self) -> tuple[int, ...]:
        return self.unmet_stages[len(self.open_stages) :]

    def escalations_of(self, stage: int) -> int:
        """Those whom one stage was escalated to do not stand in for another, unless all are asked at once."""
        is_current = not self.policy.in_order or stage == (self.open_stages or (len(self.policy.quorums) - 1,))[0]
        return max(self.stage_escalations.get(stage, 0), self.escalations if is_current else 0)

    @property
    def most_escalations(self) -> int:
        return max([self.escalations, *self.stage_escalations.values()])

    @property
    def votes_awaited(self) -> int:
        """From the open stages."""
        quorums, seated = self.policy.quorums, self.seated
        return sum(quorums[stage] - len(seated[stage]) for stage in self.open_stages)

    @property
    def assignees(self) -> tuple[str, ...]:
        """Those who are asked now."""
        named = (*self.policy.assignees_after(self.escalations, self.open_stages or None), *self.admins_asked)
        return tuple(dict.fromkeys(name for name in named if name not in self.unassigned))

    @property
    def onlookers(self) -> tuple[str, ...]:
        """The assignees of other stages."""
        if not self.policy.stages:
            return ()
        aside = {*self.assignees, *self.unassigned}
        return tuple(name for name in self.policy.assignees_after(self.most_escalations) if name not in aside)

    @property
    def requester(self) -> Person | None:
        return self.requested_by or (Person.named(self.request.requester) if self.request.requester else None)

    @property
    def askers(self) -> list[Person]:
        """The named requester and the owner of the key that asked: naming someone else frees neither."""
        owner = self.key_owner or (Person.named(self.creator.person) if self.creator.person else None)
        return [person for person in (self.requester, owner) if person]

    @property
    def requesters(self) -> set[str]:
        """One name for each of `askers`."""
        return {person.name for person in self.askers}

    @property
    def barred_people(self) -> list[Person]:
        return [] if self.policy.self_approval else self.askers

    @property
    def barred(self) -> set[str]:
        """Every name of those who may not decide."""
        return {name for person in self.barred_people for name in person.names}

    def is_asker(self, voter: str) -> bool:
        voters = (vote.voter for vote in self.votes if vote.by == voter and vote.voter)
        return any(person.is_same(asker) for person in voters for asker in self.askers)

    @property
    def requester_unknown(self) -> bool:
        """The requester should be barred, and is nobody that we know."""
        return not self.policy.self_approval and self.requester is not None and not self.requester.known

    @property
    def lacks_admins(self) -> bool:
        """It is for the admins, and its quorum is more than all of them."""
        able = {name.removeprefix("user:") for name in self.assignees} - self.barred
        return self.policy.for_admins and len(able) < self.policy.quorum

    @property
    def by_rule(self) -> bool:
        return self.decision is not None and self.decision.via == BY_RULE

    @property
    def out_of_reach(self) -> bool:
        """Its cards have failed, and not merely been slow, so the admins are asked."""
        return self.unreachable is not None and not self.unreachable.only_late

    @property
    def voters(self) -> set[str]:
        return {vote.by for vote in self.votes}
