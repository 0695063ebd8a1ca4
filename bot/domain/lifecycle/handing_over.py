"""A reviewer lets someone stand in for them on one approval."""

from dataclasses import replace
from datetime import datetime

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.availability import Delegation
from bot.domain.approvals.policy import Delegates, Verdict
from bot.domain.common.errors import BadRequest, Conflict, Forbidden
from bot.domain.lifecycle import endings
from bot.domain.lifecycle.events import Change, Delegated, DelegationEnded, next_version
from bot.domain.lifecycle.notes import checked_note
from bot.domain.people.actor import Actor
from bot.domain.people.assignees import Assignee
from bot.domain.people.workspace import Workspace
from bot.domain.rights import access, reassignment, reviewers

_MOST_DELEGATES = 20  # of one approval, over its whole life, since each gets a card


def check_hand_over(workspace: Workspace, approval: Approval, actor: Actor, now: datetime) -> None:
    """Raise a refusal unless the actor has a seat of their own that they may lend."""
    access.check_may_see(workspace, approval, actor)
    endings.check_open(approval, now)
    access.check_may_vote(workspace, approval, actor, Verdict.REJECT)
    if not approval.policy.delegates:
        raise Forbidden(
            "The rule for this request lets nobody stand in for a reviewer. An operator can add `delegates`."
        )
    if reviewers.has_voted(approval, actor):
        raise Conflict("Your approval is already counted, so there is nothing to hand over.")
    if not actor.person or not reviewers.own_stages(workspace, approval, actor):
        raise Forbidden("Only an assignee who is awaited can hand this over. A delegate cannot pass it on.")


def hand_over(
    workspace: Workspace, approval: Approval, actor: Actor, to: Actor, note: str | None, now: datetime
) -> Change:
    """Let `to` vote in the actor's seat, in place of any earlier delegate. Whichever votes first uses the seat."""
    check_hand_over(workspace, approval, actor, now)
    assert actor.identity
    assert to.identity
    if to.is_one_of([actor.identity]):
        raise BadRequest("to", "choose someone other than yourself")
    if to.is_one_of(approval.barred_people):
        raise BadRequest("to", f"{to.name} asked for this, and so cannot decide it; choose someone else")
    if reviewers.has_voted(approval, to):
        raise BadRequest("to", f"{to.name} has already voted on this; choose someone else")
    if not reviewers.may_stand_in(workspace, approval.policy, to):
        raise BadRequest(
            "to", f"{to.name} may not stand in here; choose {delegates_in_words(approval.policy.delegates)}"
        )
    if approval.stages.votes_awaited > 1 and reviewers.own_stages(workspace, approval, to):
        raise BadRequest("to", f"{to.name} is a reviewer already, and has only one vote; choose someone else")
    if reassignment.is_needed_later(workspace, approval, to.identity):
        raise BadRequest("to", f"a later stage needs {to.name}, who has only one vote; choose someone else")
    availability = approval.availability
    if len({*availability.past_and_present, Assignee.user(to.name)}) > _MOST_DELEGATES:
        raise BadRequest("to", f"this has had {_MOST_DELEGATES} delegates; choose one of them, or decide it yourself")

    new = Delegation(
        actor.identity, to.identity, reviewers.own_stages(workspace, approval, actor), note=checked_note(note)
    )
    if new in availability.delegations:
        return Change(approval)
    others = [each for each in availability.delegations if not actor.is_one_of([each.principal])]
    ended = [DelegationEnded(each) for each in availability.delegations if each not in others and each.pair != new.pair]
    availability = replace(availability.with_delegations([*others, new]), everyone_away=False)
    return Change(next_version(approval, availability=availability), [*ended, Delegated(new)])


def delegates_in_words(delegates: Delegates) -> str:
    if delegates.anyone:
        return "someone who has a role or a team here"
    return " or ".join(each.name if each.is_user else f"someone in {each.in_words}" for each in delegates.assignees)
