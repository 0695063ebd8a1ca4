"""Domain values for tests that need no server."""

from dataclasses import replace
from datetime import UTC, datetime

from bot.domain.approvals.approval import Creator, Requesters
from bot.domain.approvals.policy import Policy, Verdict
from bot.domain.lifecycle import voting
from bot.domain.lifecycle.asking import new_approval
from bot.domain.lifecycle.voting import Ballot
from bot.domain.masking.masks import Masks
from bot.domain.people.actor import Actor
from bot.domain.people.assignees import Assignee
from bot.domain.people.person import Person
from bot.domain.people.workspace import Group, Workspace
from bot.schemas.requests import Ask
from templates.document import Display, build_document
from templates.view import ApprovalView, Names

NOW = datetime(2030, 1, 7, 9, tzinfo=UTC)
REVIEWERS = tuple(f"reviewer{number}@example.com" for number in range(20))
WORKSPACE = Workspace("default", ("admin@example.com",), {Assignee("role:mlro"): Group(REVIEWERS)})


def approval(policy=None, **body):
    request = Ask.model_validate({"title": "Sample request"} | body).to_request()
    policy = replace(Policy((Assignee("role:mlro"),)), **(policy or {}))
    requesters = Requesters(Person.named(request.requester) if request.requester else None)
    created = new_approval("default", Creator("asker", "1"), request, policy, requesters, "sample", NOW)
    return replace(created, uid="0" * 27)


def view(approval, names=None, links_allow=(), public_url=None, **more):
    document = build_document(approval, Display(more.pop("masks", Masks()), tuple(links_allow), public_url))
    return ApprovalView(approval, document, Names(names or {}), **more)


def voted(approval, note=None, verdict=Verdict.APPROVE, **choice):
    """One more vote, from the next reviewer."""
    email = REVIEWERS[len(approval.votes)]
    actor = Actor("slack", email, known_as=Person(email, frozenset([email])))
    return voting.vote(WORKSPACE, approval, actor, Ballot(verdict, note, **choice), NOW).approval
