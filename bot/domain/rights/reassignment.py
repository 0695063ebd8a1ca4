"""Who is assigned today. A policy is fixed, but the people whom the configuration put in it can leave."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from bot.domain.approvals import seats
from bot.domain.approvals.approval import Approval, ApprovalRequest
from bot.domain.common import payload
from bot.domain.common.errors import BadRequest
from bot.domain.people.assignees import Workspace, needs_lookup
from bot.domain.people.names import is_email
from bot.domain.rules.request_context import resolve_dynamic

ByStage = Mapping[int, Collection[str]]  # members, or the people whom they stand for


def current_assignees(workspace: Workspace, approval: Approval) -> list[str]:
    """Of every stage whose turn has come."""
    reached = [stage for stage in range(len(approval.policy.all_stages)) if stage not in approval.later_stages]
    return assignees_of(workspace, approval, reached, approval.escalations)


def assignees_of(workspace: Workspace, approval: Approval, stages: Iterable[int], steps: int) -> list[str]:
    gone = departed(workspace, approval)
    return [name for name in approval.policy.assignees_after(steps, stages) if name not in gone]


def departed(workspace: Workspace, approval: Approval) -> tuple[str, ...]:
    """The `user:` assignees that the configuration chose, and would not now. A caller's choice stands."""
    policy = approval.policy

    def stays(assignee: str) -> bool:
        if policy.configured is None:
            return _stays_by_inference(workspace, approval, assignee)
        if policy.for_admins and assignee in policy.assignees:
            return False
        return assignee not in policy.configured or _is_named(workspace, assignee)

    users = (name for name in policy.eventual_assignees if name.startswith("user:"))
    admins = workspace.admin_assignees
    return tuple(name for name in users if not stays(name) and workspace.main_assignee(name) not in admins)


def _stays_by_inference(workspace: Workspace, approval: Approval, assignee: str) -> bool:
    """Approvals stored before 0002 do not say who chose whom. Where that cannot be worked out, the answer is no."""
    policy, request = approval.policy, approval.request
    rule = workspace.rules.get(policy.rule or "")
    is_from_context = any(_leads_to(each, request, assignee) for each in (rule.eventual_assignees if rule else ()))
    if any(_leads_to(each, request, assignee) for each in request.assign_to):
        return not approval.source or _is_named(workspace, assignee)  # a runtime's settings may have put them there
    if not policy.rule or (rule and not rule.assignees and assignee in policy.assignees):
        return False  # they were asked as an admin
    return is_from_context or _is_named(workspace, assignee)


def _leads_to(written: str, request: ApprovalRequest, assignee: str) -> bool:
    try:
        is_dynamic = written.startswith("dynamic:")
        return assignee in (resolve_dynamic((written,), payload.load(request.context)) if is_dynamic else [written])
    except BadRequest:
        return False


def _is_named(workspace: Workspace, assignee: str) -> bool:
    return workspace.people.main_name(assignee.removeprefix("user:")) in workspace.named


def awaited_members(workspace: Workspace, approval: Approval) -> dict[int, list[str]]:
    """For each open stage, those whom the policy brings in before the deadline, without the admins' help."""
    steps = approval.policy.steps_in_time
    return {n: workspace.deciders(assignees_of(workspace, approval, [n], steps)) for n in approval.open_stages}


def possible_members(workspace: Workspace, approval: Approval) -> dict[int, list[str]]:
    """For each stage that is not met, every member who could come to vote before the deadline."""

    def members(stage: int) -> list[str]:
        assignees = assignees_of(workspace, approval, [stage], approval.policy.steps_in_time)
        named = (
            name for each in (*assignees, *workspace.admin_assignees) for name in workspace.rosters.get(each, [each])
        )
        return workspace.deciders(named)

    return {stage: members(stage) for stage in approval.unmet_stages}


def short_stage(workspace: Workspace, approval: Approval, members: ByStage) -> tuple[int, int] | None:
    """A stage that the votes so far and all these people would still not meet, and how many it would have."""
    voted = {name for vote in approval.votes if vote.voter for name in vote.voter.names}
    spent = {workspace.people.main_name(name) for name in approval.barred | voted}
    able: dict[str, list[int]] = {}
    for stage, names in members.items():
        for person in {workspace.people.main_name(name) for name in names if is_email(name)} - spent:
            able.setdefault(person, []).append(stage)
    quorums = approval.policy.quorums
    seated = seats.share_out(quorums, [*(vote.stages for vote in approval.votes), *sorted(able.values())])
    return next(((stage, len(seated[stage])) for stage in members if len(seated[stage]) < quorums[stage]), None)


def too_few(workspace: Workspace, approval: Approval, members: ByStage) -> bool:
    return short_stage(workspace, approval, members) is not None


def surely_too_few(workspace: Workspace, approval: Approval, members: ByStage) -> bool:
    """Whoever the user groups and schedules among them turn out to hold."""
    known = {stage: names for stage, names in members.items() if not any(map(needs_lookup, names))}
    return too_few(workspace, approval, known)


def check_enough(workspace: Workspace, approval: Approval, people: ByStage) -> None:
    """For a new approval."""
    if not (short := short_stage(workspace, approval, people)):
        return
    (stage, count), policy = short, approval.policy
    aside = " (the requester does not count)" if approval.barred.intersection(people[stage]) else ""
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


def shortage_goes_unseen(workspace: Workspace, approval: Approval) -> bool:
    """Where one DM is all it takes, having nobody to send it to already makes the approval unreachable."""
    return approval.policy.quorum > 1 or workspace.has_channel(approval.assignees)


def needs_count(workspace: Workspace, approval: Approval) -> bool:
    """Whether only look-ups can show that the admins are needed: of groups, of the requester, or of who has left."""
    if not approval.pending or approval.admins_asked or not shortage_goes_unseen(workspace, approval):
        return False
    members = awaited_members(workspace, approval)
    in_groups = too_few(workspace, approval, members) and not surely_too_few(workspace, approval, members)
    unplaced = any(asker.unchecked & workspace.people.platforms for asker in approval.barred_people)
    return in_groups or unplaced or (approval.policy.quorum > 1 and workspace.has_channel(approval.assignees))


def reassigned(workspace: Workspace, approval: Approval, *, counted_too_few: bool = False) -> Approval:
    """Without those who have left, and with today's admins if the rest are too few. The version is not raised."""
    members, gone = awaited_members(workspace, approval), departed(workspace, approval)
    short = surely_too_few(workspace, approval, members)
    admins: tuple[str, ...] = ()
    if (short and not approval.out_of_reach) or counted_too_few or approval.admins_asked or approval.policy.for_admins:
        assigned = set(approval.policy.assignees_after(approval.escalations, approval.open_stages))
        admins = tuple(f"user:{name}" for name in workspace.admins if name not in approval.barred)
        admins = tuple(admin for admin in admins if admin not in assigned)
    return replace(approval, unassigned=gone, admins_asked=admins)
