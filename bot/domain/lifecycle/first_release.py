"""Working out what the first release did not store. It is done once for each approval, when Sayso starts."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from bot.domain.approvals import repeats
from bot.domain.approvals.approval import Approval, Requesters
from bot.domain.approvals.policy import Policy
from bot.domain.approvals.request import ApprovalRequest
from bot.domain.approvals.votes import Vote
from bot.domain.common import payload
from bot.domain.common.errors import BadRequest
from bot.domain.people.assignees import Assignee, AssigneeKind
from bot.domain.people.names import PLATFORMS, is_email
from bot.domain.people.person import Person
from bot.domain.rules.request_context import resolve_dynamic


def completed(approval: Approval, rule: Policy | None, *, lacks_policy_origin: bool) -> Approval:
    """Return the approval with its fingerprint and its people. Slow for a large context.

    `rule` is today's policy of the rule that the approval names, if that still exists.
    """
    request, requesters = approval.request, approval.requesters
    policy = _with_origin(approval, rule) if lacks_policy_origin else approval.policy
    return replace(
        approval,
        policy=policy,
        fingerprint=approval.fingerprint or _fingerprint(approval),
        votes=tuple(map(_with_voter, approval.votes)),
        requesters=Requesters(
            requesters.named or _person(request.requester), requesters.key_owner or _person(approval.creator.person)
        ),
    )


def _person(name: str | None) -> Person | None:
    return Person.named(name) if name else None


def _with_voter(vote: Vote) -> Vote:
    if vote.person or not is_email(vote.by):
        return vote
    platforms = frozenset([vote.via]).intersection(PLATFORMS)
    return replace(vote, person=replace(Person.named(vote.by), platforms=platforms))


def _fingerprint(approval: Approval) -> str:
    if not approval.source:
        return repeats.fingerprint(approval.request, approval.creator.person)
    # Our assignees were stored in place of the runtime's own, which are therefore not known.
    as_sent = repeats.fingerprint(replace(approval.request, assign_to=()), None)
    return repeats.gate_fingerprint(as_sent, None, approval.source.address.get("url"))


def _with_origin(approval: Approval, rule: Policy | None) -> Policy:
    """Return the policy with who chose each `user:` assignee. In doubt it was the configuration, so they can leave."""
    policy, request = approval.policy, approval.request
    by_caller = _resolved(request.assign_to, request)
    dynamic = [each for each in rule.eventual_assignees if each.kind is AssigneeKind.DYNAMIC] if rule else []
    from_context = _resolved(dynamic, request)
    rule_names_nobody = not policy.rule or (rule is not None and not rule.assignees)
    for_admins = False
    configured = []
    for user in (each for each in policy.eventual_assignees if each.is_user):
        if user in by_caller:
            if approval.source:  # a runtime's settings may have put them there
                configured.append(user)
        elif rule_names_nobody and user in policy.assignees:
            for_admins = True
        elif user not in from_context:
            configured.append(user)
    return replace(policy, for_admins=for_admins, configured=tuple(configured))


def _resolved(assignees: Iterable[Assignee], request: ApprovalRequest) -> set[Assignee]:
    found: set[Assignee] = set()
    for assignee in assignees:
        with suppress(BadRequest):
            found.update(resolve_dynamic((assignee,), payload.load(request.context)))
    return found
