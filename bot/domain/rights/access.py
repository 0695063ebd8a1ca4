"""Who may see, decide, cancel and revoke. Doubt means no."""

from collections.abc import Sequence
from dataclasses import replace

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.policy import Verdict
from bot.domain.common.errors import Forbidden
from bot.domain.people.actor import CREATE, DECIDE, READ, READ_AUDIT, Actor
from bot.domain.people.assignees import Assignee, users_among
from bot.domain.people.members import Directory, directory_of, id_of
from bot.domain.people.names import is_email
from bot.domain.people.workspace import Workspace
from bot.domain.rights.audience import audience_names, audience_of
from bot.domain.rights.reassignment import assignees_of, current_assignees
from bot.domain.rights.reviewers import (
    acts_as_admin,
    has_voted,
    is_reviewer,
    shifts_that_count,
    stages_for,
    stages_kept,
    was_asked,
)

_MOST_NAMED = 5  # people of one group, in a refusal


def is_creator(approval: Approval, actor: Actor) -> bool:
    """True if the actor's key, or an earlier key of the same name, asked for this approval."""
    key = actor.key
    return key is not None and (key.workspace, key.name) == (approval.workspace, approval.creator.key)


def is_requester(workspace: Workspace, approval: Approval, actor: Actor) -> bool:
    return any(actor.among(workspace.people.today(person).names) for person in approval.requesters.people)


def owns(workspace: Workspace, approval: Approval, actor: Actor) -> bool:
    """True for the requester, and for the key that asked."""
    if is_creator(approval, actor) and actor.has_scope(CREATE, DECIDE):
        return True
    return is_requester(workspace, approval, actor) and actor.has_scope(DECIDE)


def may_see(workspace: Workspace, approval: Approval, actor: Actor, scopes: Sequence[str] = (READ, DECIDE)) -> bool:
    """True if the actor may read the approval. A key sees what others asked only if it has one of `scopes`."""
    if actor.key and actor.key.workspace != approval.workspace:
        return False
    if is_creator(approval, actor) or actor.was_on_call:
        return True
    if not actor.has_scope(*scopes):
        return False
    return acts_as_admin(workspace, actor) or not audience_of(approval).isdisjoint(audience_names(workspace, actor))


def check_may_see(workspace: Workspace, approval: Approval, actor: Actor) -> None:
    """Refuse someone who may not see the approval. Call it first: other refusals say who decided, or who can."""
    if not actor.sees_card and not may_see(workspace, approval, actor):
        raise Forbidden(_plain_refusal(actor))


def check_may_vote(workspace: Workspace, approval: Approval, actor: Actor, verdict: Verdict) -> None:
    def refusal(why: str) -> Forbidden:
        return Forbidden(f"{why} {_who_can(workspace, approval, actor)}")

    if is_creator(approval, actor):
        raise Forbidden("A key cannot decide an approval that it created. Use another key, or cancel it.")
    if actor.is_one_of(approval.barred_people):
        raise refusal("You asked for this, so you cannot decide it.")
    if not is_reviewer(workspace, approval, actor):
        if actor.among(workspace.deciders(assignees_of(workspace, approval, approval.stages.later, steps=0))):
            raise refusal("It is not your turn yet: an earlier stage comes first.")
        if actor.among(users_among(approval.availability.past_and_present)) and not actor.unchecked_groups:
            raise refusal("You no longer stand in for anyone who is awaited.")
        raise refusal(_plain_refusal(actor))
    if verdict is Verdict.REJECT:
        return
    if approval.policy.reject_only:
        raise Forbidden("The rule that might apply lets no admin approve this. Reject it, so that it is asked again.")
    if not has_voted(approval, actor) and not stages_for(workspace, approval, actor):
        if was_asked(workspace, approval, actor):
            raise refusal("Your stage has the approvals that it needs.")
        if actor.unchecked_groups:
            raise refusal(_plain_refusal(actor))
        raise refusal("The rule lets no admin approve this in the assignees' place, though you can reject it.")
    if approval.policy.quorum > 1 and not actor.person:
        raise Forbidden("A quorum counts people, and this key stands for none. Use a key made with --person.")


def check_may_cancel(workspace: Workspace, approval: Approval, actor: Actor) -> None:
    if not (owns(workspace, approval, actor) or (actor.has_scope(DECIDE) and acts_as_admin(workspace, actor))):
        raise Forbidden("Only the requester, the key that asked or an admin may cancel this.")


def check_may_revoke(workspace: Workspace, approval: Approval, actor: Actor) -> None:
    """Refuse all but the requester, the reviewers and those whose vote still stands, even after their shift."""
    if owns(workspace, approval, actor) or is_reviewer(workspace, approval, actor):
        return
    for vote in approval.votes:
        if actor.has_scope(DECIDE) and actor.is_one_of([vote.person]):
            with_shifts = replace(actor, groups=actor.groups | shifts_that_count(workspace, vote))
            if stages_kept(workspace, approval, vote, with_shifts):
                return
    raise Forbidden(f"You may not revoke this. {_who_can(workspace, approval, actor)}")


def may_reveal(workspace: Workspace, approval: Approval, actor: Actor) -> bool:
    """True if the actor may be shown the approval's masked values."""
    if not workspace.masks.reveal or actor.is_one_of(approval.barred_people):
        return False
    return is_reviewer(workspace, approval, actor)


def check_may_consume(approval: Approval, actor: Actor) -> None:
    if not actor.key or actor.key.id != approval.creator.key_id:
        raise Forbidden("Only the key that asked may use the grant.")


def check_may_audit(workspace: Workspace, actor: Actor) -> None:
    actor.require_scope(READ_AUDIT)
    if not acts_as_admin(workspace, actor):
        raise Forbidden("Only admins may read the audit log.")


def _plain_refusal(actor: Actor) -> str:
    if actor.unchecked_groups:
        groups = " or ".join(sorted({_group_in_words(group) for group in actor.unchecked_groups}))
        return f"Sayso could not check whether you are in {groups}, so nothing was done. If this lasts, tell an admin."
    if actor.person or actor.key:
        return "You may not decide this."
    return "This account is not known as one of our people."


def _group_in_words(group: str) -> str:
    if directory_of(group) is Directory.ON_CALL:
        return f"the {id_of(group)} on-call"
    return "the Slack user group that is asked"


def _who_can(workspace: Workspace, approval: Approval, actor: Actor) -> str:
    """Say who can decide. People are named only to someone who may see the approval; others get the groups."""
    if approval.pending:
        assignees = assignees_of(workspace, approval, approval.stages.open, approval.escalation.steps)
    else:
        assignees = current_assignees(workspace, approval)
    policy = approval.policy
    assignees += [each for each in policy.may_override.assignees if each not in (*assignees, *approval.reach.departed)]
    admins = workspace.admins if policy.may_override.admins or policy.for_admins else ()
    may_name_people = may_see(workspace, approval, actor)
    cannot = approval.barred_names
    if approval.pending:
        cannot |= approval.voters_names
    names: list[str] = []
    for assignee in assignees:
        people = _people_behind(workspace, approval, assignee, cannot) if may_name_people else []
        if assignee.is_user:
            names += [person for person in people if person not in admins]
        elif people:
            more = ", …" if len(people) > _MOST_NAMED else ""
            names.append(f"{assignee.in_words} ({', '.join(people[:_MOST_NAMED])}{more})")
        else:
            names.append(assignee.in_words)
    if not cannot.issuperset(admins):
        names.append("an admin")
    return f"Who can: {', '.join(names) or 'nobody'}."


def _people_behind(workspace: Workspace, approval: Approval, assignee: Assignee, but: set[str]) -> list[str]:
    """Return those who may decide for an assignee, `but` for these names, as far as that takes no look-up."""
    on_call = approval.reach.on_call.get(assignee)
    members = workspace.deciders(on_call.assignees if on_call else [assignee])
    return [member for member in members if is_email(member) and member not in but]
