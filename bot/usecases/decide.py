"""Deciding, cancelling, and using or ending a grant. Every way in calls these.

The `actor` has been through `rights.look_up_for`, so no transaction here waits on the network.
"""

from collections.abc import Callable, Mapping

from bot.core import changes, views
from bot.core.context import Core, Transaction
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.policy import Scope, Verdict
from bot.domain.approvals.votes import Status
from bot.domain.common.errors import Forbidden, Outdated, SaysoError, Unavailable
from bot.domain.deliveries.delivery import Ref
from bot.domain.lifecycle import convergence, endings, grant_use, voting
from bot.domain.lifecycle.voting import Ballot
from bot.domain.people.actor import Actor
from bot.domain.rights import quorum, reviewers
from bot.domain.rights.quorum import Rechecked
from bot.usecases import amend, read, rights
from bot.usecases.attempts import attempt_change, check_first
from store import absences, approvals

_CONFIGURATION_CHANGING = "The configuration is being changed, so nothing was recorded. Try again in a moment."


async def decide(
    core: Core, actor: Actor, approval: Approval, ballot: Ballot, clicked: Ref | None = None, receipt: str | None = None
) -> Approval:
    """Cast a vote on `approval`, as the caller last read it. Returns the approval once the vote is on disk.

    Earlier votes count only if their voters are still entitled. `receipt`, here and below, is a digest of the web form
    that was posted: once that has taken effect, the same form succeeds for a few seconds and changes nothing.
    """
    rechecked = Rechecked()
    terms = approval.terms
    bad_terms: SaysoError | None = None  # told only to someone who may vote
    if approval.pending:
        rechecked = await rights.recheck_people(core, approval)
    if approval.pending and (ballot.note or ballot.claimed_reviewer):
        await views.load_document(core, approval)
    if approval.pending and ballot.verdict is Verdict.APPROVE:
        try:
            terms = await amend.terms_for(core, actor, approval, ballot.wanted)
        except SaysoError as error:
            bad_terms = error
    if terms and terms.policy and not bad_terms:
        actor = await amend.with_groups_under(core, actor, approval, terms.policy)

    def vote(tx: Transaction, current: Approval) -> Approval:
        workspace = core.workspace(current.workspace)
        _require_absence(tx, current, actor)
        if ballot.verdict is Verdict.APPROVE and (bad_terms or current.terms != approval.terms):
            voting.check_vote(workspace, current, actor, ballot.verdict, tx.now)
            raise bad_terms or Outdated("Someone else has just changed this. Look at it again, then approve.")
        change = voting.vote(workspace, current, actor, ballot, tx.now, terms)
        if change.approval.status is Status.APPROVED and rechecked.lookup_failed:
            raise Unavailable("An earlier voter's groups could not be looked up. Try again in a moment.")
        if change.approval.status is Status.APPROVED and len(change.approval.votes) > 1:
            _require_standing_votes(core, current, rechecked)
        return changes.save(tx, current, change, actor, clicked)

    return await attempt_change(core, actor, approval.uid, ballot.verdict, vote, rechecked, receipt)


async def check_vote(core: Core, actor: Actor, approval: Approval, verdict: Verdict) -> None:
    """Refuse now what `decide` would refuse, so that nobody writes a note in vain."""
    workspace = core.workspace(approval.workspace)
    await check_first(
        core, actor, approval, verdict, lambda it: voting.check_vote(workspace, it, actor, verdict, core.now())
    )


async def check_cancel(core: Core, actor: Actor, approval: Approval) -> None:
    """Refuse now what `cancel` would refuse, so that nobody is asked to confirm in vain."""
    workspace = core.workspace(approval.workspace)
    await check_first(
        core, actor, approval, "cancel", lambda it: endings.cancel(workspace, it, actor, None, core.now())
    )


async def cancel(core: Core, actor: Actor, uid: str, note: str | None = None, receipt: str | None = None) -> Approval:
    if note:
        await views.load_document(core, await read.latest(core, uid))

    def end(tx: Transaction, current: Approval) -> Approval:
        change = endings.cancel(core.workspace(current.workspace), current, actor, note, tx.now)
        return changes.save(tx, current, change, actor)

    return await attempt_change(core, actor, uid, "cancel", end, receipt=receipt)


async def consume(
    core: Core, actor: Actor, approval: Approval, payload_hash: str, tool_call: Mapping[str, str] | None = None
) -> Approval:
    """Use the approval's grant, for the payload with this hash."""
    is_lasting = approval.grant is not None and approval.grant.scope is not Scope.ONCE
    if is_lasting and not await recheck_grant(core, (approval.covered_by or approval).uid):
        raise Unavailable(_CONFIGURATION_CHANGING)

    def use(tx: Transaction, current: Approval) -> Approval:
        change = grant_use.consume(current, actor, payload_hash, tool_call or {}, tx.now)
        return changes.save(tx, current, change, actor)

    return await attempt_change(core, actor, approval.uid, "consume", use)


async def recheck_grant(core: Core, uid: str, may_look_up: Callable[[str], bool] = lambda _: True) -> bool:
    """Revoke this approval's lasting grant if one of its voters could no longer give it.

    Returns False if that was due, and was left undone because this replica's configuration is behind.
    """
    granted = await core.database.look_up(lambda db: approvals.get(db, uid))
    if not granted:
        return True
    rechecked = await rights.recheck_people(core, granted, may_look_up)

    def revoke_it(tx: Transaction) -> bool:
        changes.bring_up_to_date(tx, approvals.lock(tx.db, uid), rechecked)
        return not core.is_behind(tx.db)

    if convergence.bring_up_to_date(core.workspace(granted.workspace), granted, rechecked, core.now()):
        return await core.write(revoke_it)
    return True


async def revoke(
    core: Core, actor: Actor, uid: str, clicked: Ref | None = None, receipt: str | None = None
) -> Approval:
    """End the approval's grant early. If an earlier approval's grant covered this one, that grant ends."""

    def end(tx: Transaction, current: Approval) -> Approval:
        holder = approvals.lock(tx.db, current.covered_by.uid) if current.covered_by else current
        change = grant_use.revoke(core.workspace(holder.workspace), holder, actor, tx.now)
        changes.save(tx, holder, change, actor, clicked)
        return approvals.lock(tx.db, uid)

    return await attempt_change(core, actor, uid, "revoke", end, receipt=receipt)


def _require_standing_votes(core: Core, approval: Approval, rechecked: Rechecked) -> None:
    """Refuse to approve on a vote that is void by our configuration. Only a replica that is behind leaves one."""
    if quorum.standing_votes(core.workspace(approval.workspace), approval, rechecked) != approval.votes:
        raise Unavailable(_CONFIGURATION_CHANGING)


def _require_absence(tx: Transaction, approval: Approval, actor: Actor) -> None:
    """Refuse the delegate of someone who has just come back, before the approval itself has caught up with that."""
    delegation = reviewers.delegation_of(approval, actor)
    if not delegation or delegation.is_hand_over or not approval.pending:
        return
    absence = absences.of(tx.db, approval.workspace, delegation.principal, tx.now)
    if not (absence and absence.holds_at(tx.now) and absence.delegate and actor.among(absence.delegate.names)):
        raise Forbidden(voting.NO_LONGER_AWAY)
