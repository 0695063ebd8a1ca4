"""Which votes count today: one for each person who is still entitled, and is not the requester."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from bot.domain.approvals import seats
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.votes import Vote
from bot.domain.people.actor import Actor
from bot.domain.people.person import Person
from bot.domain.people.workspace import Workspace
from bot.domain.rights import reviewers


@dataclass(frozen=True)
class Rechecked:
    """What was just looked up about an approval's requesters and voters. It leaves out whoever needed no look-up."""

    voters: Mapping[str, Actor] = field(default_factory=dict)  # by `Vote.by`
    requesters: Mapping[str, Person] = field(default_factory=dict)  # by `Person.name`, as it was stored
    revoked_keys: frozenset[str] = frozenset()  # the `Vote.by` of keys that have been revoked since they voted
    # The `Vote.by` of votes whose voter or principal has no chat account left, or whose delegate may no longer be one.
    void: frozenset[str] = frozenset()

    @property
    def lookup_failed(self) -> bool:
        return any(voter.lookup_failed for voter in self.voters.values())


def as_configured(workspace: Workspace, vote: Vote) -> Actor:
    """Return whoever's seat a vote uses, as far as the configuration alone knows them."""
    person = workspace.people.person(vote.on_behalf_of.name if vote.on_behalf_of else vote.by)
    return Actor(vote.via, person.email, groups=reviewers.shifts_that_count(workspace, vote), known_as=person)


def standing_votes(workspace: Workspace, approval: Approval, rechecked: Rechecked) -> tuple[Vote, ...]:
    """Return the votes that still count, each narrowed to the stages that its voter is still entitled to.

    A voter who is not in `rechecked` needed no look-up, or has voted since and was checked then. A vote whose
    look-up failed is kept, since an outage must not void it; `decide` refuses to approve on such a vote.
    """
    standing: list[Vote] = []
    counted = list(approval.barred_people)
    for vote in approval.votes:
        if not vote.person:
            admins_may_vote = approval.policy.may_override.admins or approval.policy.for_admins
            if vote.by not in rechecked.revoked_keys and admins_may_vote:
                standing.append(vote)
            continue
        if vote.by in rechecked.void:
            continue
        seat = vote.on_behalf_of or vote.person
        actor = rechecked.voters.get(vote.by) or _as_they_voted(workspace, vote, seat)
        seat = workspace.people.today(seat)
        people = [workspace.people.with_aliases(replace(seat, names=seat.names | actor.names))]
        if vote.on_behalf_of:
            people.append(workspace.people.today(vote.person))
            delegate = Actor(vote.via, vote.by, groups=frozenset(vote.delegate_through), known_as=people[-1])
            if not reviewers.may_stand_in(workspace, approval.policy, delegate):
                continue
        stages = vote.stages if actor.lookup_failed else reviewers.stages_kept(workspace, approval, vote, actor)
        is_counted = any(person.is_same(other) for person in people for other in counted)
        if stages and not is_counted and _has_a_seat(approval, standing, stages):
            standing.append(replace(vote, stages=stages))
            counted += people
    return tuple(standing)


def _has_a_seat(approval: Approval, earlier: list[Vote], stages: tuple[int, ...]) -> bool:
    """True if one of `stages` has room beside the earlier votes.

    Someone who has left one of their two groups may find the other's stage full.
    """
    if not approval.policy.stages:
        return True
    choices = [*(vote.stages for vote in earlier), stages]
    return seats.count(approval.policy.quorums, choices) == len(choices)


def _as_they_voted(workspace: Workspace, vote: Vote, voter: Person) -> Actor:
    fallback_for = frozenset(vote.fallback_for)
    groups = fallback_for.union(vote.through)
    return Actor(vote.via, voter.name, groups=groups, fallback_for=fallback_for, known_as=workspace.people.today(voter))
