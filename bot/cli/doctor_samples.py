"""The sample approvals whose cards `sayso doctor` posts, or has Slack validate."""

from datetime import datetime, timedelta

from bot.domain.approvals.approval import Creator, Requesters
from bot.domain.approvals.policy import Policy, Verdict
from bot.domain.edits import terms
from bot.domain.lifecycle import timers, voting
from bot.domain.lifecycle.asking import new_approval
from bot.domain.lifecycle.voting import Ballot
from bot.domain.people.actor import Actor
from bot.domain.people.assignees import Assignee
from bot.domain.people.workspace import Workspace
from bot.schemas import validation
from bot.schemas.requests import Ask
from templates.document import Display, build_document
from templates.view import ApprovalView

_REVIEWER = "reviewer@example.com"
_REQUEST = {
    "title": "Test card from sayso doctor",
    "reason": "Its buttons decide nothing. If one answers that it knows no such approval, clicks arrive.",
    "action": "sample.action",
    "editable": ["amount"],
    "form": {
        "properties": {
            "why": {"enum": ["sample", "other"], "type": "string"},
            "by": {"type": "string", "format": "date"},
        }
    },
    "payload": {
        "amount": 500,
        "password": "sample",
        "text": "<!here> *not bold* [not a link](https://example.com)\nLine 2",
    },
}


def sample_views(now: datetime) -> list[ApprovalView]:
    """Return one approval in three states: pending, expired, and approved with an edit. Nothing is stored."""
    request = validation.check(Ask, _REQUEST).to_request()
    policy = Policy((Assignee.user(_REVIEWER),))
    pending = new_approval("", Creator("doctor", ""), request, policy, Requesters(), "sample", now)

    expiry = timers.advance(pending, now + timedelta(days=2))
    assert expiry

    ballot = Ballot(Verdict.APPROVE, "A sample note.")
    wanted = terms.ProposedTerms({"amount": 400}, {"why": "sample"})
    edited = terms.propose(pending, wanted, _REVIEWER, build_document(pending, Display()).editable)
    approved = voting.vote(Workspace(""), pending, Actor("slack", _REVIEWER), ballot, now, edited).approval

    return [ApprovalView(each, build_document(each, Display())) for each in (pending, expiry.approval, approved)]
