"""The approval. The store saves it and its parts by field name, so renaming or moving a field needs a migration."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Literal

from bot.domain.approvals.availability import ALL_PRESENT, Availability, Delegation
from bot.domain.approvals.budget import OverBudget
from bot.domain.approvals.comments import Comment, CommentKind
from bot.domain.approvals.policy import Policy
from bot.domain.approvals.request import ApprovalRequest
from bot.domain.approvals.source import Source
from bot.domain.approvals.stages import Escalation, Stages
from bot.domain.approvals.votes import BY_RULE, Decision, Grant, Status, Terms, Vote
from bot.domain.common.errors import SaysoError
from bot.domain.common.lazy import lazy
from bot.domain.people.assignees import Assignee
from bot.domain.people.person import Person


@dataclass(frozen=True)
class Creator:
    """The key that asked."""

    key: str  # its name, so that a replacement key can still read what the old one asked
    key_id: str  # grants are not passed on to a replacement
    person: str | None = None
    via: str | None = None  # the way in, such as `api` or `msteams`; earlier releases did not record it

    @property
    def is_by_hand(self) -> bool:
        """True if a person asked in chat or on the web, with no key."""
        return self.key.startswith("person:")


@dataclass(frozen=True)
class Requesters:
    """The people behind a request. Both count, so that a key's owner gains nothing by naming someone else."""

    named: Person | None = None  # whom `request.requester` led to
    key_owner: Person | None = None  # whom `creator.person` led to
    # Whether each assignee of a `requester_in` held the requester at the time of asking. One in doubt is left out.
    groups: Mapping[Assignee, bool] = field(default_factory=dict)
    # The requester's managers at that time, nearest first. A circle ends on the name that repeats.
    managers: tuple[str, ...] = ()

    @property
    def can_be_told(self) -> bool:
        """True if a message may reach one of these people in chat."""
        return any(person.platforms or person.unchecked for person in self.people)

    @property
    def main(self) -> Person | None:
        """The requester whom the rules see. The owner of a personal key is that, whoever is claimed."""
        return self.key_owner or self.named

    @lazy
    def people(self) -> list[Person]:
        return [person for person in (self.named, self.key_owner) if person]

    @lazy
    def names(self) -> frozenset[str]:
        """One name for each person."""
        return frozenset(person.name for person in self.people)

    def include(self, person: Person | None) -> bool:
        return person is not None and any(map(person.is_same, self.people))


@dataclass(frozen=True)
class Unreachable:
    at: datetime
    detail: str
    only_late: bool = False  # the cards are still on their way


@dataclass(frozen=True)
class OnCallAssignment:
    """Who stands for an on-call schedule: its people or, with the reason, its fallback."""

    assignees: tuple[Assignee, ...]
    problem: Literal["down", "empty"] | None = None


class CardLoss(StrEnum):
    """Why a card that was posted no longer brings the approval to anyone who can decide it."""

    LEFT = "left"  # its reader is no longer in a role or group that is asked
    NO_ACCOUNT = "no_account"  # its reader's account has been deactivated
    REFUSED = "refused"  # the platform has refused the last reminder under it, for good


@dataclass(frozen=True)
class Reach:
    """How the people who are asked differ from the policy's assignees, and whether the cards got to them."""

    on_call: Mapping[Assignee, OnCallAssignment] = field(default_factory=dict)  # by schedule
    departed: tuple[Assignee, ...] = ()  # the policy's assignees that have left the configuration
    overriders_asked: tuple[Assignee, ...] = ()  # added because the policy's assignees are too few
    too_few: bool = False  # they are too few even so, and the admins may not step in
    lost_cards: Mapping[int, CardLoss] = field(default_factory=dict)  # by the id of the card's delivery
    unreachable: Unreachable | None = None

    @property
    def has_failed(self) -> bool:
        """True if the cards have failed, and not merely been slow, so that those who may override are asked."""
        return self.unreachable is not None and not self.unreachable.only_late

    def standing_in_for(self, assignees: Iterable[Assignee]) -> list[Assignee]:
        """Return who stands for the on-call schedules among these assignees."""
        return [each for schedule in assignees if schedule in self.on_call for each in self.on_call[schedule].assignees]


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
class Erasure:
    """The record that `keep_payloads` has taken the payload and the context."""

    at: datetime
    masked_in_names: tuple[str, ...] = ()  # masked values of theirs that an id or a name, which must stay, repeats


@dataclass(frozen=True)
class Approval:
    # Fixed when it is asked.
    uid: str  # ours, and unique across workspaces and databases: it is what buttons carry
    id: str  # the caller's, and unique in its workspace
    workspace: str
    creator: Creator
    request: ApprovalRequest
    policy: Policy
    created_at: datetime
    expires_at: datetime
    fingerprint: str | None = None  # what a repeat of the request is recognised by; see repeats.py
    same_values: str | None = None  # a digest of the payload's values at `policy.same`, if it has them all
    over_budget: OverBudget | None = None
    # While it is pending.
    version: int = 1  # rises with every change that a card must show
    status: Status = Status.PENDING
    requesters: Requesters = field(default_factory=Requesters)
    votes: tuple[Vote, ...] = ()
    terms: Terms | None = None
    escalation: Escalation = field(default_factory=Escalation)
    reach: Reach = field(default_factory=Reach)
    availability: Availability = ALL_PRESENT
    comments: tuple[Comment, ...] = ()
    requester_reminded_at: datetime | None = None  # when the requester last sent a reminder
    source: Source | None = None
    # Once it has ended.
    decision: Decision | None = None
    ended_at: datetime | None = None
    grant: Grant | None = None
    covered_by: Cover | None = None
    superseded_by: Successor | None = None
    erasure: Erasure | None = None

    @property
    def pending(self) -> bool:
        return self.status is Status.PENDING

    @property
    def by_rule(self) -> bool:
        return self.decision is not None and self.decision.via == BY_RULE

    @property
    def revision(self) -> int:
        """A number that changes whenever voters change the payload or the form's values. It is 0 until they do."""
        return self.terms.revision if self.terms else 0

    @lazy
    def payload(self) -> str:
        """The payload with any edits. This is what people are shown, and what a yes is for."""
        text = self.request.payload
        if not self.terms:
            return text
        # From the end, so that one edit does not move the place of the next.
        for part in sorted(self.request.editable, key=lambda part: part.start, reverse=True):
            if part.path in self.terms.edits:
                text = text[: part.start] + self.terms.edits[part.path] + text[part.end :]
        return text

    @property
    def payload_hash(self) -> str:
        """The hash of the payload with any edits."""
        return (self.terms or self.request).payload_hash

    @lazy
    def stages(self) -> Stages:
        return Stages.of(self.policy, self.votes, self.status)

    @lazy
    def assignees(self) -> tuple[Assignee, ...]:
        """The assignees who are asked now."""
        by_policy = self.policy.assignees_after(self.escalation.steps, self.stages.open or None)
        delegates = (Assignee.user(each.delegate.name) for each in self.open_delegations)
        asked = dict.fromkeys((*by_policy, *self.reach.overriders_asked, *delegates))
        return tuple(assignee for assignee in asked if assignee not in self.reach.departed)

    @lazy
    def open_delegations(self) -> list[Delegation]:
        """The delegations under which a vote could be given now: their stage is open, and neither person has voted."""
        asked = (each for each in self.availability.delegations if set(each.stages) & set(self.stages.open))
        return [each for each in asked if self.voters_names.isdisjoint(each.principal.names | each.delegate.names)]

    @property
    def open_question(self) -> Comment | None:
        """The latest question, unless a reply has followed it."""
        if self.comments and self.comments[-1].kind is CommentKind.QUESTION:
            return self.comments[-1]
        return None

    @property
    def awaits_agents_answer(self) -> bool:
        return self.pending and self.request.answers_questions and self.open_question is not None

    @property
    def onlookers(self) -> tuple[Assignee, ...]:
        """Who may see the approval but is not asked now: other stages, overriders, and earlier delegates."""
        everyone = self.policy.may_override.assignees + self.availability.past_and_present
        if self.policy.stages:
            everyone += self.policy.assignees_after(self.escalation.most_steps)
        return tuple(each for each in everyone if each not in self.assignees and each not in self.reach.departed)

    @lazy
    def voters(self) -> frozenset[str]:
        return frozenset(vote.by for vote in self.votes)

    @lazy
    def voters_names(self) -> frozenset[str]:
        """Every name of everyone who has voted, or whose seat a delegate has used."""
        return self.voters.union(*(person.names for vote in self.votes for person in vote.people))

    @property
    def barred_people(self) -> list[Person]:
        """The people who may not decide this approval."""
        return [] if self.policy.self_approval else self.requesters.people

    @property
    def barred_names(self) -> set[str]:
        return {name for person in self.barred_people for name in person.names}

    @property
    def requester_unknown(self) -> bool:
        """True if the policy forbids self-approval, but the requester matches none of our people: nobody is barred."""
        requester = self.requesters.named
        return not self.policy.self_approval and requester is not None and not requester.known

    def steps_taken_in(self, stage: int) -> int:
        """Return how many escalation steps count for a stage.

        Those whom one stage was escalated to do not stand in for another, unless all stages are asked at once.
        """
        steps = self.escalation.steps_by_stage.get(stage, 0)
        if stage == self.stages.current or not self.policy.in_order:
            return max(steps, self.escalation.steps)
        return steps


class AlreadyResolved(SaysoError):
    code = "ALREADY_RESOLVED"

    def __init__(self, approval: Approval) -> None:
        by = f" by {approval.decision.by}" if approval.decision else ": nobody decided in time"
        super().__init__(f"Approval {approval.id} is already {approval.status}{by}.")
        self.approval = approval
