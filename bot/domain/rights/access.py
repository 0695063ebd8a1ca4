"""Who may see, decide, cancel and revoke. Doubt means no."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.availability import Delegation
from bot.domain.approvals.policy import Policy, Verdict
from bot.domain.approvals.votes import Vote
from bot.domain.common.errors import Forbidden
from bot.domain.deliveries.delivery import Delivery
from bot.domain.deliveries.purposes import AssigneeCard
from bot.domain.people.actor import CREATE, DECIDE, READ, READ_AUDIT, Actor
from bot.domain.people.assignees import Assignee, users_among
from bot.domain.people.members import Directory, directory_of, id_of
from bot.domain.people.names import is_email
from bot.domain.people.person import Person
from bot.domain.people.workspace import Workspace
from bot.domain.rights.audience import audience_names, audience_of
from bot.domain.rights.reassignment import assignees_of, current_assignees, fallback_of, overriders

_MOST_NAMED = 5  # people of one group, in a refusal


def acts_as_admin(workspace: Workspace, actor: Actor) -> bool:
    """True for an admin, and for a key that stands for no person. Neither is limited to what is assigned to them."""
    if actor.person:
        return actor.among(workspace.admins)
    return actor.key is not None


def is_creator(approval: Approval, actor: Actor) -> bool:
    """True if the actor's key, or an earlier key of the same name, asked for this approval."""
    key = actor.key
    return key is not None and (key.workspace, key.name) == (approval.workspace, approval.creator.key)


def is_requester(workspace: Workspace, approval: Approval, actor: Actor) -> bool:
    return any(actor.among(workspace.people.today(person).names) for person in approval.requesters.people)


def may_see(workspace: Workspace, approval: Approval, actor: Actor, scopes: Sequence[str] = (READ, DECIDE)) -> bool:
    """True if the actor may read the approval. A key sees what others asked only if it has one of `scopes`."""
    if actor.key and actor.key.workspace != approval.workspace:
        return False
    if is_creator(approval, actor) or actor.was_on_call:
        return True
    if not actor.has_scope(*scopes):
        return False
    return acts_as_admin(workspace, actor) or not audience_of(approval).isdisjoint(audience_names(workspace, actor))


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


def owns(workspace: Workspace, approval: Approval, actor: Actor) -> bool:
    """True for the requester, and for the key that asked."""
    if is_creator(approval, actor) and actor.has_scope(CREATE, DECIDE):
        return True
    return is_requester(workspace, approval, actor) and actor.has_scope(DECIDE)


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
