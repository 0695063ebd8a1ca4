"""Checking the edits and values that come with a yes. It is slow, so it comes before the transaction."""

from dataclasses import replace

from bot.core.context import Core
from bot.core.threads import off_loop
from bot.core.views import display_for
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.policy import Policy, Verdict
from bot.domain.approvals.request import ApprovalRequest
from bot.domain.approvals.votes import Terms
from bot.domain.common import payload
from bot.domain.common.errors import BadInputs, BadRequest
from bot.domain.edits import terms
from bot.domain.edits.terms import ProposedTerms
from bot.domain.people.actor import Actor
from bot.domain.rights import reviewers
from bot.domain.rights.reassignment import fallback_of
from bot.domain.rules.strictness import Voters, stricter_in
from bot.usecases import judging, request_types
from templates.document import Document, build_document


async def terms_for(core: Core, actor: Actor, approval: Approval, wanted: ProposedTerms) -> Terms | None:
    """Return the terms that this yes would be for. Raises BadInputs if they cannot be approved."""
    request = approval.request
    if not (request.editable or request.form or wanted.edits or wanted.values):
        return None
    document = await core.documents.brief(approval, display_for(core, approval))
    new = await off_loop(request.size, terms.propose, approval, wanted, actor.name, document.editable)
    amended = replace(approval, terms=new)
    if amended.payload_hash != approval.payload_hash:
        await _check_can_be_shown(approval, amended, document)
    if new and new != approval.terms and (new.edits or terms.payload_values(amended)):
        new = replace(new, policy=await _judge(core, approval, amended))
    if new and new.policy:  # at every yes, since the vote that justified the edit may be void
        await _check_policy(core, actor, approval, amended, new.policy)
    return new


async def with_groups_under(core: Core, actor: Actor, approval: Approval, edited: Policy) -> Actor:
    """Return the voter with their groups among an edited request's assignees, which say if the yes is an override."""
    workspace = core.workspace(approval.workspace)
    found = await core.memberships.look_up_groups(workspace, actor, workspace.deciders(edited.assignees))
    return replace(actor, groups=found.groups, fallback_for=found.fallback_for)


async def _check_can_be_shown(approval: Approval, amended: Approval, before: Document) -> None:
    """Refuse an edit that changes what is masked or repeats it, or that a later voter's form could not hold."""
    after = await off_loop(approval.request.size, build_document, amended, before.display)
    is_masked_alike = after.masked_paths == before.masked_paths and after.editable.keys() == before.editable.keys()
    if not is_masked_alike:
        why = "others could not be shown this as it is; leave out secrets and invisible characters"
        raise _refusal(approval, amended, why)
    if _adds_a_masked_value(approval, amended, before):
        why = "this repeats a value that is masked in the request, and the card would show it; leave that value out"
        raise _refusal(approval, amended, why)


def _adds_a_masked_value(approval: Approval, amended: Approval, document: Document) -> bool:
    """True if an edited text now repeats a masked value, which cards would show as a part of the payload."""
    hidden = document.mask.hidden
    for path, before, after in terms.changes(amended, approval.terms):
        old, new = payload.load(before), payload.load(after)
        if path.startswith("payload.") and isinstance(new, str) and hidden.found_in(new) - hidden.found_in(str(old)):
            return True
    return False


async def _judge(core: Core, approval: Approval, amended: Approval) -> Policy | None:
    """Return the policy that the rules give the edited request."""

    def as_if_sent() -> ApprovalRequest:
        text = amended.payload
        if added := terms.payload_values(amended):
            text = payload.dump((payload.load(text) or {}) | added)
        return replace(approval.request, payload=text, payload_hash=amended.payload_hash)

    request = await off_loop(approval.request.size, as_if_sent)
    try:
        if request.type:
            await request_types.check(core, approval.workspace, request.type, request)
    except BadRequest as wrong:
        raise _refusal(approval, amended, wrong.reason) from None
    try:
        if approval.source and approval.source.unplaced:  # it may be with the admins for not fitting its type
            await request_types.with_type(core, approval.workspace, request)
        return await _policy_for(core, approval, request)
    except BadRequest as wrong:
        if approval.source and approval.source.unplaced and amended.payload_hash == approval.request.payload_hash:
            return None  # that is why the admins have it, and they must be able to fill in its form
        raise _refusal(approval, amended, f"the rules cannot judge this edit: {wrong.reason}") from None


async def _policy_for(core: Core, approval: Approval, edited: ApprovalRequest) -> Policy:
    """Return the edited request's policy. The caller's wish for people does not count against a rule's own yes.

    A form, a quorum or a note keeps a rule from approving by itself, but this approval's own votes give all three.
    """
    policy = await judging.policy_after_edit(core, approval, edited)
    plain = replace(edited, form=None, quorum=None, note_min_length=0)
    if plain != edited:
        by_itself = await judging.policy_after_edit(core, approval, plain)
        if by_itself.decide:
            return by_itself
    return policy


async def _check_policy(core: Core, actor: Actor, approval: Approval, amended: Approval, policy: Policy) -> None:
    """Refuse an edit whose `policy` asks for more than this approval's votes would give."""
    workspace = core.workspace(approval.workspace)
    deciders = workspace.deciders([*policy.assignees, *policy.may_override.assignees])
    principal = reviewers.principal_of(workspace, approval, actor)
    if principal:
        actor = await core.memberships.look_up_groups(workspace, actor, reviewers.delegates_members(workspace, policy))
    may_stand_in = not principal or reviewers.may_stand_in(workspace, policy, actor)
    if principal and (delegation := reviewers.delegation_of(approval, actor)):
        may_stand_in &= not reviewers.is_admins_way_round(workspace, policy, delegation)
    voters = [actor]
    if amended.terms == approval.terms:  # otherwise the earlier votes are void
        voters += [Actor(vote.via, vote.by, known_as=vote.person) for vote in approval.votes if vote.person]
    voters = [await core.memberships.look_up_groups(workspace, each, deciders) for each in voters]

    def may_decide(voter: Actor) -> bool:
        is_assigned = reviewers.decides_for(workspace, policy, voter, policy.assignees)
        return is_assigned or reviewers.may_override(workspace, policy, voter)

    # Comparing the two policies' assignees says nothing of these ways to a yes, so each must be open under both.
    is_override = reviewers.is_override(workspace, approval, actor, Verdict.APPROVE)
    is_override |= any(not fallback_of(workspace, policy, each) for each in (principal or actor).fallback_for)
    one_may_decide = any(map(may_decide, voters))
    if principal and may_stand_in:
        principal = await core.memberships.look_up_groups(workspace, principal, deciders)
        one_may_decide |= reviewers.decides_for(workspace, policy, principal, policy.assignees)
    may_override = not is_override or reviewers.may_override(workspace, policy, voters[0])
    standing = Voters(one_may_decide, way_is_allowed=may_override and may_stand_in)
    if why := stricter_in(workspace, policy, approval.policy, standing):
        where = f"the rule “{policy.rule}”, which" if policy.rule else "no rule, and so"
        advice = "Choose another value, or reject it so that it is asked again"
        raise _refusal(approval, amended, f"this edit falls under {where} {why.rstrip('.')}. {advice}")


def _refusal(approval: Approval, amended: Approval, why: str) -> BadInputs:
    """Return a refusal that marks each input which this yes has changed, or else each that any voter has."""
    since = approval.terms if amended.payload_hash != approval.payload_hash else None
    paths = [change.path for change in terms.changes(amended, since) if change.path.startswith("payload.")]
    fields = [f"edits.{path.removeprefix('payload.')}" for path in paths]
    fields += [f"values.{name}" for name in terms.payload_values(amended)]
    return BadInputs(dict.fromkeys(fields, why))
