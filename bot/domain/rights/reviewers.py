"""Who counts as a reviewer of an approval: for which stages, by what right, and in whose seat."""

from collections.abc import Iterable

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.availability import Delegation
from bot.domain.approvals.policy import Policy, Verdict
from bot.domain.approvals.votes import Vote
from bot.domain.deliveries.delivery import Delivery
from bot.domain.deliveries.purposes import AssigneeCard
from bot.domain.people.actor import DECIDE, Actor
from bot.domain.people.assignees import Assignee
from bot.domain.people.person import Person
from bot.domain.people.workspace import Workspace
from bot.domain.rights.reassignment import assignees_of, current_assignees, fallback_of, overriders


def acts_as_admin(workspace: Workspace, actor: Actor) -> bool:
    """True for an admin, and for a key that stands for no person. Neither is limited to what is assigned to them."""
    if actor.person:
        return actor.among(workspace.admins)
    return actor.key is not None


def decides_for(workspace: Workspace, policy: Policy, actor: Actor, assignees: Iterable[Assignee]) -> bool:
    """True if the actor is one of the people who may decide for these assignees, under this policy."""
    kept_out = {schedule for schedule in actor.fallback_for if not fallback_of(workspace, policy, schedule)}
    return not (actor.memberships - kept_out).isdisjoint(workspace.deciders(assignees))


def may_override(workspace: Workspace, policy: Policy, actor: Actor) -> bool:
    """True if the policy lets the actor approve without being an assignee."""
    if policy.may_override.admins and acts_as_admin(workspace, actor):
        return True
    return decides_for(workspace, policy, actor, overriders(workspace, policy))


def is_reviewer(workspace: Workspace, approval: Approval, actor: Actor) -> bool:
    """True for those who may at least reject: admins, overriders, and the assignees of every stage that has opened.

    Someone whose yes counts for a stage that is not open, or in another's seat, is a reviewer too.
    """
    if not actor.has_scope(DECIDE):
        return False
    if acts_as_admin(workspace, actor) or was_asked(workspace, approval, actor):
        return True
    if may_override(workspace, approval.policy, actor):
        return True
    own_votes = [vote for vote in approval.votes if actor.is_one_of([vote.person])]
    if any(vote.on_behalf_of for vote in own_votes):
        return True
    return bool(approval.policy.stages) and any(stages_kept(workspace, approval, vote, actor) for vote in own_votes)


def was_asked(workspace: Workspace, approval: Approval, actor: Actor) -> bool:
    """True for the assignees of every stage that has opened, and for the delegate of one who is awaited."""
    if _is_assigned(workspace, approval, actor, current_assignees(workspace, approval)):
        return True
    return principal_of(workspace, approval, actor) is not None


def is_override(workspace: Workspace, approval: Approval, actor: Actor, verdict: Verdict) -> bool:
    """True if this reviewer would vote as no assignee. Being asked for want of assignees does not make them one."""
    if verdict is Verdict.REJECT:
        stood_in = any(vote.on_behalf_of and actor.is_one_of([vote.person]) for vote in approval.votes)
        return not stood_in and not was_asked(workspace, approval, actor)
    return not _stages_as_assignee(workspace, approval, actor)


def stages_for(workspace: Workspace, approval: Approval, actor: Actor) -> tuple[int, ...]:
    """Return the stages that this reviewer's yes could count for. An override counts for any that is open."""
    if own := _stages_as_assignee(workspace, approval, actor):
        return own
    return approval.stages.open if may_override(workspace, approval.policy, actor) else ()


def _stages_as_assignee(workspace: Workspace, approval: Approval, actor: Actor) -> tuple[int, ...]:
    return own_stages(workspace, approval, principal_of(workspace, approval, actor) or actor)


def own_stages(workspace: Workspace, approval: Approval, actor: Actor) -> tuple[int, ...]:
    """Return the stages that the actor's yes could count for with no override, and in no other's seat.

    Those whom the approval was escalated to stand in for any open stage, unless one of their own is open.
    """

    def is_assigned(stages: Iterable[int], steps: int) -> bool:
        return _is_assigned(workspace, approval, actor, assignees_of(workspace, approval, stages, steps))

    open_stages = approval.stages.open
    candidates = open_stages if approval.policy.in_order else range(len(approval.policy.all_stages))
    own = tuple(stage for stage in candidates if is_assigned([stage], steps=0))
    if set(own) & set(open_stages):
        return own
    return open_stages if is_assigned([], approval.escalation.steps) else ()


def _is_assigned(workspace: Workspace, approval: Approval, actor: Actor, assignees: Iterable[Assignee]) -> bool:
    if approval.policy.for_admins and acts_as_admin(workspace, actor):  # also one who has become an admin since
        return True
    return decides_for(workspace, approval.policy, actor, assignees)


def stages_kept(workspace: Workspace, approval: Approval, vote: Vote, voter: Actor) -> tuple[int, ...]:
    """Return those stages of an earlier vote that `voter`, whose seat it uses, is still entitled to.

    A vote that was given as a schedule's fallback stands for as long as its voter is in that fallback.
    """
    policy = approval.policy
    if not vote.on_behalf_of and may_override(workspace, policy, voter):
        return vote.stages
    kept = []
    for stage in vote.stages:
        assignees = assignees_of(workspace, approval, [stage], approval.steps_taken_in(stage))
        for schedule in set(vote.fallback_for).intersection(assignees):
            assignees += fallback_of(workspace, policy, schedule)
        if _is_assigned(workspace, approval, voter, assignees):
            kept.append(stage)
    return tuple(kept)


def has_voted(approval: Approval, actor: Actor) -> bool:
    return actor.name in approval.voters or actor.is_one_of(each for vote in approval.votes for each in vote.people)


def may_be_barred_or_have_voted(approval: Approval, actor: Actor) -> bool:
    """True if the actor could be a requester or an earlier voter, and only a platform that is silent could tell."""
    others = [*approval.barred_people, *(person for vote in approval.votes for person in vote.people)]
    mine = (each.identity for each in (actor, actor.principal) if each)
    return any(me.may_be_same(other) for me in mine if me for other in others)


# ---- Delegates ----


def may_stand_in(workspace: Workspace, policy: Policy, actor: Actor) -> bool:
    """True if the policy's `delegates` include the actor."""
    if policy.delegates.anyone and any(map(workspace.names_person, actor.names)):
        return True
    return actor.among(delegates_members(workspace, policy))


def is_admins_way_round(workspace: Workspace, policy: Policy, delegation: Delegation) -> bool:
    """True if an admin whom the policy keeps out would get in by setting a reviewer's absence."""
    is_admin = not delegation.delegate.names.isdisjoint(workspace.admins)
    return is_admin and delegation.set_by_another and not policy.may_override.admins


def delegates_members(workspace: Workspace, policy: Policy) -> list[str]:
    """Return the members of the policy's `delegates`. For `anyone`, those are the members of every role and team."""
    return workspace.viewers(workspace.groups if policy.delegates.anyone else policy.delegates.assignees)


def principal_of(workspace: Workspace, approval: Approval, actor: Actor) -> Actor | None:
    """Return the reviewer in whose seat the actor would vote now, or None if they would vote as themselves.

    Only an assignee's own seat passes to a delegate: not a right to override, and not a seat that is itself lent.
    """
    principal = actor.principal
    if not principal or own_stages(workspace, approval, actor) or not delegation_of(approval, actor):
        return None
    if principal.is_one_of(approval.barred_people) or has_voted(approval, principal):
        return None
    is_allowed = may_stand_in(workspace, approval.policy, actor) and own_stages(workspace, approval, principal)
    return principal if is_allowed else None


def delegation_of(approval: Approval, actor: Actor) -> Delegation | None:
    """Return the approval's entry that makes the actor the delegate of `actor.principal`, if it has one."""
    for each in approval.availability.delegations:
        if actor.principal and actor.principal.is_one_of([each.principal]) and actor.among(each.delegate.names):
            return each
    return None


# ---- Those who were on call ----


def shifts_that_count(workspace: Workspace, vote: Vote) -> frozenset[str]:
    """Return the schedules that still entitle a vote. It outlasts the voter's shift, but not leaving the rotation."""
    voter = vote.seat
    if not voter:
        return frozenset()
    return frozenset(group for group in vote.through if _may_be_on_call(workspace, group, voter))


def keeps_card_after_shift(workspace: Workspace, card: Delivery) -> bool:
    """True if this DM came through an on-call schedule, and stays its reader's though others are on call now."""
    about = card.about
    if not isinstance(about, AssigneeCard) or not about.through or about.through not in workspace.fallbacks:
        return False
    if about.as_fallback:
        return workspace.people.main_name(card.target) in workspace.deciders(workspace.fallback_of(about.through))
    return _may_be_on_call(workspace, about.through, Person.named(card.target))


def _may_be_on_call(workspace: Workspace, member: str, person: Person) -> bool:
    """True if `member` is a schedule that could hold this person at some time.

    Only a rotation says who all its people are, so any other schedule could hold anyone.
    """
    if member not in workspace.fallbacks:
        return False
    roster = workspace.rosters.get(Assignee(member))
    return roster is None or not workspace.people.today(person).names.isdisjoint(workspace.deciders(roster))
