"""Who is assigned today, and whether they are enough. A policy is fixed, but the people in it can leave."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from bot.domain.approvals import seats
from bot.domain.approvals.approval import Approval, OnCallAssignment
from bot.domain.approvals.policy import Policy
from bot.domain.common.errors import BadRequest
from bot.domain.people.assignees import Assignee, users_among
from bot.domain.people.members import needs_lookup
from bot.domain.people.names import is_email
from bot.domain.people.person import Person
from bot.domain.people.workspace import Workspace

MembersByStage = Mapping[int, Collection[str]]


class Shortage(NamedTuple):
    stage: int
    possible_votes: int


def current_assignees(workspace: Workspace, approval: Approval) -> list[Assignee]:
    """Return the assignees of every stage that has opened."""
    return assignees_of(workspace, approval, approval.stages.reached, approval.escalation.steps)


def assignees_of(workspace: Workspace, approval: Approval, stages: Iterable[int], steps: int) -> list[Assignee]:
    """Return the assignees of these stages after so many escalation steps, without those who have left."""
    gone = departed(workspace, approval.policy)
    return [assignee for assignee in approval.policy.assignees_after(steps, stages) if assignee not in gone]


def departed(workspace: Workspace, policy: Policy) -> tuple[Assignee, ...]:
    """Return the `user:` assignees that the configuration chose, and would not now. A caller's choice stands."""

    def has_left(user: Assignee) -> bool:
        if workspace.main_assignee(user) in workspace.admin_assignees:
            return False
        if policy.for_admins and user in policy.assignees:
            return True
        return user in policy.configured and not workspace.names_person(user.name)

    if not policy.for_admins and not policy.configured:
        return ()
    named = dict.fromkeys((*policy.eventual_assignees, *policy.may_override.assignees))
    return tuple(assignee for assignee in named if assignee.is_user and has_left(assignee))


def overriders(workspace: Workspace, policy: Policy) -> list[Assignee]:
    """Return who may override under this policy today."""
    admins = workspace.admin_assignees if policy.may_override.admins else ()
    if not policy.may_override.assignees:
        return list(admins)
    gone = departed(workspace, policy)
    return [*admins, *(assignee for assignee in policy.may_override.assignees if assignee not in gone)]


def fallback_of(workspace: Workspace, policy: Policy, schedule: str) -> tuple[Assignee, ...]:
    """Return who decides under this policy while a schedule is empty or down.

    A schedule that names no fallback has the admins. That must be no way round a rule that keeps them out.
    """
    if policy.may_override.admins or workspace.fallbacks.get(Assignee(schedule)):
        return workspace.fallback_of(schedule)
    return ()


def under_policy(workspace: Workspace, policy: Policy, schedule: str, found: OnCallAssignment) -> OnCallAssignment:
    """Return who stands for a schedule, without a fallback that this policy keeps out."""
    return replace(found, assignees=fallback_of(workspace, policy, schedule)) if found.problem else found


def awaited_members(workspace: Workspace, approval: Approval) -> dict[int, list[str]]:
    """Return, for each open stage, the members whom the policy asks before the deadline, without any override."""
    steps = approval.policy.steps_in_time
    return {
        stage: workspace.deciders(assignees_of(workspace, approval, [stage], steps)) for stage in approval.stages.open
    }


def possible_members(workspace: Workspace, approval: Approval) -> dict[int, list[str]]:
    """Return, for each stage that is not met, every member who could vote before the deadline, or override."""
    standing_in = overriders(workspace, approval.policy)
    if approval.policy.for_admins:
        standing_in += workspace.admin_assignees

    def members(stage: int) -> list[str]:
        assignees = assignees_of(workspace, approval, [stage], approval.policy.steps_in_time)
        possible: list[Assignee] = []
        for assignee in (*assignees, *standing_in):
            possible += workspace.rosters.get(assignee, [assignee])
        return workspace.deciders(possible)

    return {stage: members(stage) for stage in approval.stages.unmet}


def shortage(workspace: Workspace, approval: Approval, members: MembersByStage) -> Shortage | None:
    """Return a stage that the votes so far and all these people would still not meet. Groups count as nobody."""
    main_name = workspace.people.main_name
    cannot_vote = set(map(main_name, approval.barred_names | approval.voters_names))
    stages_by_person: dict[str, list[int]] = {}
    for stage, names in members.items():
        for person in {main_name(name) for name in names if is_email(name)} - cannot_vote:
            stages_by_person.setdefault(person, []).append(stage)
    quorums = approval.policy.quorums
    seated = seats.share_out(quorums, [*(vote.stages for vote in approval.votes), *sorted(stages_by_person.values())])
    for stage in members:
        if len(seated[stage]) < quorums[stage]:
            return Shortage(stage, len(seated[stage]))
    return None


def too_few(workspace: Workspace, approval: Approval, members: MembersByStage) -> bool:
    return shortage(workspace, approval, members) is not None


def surely_too_few(workspace: Workspace, approval: Approval, members: MembersByStage) -> bool:
    """True if the quorum is impossible, whatever the look-ups of user groups and schedules return."""
    known = {stage: names for stage, names in members.items() if not any(map(needs_lookup, names))}
    return too_few(workspace, approval, known)


def check_enough(workspace: Workspace, approval: Approval, people: MembersByStage) -> None:
    """Refuse a new approval that these people could never approve."""
    short = shortage(workspace, approval, people)
    if not short:
        return
    policy = approval.policy
    stage, count = short
    if policy.no_manager:
        raise BadRequest("requester", f"{policy.no_manager}, and too few others may decide in a manager's place")
    aside = " (the requester does not count)" if approval.barred_names.intersection(people[stage]) else ""
    if policy.stages:
        raise BadRequest(
            "stages",
            f"stage {stage + 1} of {policy.rule} needs {policy.quorums[stage]} and could have only {count}{aside}, "
            "as each person counts for one stage; lower its quorum or add people",
        )
    if count == 0:
        raise BadRequest("assign_to", f"nobody could decide this{aside}; assign it to someone else")
    raise BadRequest(
        "quorum",
        f"{policy.quorum} different people must approve, but only {count} could{aside}; lower the quorum or add people",
    )


def lacks_admins(approval: Approval) -> bool:
    """True if the approval is for the admins, and its quorum is more than all of them."""
    able = set(users_among(approval.assignees)) - approval.barred_names
    return approval.policy.for_admins and len(able) < approval.policy.quorum


def shortage_goes_unseen(workspace: Workspace, approval: Approval) -> bool:
    """True if delivery would not notice that there are too few people.

    Where one DM is all that it takes, having nobody to send it to already makes the approval unreachable.
    """
    return approval.policy.quorum > 1 or workspace.has_channel(approval.assignees)


def needs_head_count(workspace: Workspace, approval: Approval) -> bool:
    """True if only look-ups can show whether overriders are needed: of groups, of the requester or of accounts."""
    if not approval.pending or approval.reach.overriders_asked or not shortage_goes_unseen(workspace, approval):
        return False
    members = awaited_members(workspace, approval)
    if too_few(workspace, approval, members) and not surely_too_few(workspace, approval, members):
        return True  # it depends on who is in the groups
    if any(person.unchecked & workspace.people.platforms for person in approval.barred_people):
        return True  # the requester may prove to be one of the members
    return approval.policy.quorum > 1 and workspace.has_channel(approval.assignees)  # a member may have no account


def reassigned(workspace: Workspace, approval: Approval, *, counted_too_few: bool = False) -> Approval:
    """Return the approval without those who have left, and with those who may override if the rest are too few."""
    reach, policy = approval.reach, approval.policy
    is_short = counted_too_few or _was_short(approval) or lacks_a_manager(approval)
    if not is_short and not reach.has_failed:
        is_short = surely_too_few(workspace, approval, awaited_members(workspace, approval))
    wanted = list(workspace.admin_assignees) if policy.for_admins else []
    if is_short:
        wanted += overriders(workspace, policy)
    is_stuck = not policy.may_override.admins and surely_too_few(
        workspace, approval, possible_members(workspace, approval)
    )
    after = replace(
        reach,
        departed=departed(workspace, policy),
        overriders_asked=not_yet_assigned(approval, wanted),
        too_few=is_stuck,
    )
    return approval if after == reach else replace(approval, reach=after)


def is_needed_later(workspace: Workspace, approval: Approval, person: Person) -> bool:
    """True if a later stage's own assignees would be too few without this person, who counts for only one stage."""
    for stage in approval.stages.later:
        members = set(workspace.deciders(assignees_of(workspace, approval, [stage], steps=0)))
        others = members - person.names - approval.barred_names - approval.voters_names
        if (
            members & person.names
            and not any(map(needs_lookup, members))
            and len(others) < approval.policy.quorums[stage]
        ):
            return True
    return False


def lacks_a_manager(approval: Approval) -> bool:
    """True if one of those who are asked now is a manager whom Sayso could not find."""
    return bool(approval.policy.no_manager) and any(each.is_resolved_when_asked for each in approval.assignees)


def not_yet_assigned(approval: Approval, assignees: Iterable[Assignee]) -> tuple[Assignee, ...]:
    """Return those of these assignees whom the policy does not ask now, without the people who are barred."""
    assigned = approval.policy.assignees_after(approval.escalation.steps, approval.stages.open)
    able = (each for each in assignees if not (each.is_user and each.name in approval.barred_names))
    return tuple(dict.fromkeys(each for each in able if each not in assigned))


def _was_short(approval: Approval) -> bool:
    """True if overriders have been asked. They stay asked, so that a card is not given and taken by turns."""
    asked = approval.reach.overriders_asked
    if approval.policy.for_admins:  # a new admin is among them too, with nobody lacking
        return not set(asked).isdisjoint(approval.policy.may_override.assignees)
    return bool(asked)
