"""Which votes count today: one for each person who is still entitled, and is not the requester."""

from collections.abc import Mapping
from dataclasses import replace

from bot.domain import access
from bot.domain.access import Actor
from bot.domain.approval import Approval, Vote
from bot.domain.assignees import Workspace
from bot.domain.people import Person

Voters = Mapping[str, Actor]  # earlier voters as they were looked up just now, by `Vote.by`


def as_configured(workspace: Workspace, vote: Vote) -> Actor:
    """The voter, as far as the configuration alone knows them."""
    person = workspace.people.person(vote.by)
    return Actor(vote.via, person.email, looked_up=access.shifts_that_count(workspace, vote), known_as=person)


def standing_votes(workspace: Workspace, approval: Approval, voters: Voters) -> tuple[Vote, ...]:
    """A voter who is not in `voters` needed no look-up, or has voted since it and was checked then."""
    standing: list[Vote] = []
    counted: list[Person] = list(approval.barred_people)
    for vote in approval.votes:
        if not vote.voter:
            standing.append(vote)
            continue
        actor = voters.get(vote.by) or _as_they_voted(workspace, vote)
        person = workspace.people.with_aliases(replace(vote.voter, names=vote.voter.names | actor.names))
        entitled = actor.unsure or access.is_reviewer(workspace, approval, actor)
        if entitled and not any(map(person.is_same, counted)):
            standing.append(vote)
            counted.append(person)
    return tuple(standing)


def _as_they_voted(workspace: Workspace, vote: Vote) -> Actor:
    person = vote.voter and workspace.people.with_aliases(vote.voter)
    return Actor(vote.via, vote.by, looked_up=frozenset(vote.through), known_as=person)
