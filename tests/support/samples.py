"""Domain values for tests that need no server."""

from dataclasses import replace
from datetime import UTC, datetime

from bot.domain.approvals.approval import Approval, Creator, Policy, Verdict
from bot.domain.lifecycle import lifecycle
from bot.domain.people.assignees import Group, Workspace
from bot.domain.people.person import Person
from bot.domain.rights.access import Actor
from bot.schemas.requests import Ask

NOW = datetime(2030, 1, 7, 9, tzinfo=UTC)
REVIEWERS = tuple(f"reviewer{number}@example.com" for number in range(20))
WORKSPACE = Workspace("default", ("admin@example.com",), {"role:mlro": Group(REVIEWERS)})


def approval(policy=None, **body):
    request = Ask.model_validate({"title": "Sample request"} | body).to_request()
    policy = replace(Policy(("role:mlro",)), **(policy or {}))
    return Approval("0" * 27, "sample", "default", Creator("asker", "1"), request, policy, NOW)


def voted(approval, note=None, verdict=Verdict.APPROVE, **choice):
    """One more vote, from the next reviewer."""
    email = REVIEWERS[len(approval.votes)]
    actor = Actor("slack", email, known_as=Person(email, frozenset([email])))
    return lifecycle.vote(WORKSPACE, approval, actor, lifecycle.Ballot(verdict, note, **choice), NOW)
