"""From a request to the approval that it would make: its type, who asks, and its rule. Nothing is stored."""

import asyncio
from collections.abc import Collection
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import NamedTuple

from bot.core.judging_context import JudgingContext
from bot.core.ports import Failure
from bot.core.threads import off_loop
from bot.domain.approvals.approval import Approval, Creator, Requesters
from bot.domain.approvals.policy import Policy
from bot.domain.approvals.request import ApprovalRequest
from bot.domain.common.errors import BadRequest, Forbidden, Unavailable
from bot.domain.lifecycle import asking
from bot.domain.people.assignees import Assignee
from bot.domain.people.members import Directory, directory_of
from bot.domain.people.names import is_email
from bot.domain.people.person import Person
from bot.domain.rights import grants, reassignment
from bot.domain.rules import matching, policies
from bot.domain.rules.matching import RuleInput
from bot.usecases.request_types import with_type

_COUNT_WITHIN = 3  # seconds, for reading the groups that show whether a quorum can be met
# A condition can compare each item of one list with each of another, so judging may take far longer than reading.
_JUDGING_COST = 5


class _Judged(NamedTuple):
    requesters: Requesters
    asked_at: datetime
    policy: Policy


async def prepare(
    core: JudgingContext,
    workspace_name: str,
    creator: Creator,
    request: ApprovalRequest,
    approval_id: str | None = None,
    configured: Collection[Assignee] = (),
) -> Approval:
    """Return the approval that this request would make. A grant or a budget may yet approve it as it is saved."""
    workspace = core.workspace(workspace_name)
    request = await with_type(core, workspace_name, request)
    requesters, asked_at, policy = await _judge(core, workspace_name, creator, request, configured)
    approval = asking.new_approval(workspace_name, creator, request, policy, requesters, approval_id, asked_at)
    if not approval.pending:
        return approval
    if policy.same:
        approval = replace(approval, same_values=await off_loop(request.size, grants.same_values, policy, request))
    try:
        await _check_quorum(core, approval)
    except BadRequest:
        if not policy.budget:  # within a budget nobody is asked, and past it the card will say that too few are left
            raise
    if policy.no_manager or reassignment.shortage_goes_unseen(workspace, approval):
        return reassignment.reassigned(workspace, approval)
    return approval


async def prepare_by_hand(
    core: JudgingContext,
    workspace_name: str,
    creator: Creator,
    request: ApprovalRequest,
    approval_id: str | None = None,
) -> Approval:
    """Do as `prepare`, for a person who asks for themselves in chat or on the web."""
    types = core.types_in(workspace_name)
    if not types.ask_freely and not types.of(request.action):
        raise Forbidden("Here you can ask only for the kinds of request that are offered. Open the form again.")
    approval = await prepare(core, workspace_name, creator, replace(request, requester=creator.person), approval_id)
    asks_only_themselves = set(map(Assignee.user, approval.barred_names)).issuperset(approval.policy.assignees)
    if approval.pending and asks_only_themselves and not approval.request.type:  # a type's form has no one to pick
        raise BadRequest("assign_to", "you cannot decide your own request, so pick someone else")
    return approval


async def prepare_for_admins(
    core: JudgingContext,
    workspace_name: str,
    creator: Creator,
    request: ApprovalRequest,
    approval_id: str | None,
    otherwise: tuple[Assignee, ...],
) -> Approval:
    """Return the approval for a runtime's request that `prepare` has refused. With no admins, `otherwise` get it."""
    try:
        judged, fits_its_type = await with_type(core, workspace_name, request), True
    except BadRequest:
        judged, fits_its_type = request, False
    try:
        given = await rule_input(core, workspace_name, creator, judged)
    except BadRequest:  # the name is two people's, and bars both
        given = RuleInput.of(judged, creator, Requesters(Person.named(request.requester or "")), core.now())
    workspace = core.workspace(workspace_name)
    last_resort = partial(policies.policy_of_last_resort, fits_its_type=fits_its_type)
    size = request.size * _JUDGING_COST
    policy = await off_loop(size, last_resort, workspace, core.rules[workspace_name], given, otherwise)
    return asking.new_approval(workspace_name, creator, request, policy, given.requesters, approval_id, core.now())


async def policy_after_edit(core: JudgingContext, approval: Approval, edited: ApprovalRequest) -> Policy:
    """Return the policy that the rules give an edited request, on the time and the groups with which it was asked."""
    return (await _judge(core, approval.workspace, approval.creator, edited, as_asked=approval)).policy


async def rule_input(
    core: JudgingContext,
    workspace_name: str,
    creator: Creator,
    request: ApprovalRequest,
    *,
    hurried: bool = True,
    as_asked: Approval | None = None,
) -> RuleInput:
    """Look up all that the rules may go by. With `as_asked`, the time, groups and managers are that approval's."""
    requesters = await _look_up_requesters(core, creator, request, hurried=hurried)
    if as_asked:
        requesters = replace(requesters, groups=as_asked.requesters.groups, managers=as_asked.requesters.managers)
        return RuleInput.of(request, creator, requesters, as_asked.created_at)
    if requesters.main and (managers := core.identities.people.managers_of(requesters.main)):
        requesters = replace(requesters, managers=managers)
    given = RuleInput.of(request, creator, requesters, core.now())
    if groups := await _look_up_groups(core, workspace_name, given):
        return replace(given, requesters=replace(requesters, groups=groups))
    return given


async def _judge(
    core: JudgingContext,
    workspace_name: str,
    creator: Creator,
    request: ApprovalRequest,
    configured: Collection[Assignee] = (),
    as_asked: Approval | None = None,
) -> _Judged:
    workspace = core.workspace(workspace_name)
    rules = core.rules.get(workspace_name, ())

    async def attempt(*, hurried: bool) -> tuple[RuleInput, Policy]:
        given = await rule_input(core, workspace_name, creator, request, hurried=hurried, as_asked=as_asked)
        size = request.size * _JUDGING_COST
        return given, await off_loop(size, policies.policy_for, workspace, rules, given, configured)

    try:
        given, policy = await attempt(hurried=True)
    except Unavailable:  # a rule goes by who the requester is, so it is worth a longer wait
        given, policy = await attempt(hurried=False)
    return _Judged(given.requesters, given.asked_at, await _with_users_found(core, policy, request))


async def _look_up_requesters(
    core: JudgingContext, creator: Creator, request: ApprovalRequest, *, hurried: bool
) -> Requesters:
    found: dict[str | None, Person] = {}
    for name in {request.requester, creator.person}:
        if name:
            found[name] = await core.identities.person(name, "requester", hurried=hurried)
    return Requesters(named=found.get(request.requester), key_owner=found.get(creator.person))


async def _look_up_groups(core: JudgingContext, workspace_name: str, given: RuleInput) -> dict[Assignee, bool]:
    """Return whether each assignee of a `requester_in` holds the requester. Those in doubt are left out."""
    assignees = matching.groups_to_look_up(core.rules.get(workspace_name, ()), given)
    if not assignees or "requester" in given.request.incomplete:
        return {}
    if not given.requester:
        return dict.fromkeys(assignees, False)
    workspace = core.workspace(workspace_name)
    answers = await asyncio.gather(*(core.memberships.includes(workspace, each, given.requester) for each in assignees))
    return {assignee: answer for assignee, answer in zip(assignees, answers, strict=True) if answer is not None}


async def _with_users_found(core: JudgingContext, policy: Policy, request: ApprovalRequest) -> Policy:
    """Return the policy with an e-mail for each `user:` that is named by an account id. Refuses unknown names."""
    renamed = {}
    for assignee in policy.eventual_assignees:
        name = assignee.name
        if not assignee.is_user or is_email(name):
            continue
        where = f"assign_to[{request.assign_to.index(assignee)}]" if assignee in request.assign_to else "assign_to"
        person = await core.identities.person(name, where, hurried=False)
        if person.unchecked and not person.email:
            raise Unavailable(f"{name} could not be looked up. Try again in a moment.")
        if not person.email:
            raise BadRequest(where, f"{name[:80]!r} is not an e-mail address, nor an alias or an account id of ours")
        renamed[assignee] = Assignee.user(person.email)
    return policies.with_users_renamed(policy, renamed) if renamed else policy


async def _check_quorum(core: JudgingContext, approval: Approval) -> None:
    """Refuse an approval whose quorum can never be met. An outage does not show that, so it refuses nothing."""
    workspace = core.workspace(approval.workspace)
    members = reassignment.possible_members(workspace, approval)
    if not reassignment.too_few(workspace, approval, members):
        return
    people = {}
    try:
        async with asyncio.timeout(_COUNT_WITHIN):
            for stage, names in members.items():
                if Directory.ON_CALL not in map(directory_of, names):  # a change of shift can always bring someone
                    people[stage] = await core.memberships.people(workspace, names)
    except (Failure, TimeoutError):
        return
    reassignment.check_enough(workspace, approval, people)
