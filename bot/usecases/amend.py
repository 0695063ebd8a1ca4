"""Checking the edits and values that come with a yes. It is slow, so it comes before the transaction."""

from dataclasses import replace

from bot.core.context import Core
from bot.core.threads import off_loop
from bot.core.views import view_of
from bot.domain.approvals.approval import Approval, ApprovalRequest, Policy, Terms
from bot.domain.common import payload
from bot.domain.common.errors import BadInputs, BadRequest
from bot.domain.edits import terms
from bot.domain.edits.terms import Wanted
from bot.domain.rights import access
from bot.domain.rights.access import Actor
from bot.domain.rules import rules
from bot.usecases import ask


async def terms_for(core: Core, actor: Actor, approval: Approval, wanted: Wanted) -> Terms | None:
    """What this yes would be for."""

    def propose() -> Approval:
        view = view_of(core, approval)
        amended = replace(approval, terms=terms.propose(approval, wanted, actor.name, view.editable))
        if amended.payload_hash != approval.payload_hash:
            now = view_of(core, amended)
            if now.payload.masked_at != view.payload.masked_at or now.editable.keys() != view.editable.keys():
                raise _refusal(
                    approval,
                    amended,
                    "others could not be shown this as it is; leave out secrets and invisible characters",
                )
        return amended

    request = approval.request
    if not (request.editable or request.form or wanted.edits or wanted.values):
        return None
    amended = await off_loop(request.size, propose)
    new = amended.terms
    if new and new != approval.terms and (new.edits or terms.payload_values(amended)):
        new = replace(new, policy=await _judge(core, approval, amended))
    if new and new.policy:  # at every yes, since the vote that justified it may be void
        await _check_policy(core, actor, approval, amended, new.policy)
    return new


async def _judge(core: Core, approval: Approval, amended: Approval) -> Policy | None:
    def as_sent() -> ApprovalRequest:
        added = terms.payload_values(amended)
        text = payload.dump((payload.load(amended.payload) or {}) | added) if added else amended.payload
        return replace(approval.request, payload=text, payload_hash=amended.payload_hash)

    try:
        request = await off_loop(approval.request.size, as_sent)
        return (await ask.judge(core, approval.workspace, approval.creator, request))[2]
    except BadRequest as wrong:
        if approval.source and approval.source.unplaced and amended.payload_hash == approval.request.payload_hash:
            return None  # that is why the admins have it, and they must be able to fill in its form
        raise _refusal(approval, amended, f"the rules cannot judge this edit: {wrong.reason}") from None


async def _check_policy(core: Core, actor: Actor, approval: Approval, amended: Approval, policy: Policy) -> None:
    workspace = core.workspace(approval.workspace)
    deciders = workspace.deciders(policy.assignees)
    standing = approval.votes if amended.terms == approval.terms else ()
    voters = [Actor(vote.via, vote.by, known_as=vote.voter) for vote in standing if vote.voter]
    voters = [await core.memberships.look_up_groups(workspace, each, deciders) for each in (actor, *voters)]
    may_decide = any(access.oversees(workspace, each) or each.among(deciders) for each in voters)
    if why := rules.stricter_in(workspace, policy, approval.policy, a_voter_may_decide=may_decide):
        where = f"the rule “{policy.rule}”, which" if policy.rule else "no rule, and so"
        advice = "Choose another value, or reject it so that it is asked again"
        raise _refusal(approval, amended, f"this edit falls under {where} {why.rstrip('.')}. {advice}")


def _refusal(approval: Approval, amended: Approval, why: str) -> BadInputs:
    since = approval.terms if amended.payload_hash != approval.payload_hash else None
    changed = [name for name, _, _ in terms.changes(amended, since) if name.startswith("payload.")]
    fields = [f"edits.{name.removeprefix('payload.')}" for name in changed]
    return BadInputs(dict.fromkeys([*fields, *(f"values.{name}" for name in terms.payload_values(amended))], why))
