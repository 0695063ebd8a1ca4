"""From the operator's rules, and what a caller asks for, to one policy."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from bot.domain.approvals.policy import EscalationStep, Overriders, Policy, Stage, Verdict
from bot.domain.approvals.request import ApprovalRequest, Visibility
from bot.domain.common.errors import BadRequest, Unavailable
from bot.domain.people.assignees import Assignee, AssigneeKind
from bot.domain.people.workspace import Workspace
from bot.domain.rules.managers import resolve_managers, why_not_found
from bot.domain.rules.matching import Rule, RuleInput, mismatch, sure_mismatch
from bot.domain.rules.request_context import resolve_dynamic

_LONGEST_WARNING = 600  # characters


def policy_for(
    workspace: Workspace, rules: Sequence[Rule], given: RuleInput, configured: Collection[Assignee] = ()
) -> Policy:
    """Return the first matching rule's policy, tightened by what the caller asks for and never loosened.

    `configured` holds those of `request.assign_to` that a runtime's settings put there.
    """
    rule = next((rule for rule in rules if mismatch(rule, given) is None), Rule())
    base, request = rule.policy, given.request
    visibility = _visibility(rule, request)
    if base.decide is not Verdict.REJECT:
        _check_blanks(rule, request)
    if base.known_requester:
        _check_requester_known(workspace, base, given)
    if base.decide and (base.decide is Verdict.REJECT or not _wants_people(request)):
        return replace(base.deciding(base.decide), visibility=visibility)

    resolve = partial(_resolve, workspace, given)
    asked_for = resolve(request.assign_to)  # a mistake in it is refused even where the rule overrules it
    assignees = resolve(base.assignees) or asked_for
    if not assignees and not workspace.admins:
        raise BadRequest("assign_to", "no rule matches and there are no admins, so say who decides: user:EMAIL")
    by_configuration = [*base.eventual_assignees, *base.may_override.assignees]
    if not base.assignees:
        by_configuration += configured
    note_min_length = max(base.note_min_length, request.note_min_length)
    budget = None if _wants_people(request) else base.budget
    wants_edits = any(not each.schema for each in request.editable)  # a runtime's params are editable unasked
    policy = replace(
        base,
        assignees=assignees or workspace.admin_assignees,
        for_admins=not assignees,
        configured=tuple(workspace.main_assignee(each) for each in by_configuration if each.is_user),
        quorum=max(base.quorum, request.quorum or 1),
        timeout=min(filter(None, (rule.timeout, request.timeout)), default=base.timeout),
        visibility=visibility,
        decide=None,
        message=base.message if budget else None,
        budget=budget,
        delegates=replace(base.delegates, assignees=resolve(base.delegates.assignees)),
        may_override=replace(base.may_override, assignees=resolve(base.may_override.assignees)),
        note_min_length=note_min_length,
        one_click=base.one_click and not (note_min_length or request.form or wants_edits),
        escalate=tuple(EscalationStep(step.after, resolve(step.to)) for step in base.escalate),
    )
    if base.stages:  # a larger quorum that the caller asks for falls to the last stage
        *earlier, last = (Stage(resolve(stage.assignees), stage.quorum) for stage in base.stages)
        policy = policy.with_stages([*earlier, replace(last, quorum=last.quorum + policy.quorum - base.quorum)])
    if any(assignee.is_resolved_when_asked for assignee in policy.eventual_assignees):
        return replace(policy, no_manager=why_not_found(given.requesters))
    return policy


def policy_of_last_resort(
    workspace: Workspace,
    rules: Sequence[Rule],
    given: RuleInput,
    otherwise: tuple[Assignee, ...],
    *,
    fits_its_type: bool,
) -> Policy:
    """Return the policy for a runtime's request that the rules cannot place, since a runtime cannot correct it.

    The admins get it, or else `otherwise`, on the strictest terms of any rule that might have applied.
    """
    request = given.request
    possible = [rule for rule in rules if not sure_mismatch(rule, given)]
    timeouts = [request.timeout, *(rule.timeout for rule in possible)]
    warnings = dict.fromkeys(filter(None, (_warning(rule.policy) for rule in possible)))
    # A payload that does not fit its type may have misled any condition.
    reachable = [rule.policy for rule in (_reachable(possible, given) if fits_its_type else possible)]
    admins_may_override = all(policy.may_override.admins for policy in reachable)
    return Policy(
        assignees=workspace.admin_assignees or otherwise,
        may_override=Overriders(admins_may_override),
        reject_only=not admins_may_override,
        use_within=min(filter(None, (policy.use_within for policy in reachable)), default=None),
        clock=reachable[0].clock if reachable else None,
        warning=" ".join(warnings)[:_LONGEST_WARNING] or None,
        for_admins=bool(workspace.admins),
        configured=otherwise,
        quorum=max([request.quorum or 1, *(rule.policy.quorum for rule in possible)]),
        note_min_length=max([request.note_min_length, *(rule.policy.note_min_length for rule in possible)]),
        timeout=min(filter(None, timeouts), default=Policy.timeout),
    )


def _reachable(rules: Sequence[Rule], given: RuleInput) -> Iterator[Rule]:
    """Yield each rule that cannot be judged, up to and with the first that surely matches."""
    for rule in rules:
        try:
            if mismatch(rule, given) is None:
                yield rule
                return
        except (BadRequest, Unavailable):
            yield rule


def with_users_renamed(policy: Policy, renamed: Mapping[Assignee, Assignee]) -> Policy:
    """Return the policy with other assignees in place of some, such as e-mails in place of account ids."""

    def rename(assignees: tuple[Assignee, ...]) -> tuple[Assignee, ...]:
        return tuple(dict.fromkeys(renamed.get(assignee, assignee) for assignee in assignees))

    steps = tuple(EscalationStep(step.after, rename(step.to)) for step in policy.escalate)
    stages = tuple(Stage(rename(stage.assignees), stage.quorum) for stage in policy.stages)
    return replace(policy, assignees=rename(policy.assignees), escalate=steps, stages=stages)


def _resolve(workspace: Workspace, given: RuleInput, assignees: tuple[Assignee, ...]) -> tuple[Assignee, ...]:
    """Replace each `dynamic:`, `manager:` and alias by whom it stands for, and check that all exist."""
    if any(assignee.kind is AssigneeKind.DYNAMIC for assignee in assignees):
        assignees = resolve_dynamic(assignees, given.context)
    if given.requesters.managers:
        assignees = resolve_managers(assignees, given.requesters)
    for assignee in assignees:
        try:
            workspace.check(assignee)
        except ValueError as error:
            raise BadRequest("assign_to", str(error)) from None
    return tuple(dict.fromkeys(map(workspace.main_assignee, assignees)))


def _visibility(rule: Rule, request: ApprovalRequest) -> Visibility:
    chosen = {rule.visibility, request.visibility}
    return "org" if "org" in chosen and "team" not in chosen else "team"


def _wants_people(request: ApprovalRequest) -> bool:
    """True if the caller asks for a quorum, a note or a form, which a rule's own yes would not give.

    A note or a form that came blank may have asked for that too.
    """
    has_blank = not {"note", "form"}.isdisjoint(request.incomplete)
    return request.quorum is not None or request.note_min_length > 0 or request.form is not None or has_blank


def _check_blanks(rule: Rule, request: ApprovalRequest) -> None:
    """Refuse a blank field that would loosen the rule if it counted as absent. It is often an unset variable."""
    if "requester" in request.incomplete and not rule.policy.self_approval:
        raise BadRequest("requester", "this is blank, so nobody would be barred. Say whom it is for, or leave it out")
    if "visibility" in request.incomplete and rule.visibility == "org":
        raise BadRequest("visibility", "this is blank, so everyone would see it. Write team or org, or leave it out")


def _check_requester_known(workspace: Workspace, policy: Policy, given: RuleInput) -> None:
    """Refuse a request unless the configuration or a chat platform knows its requester. A key's owner is known."""
    requester, owner = given.requesters.named, given.requesters.key_owner
    needs = (
        f"{f'the rule “{policy.rule}”' if policy.rule else 'this workspace'} takes requests only for one of our people"
    )
    if not requester:
        if owner:
            return
        raise BadRequest("requester", f"{needs}, and this one does not say whom it is for")
    if requester.platforms or requester.names & workspace.people.mentioned or (owner and requester.is_same(owner)):
        return
    if requester.unchecked:
        raise Unavailable(f"The requester could not be looked up, and {needs}. Try again.")
    raise BadRequest(
        "requester", f"{needs}, and Sayso knows nobody by this name. An operator can list it as someone's alias"
    )


def _warning(policy: Policy) -> str | None:
    if policy.decide is not Verdict.REJECT:
        return policy.warning
    ending = f": {policy.message}" if policy.message else "."
    return f"The rule “{policy.rule}” might have rejected this{ending}"
