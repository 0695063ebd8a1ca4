"""Which votes count today: one for each person who is still entitled, and is not the requester."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from bot.domain.approvals import seats
from bot.domain.approvals.approval import Approval, Vote
from bot.domain.people.assignees import Workspace
from bot.domain.people.person import Person
from bot.domain.rights import access
from bot.domain.rights.access import Actor


@dataclass(frozen=True)
class LookedUp:
    """What was found just now of an approval's people. It leaves out whoever needed no look-up."""

    voters: Mapping[str, Actor] = field(default_factory=dict)  # by `Vote.by`
    askers: Mapping[str, Person] = field(default_factory=dict)  # by `Person.name`, as it was stored
    revoked_keys: frozenset[str] = frozenset()  # likewise by `Vote.by`

    @property
    def unsure(self) -> bool:
        return any(voter.unsure for voter in self.voters.values())


def as_configured(workspace: Workspace, vote: Vote) -> Actor:
    """The voter, as far as the configuration alone knows them."""
    person = workspace.people.person(vote.by)
    return Actor(vote.via, person.email, looked_up=access.shifts_that_count(workspace, vote), known_as=person)


def standing_votes(workspace: Workspace, approval: Approval, looked_up: LookedUp) -> tuple[Vote, ...]:
    """A voter who was not looked up needed no look-up, or has voted since and was checked then."""
    standing: list[Vote] = []
    counted: list[Person] = list(approval.barred_people)
    for vote in approval.votes:
        if not vote.voter:
            standing += [vote] * (vote.by not in looked_up.revoked_keys)
            continue
        actor = looked_up.voters.get(vote.by) or _as_they_voted(workspace, vote)
        person = workspace.people.with_aliases(replace(vote.voter, names=vote.voter.names | actor.names))
        kept = vote.stages if actor.unsure else access.stages_kept(workspace, approval, vote, actor)
        if kept and not any(map(person.is_same, counted)) and _has_a_seat(approval, standing, kept):
            standing.append(replace(vote, stages=kept))
            counted.append(person)
    return tuple(standing)


def _has_a_seat(approval: Approval, earlier: list[Vote], stages: tuple[int, ...]) -> bool:
    """Someone who has left one of their two groups may find the other's stage full."""
    fits = [*(vote.stages for vote in earlier), stages]
    return not approval.policy.stages or seats.count(approval.policy.quorums, fits) == len(fits)


def _as_they_voted(workspace: Workspace, vote: Vote) -> Actor:
    person = vote.voter and workspace.people.with_aliases(vote.voter)
    return Actor(vote.via, vote.by, looked_up=frozenset(vote.through), known_as=person)
