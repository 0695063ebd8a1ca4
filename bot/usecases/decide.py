"""Deciding, cancelling, and using or ending a grant. Every way in calls these.

The `actor` has been through `rights.look_up_for`, so no transaction here waits on the network.
"""

from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import timedelta

from bot.core import audit_entries, changes, views
from bot.core.context import Core, Transaction
from bot.domain.approvals.approval import AlreadyResolved, Approval
from bot.domain.approvals.policy import Scope, Verdict
from bot.domain.approvals.searches import Search
from bot.domain.approvals.votes import Status
from bot.domain.common.errors import BadRequest, Forbidden, NotFound, Outdated, SaysoError, Unavailable
from bot.domain.deliveries.delivery import Ref
from bot.domain.lifecycle import convergence, endings, grant_use, voting
from bot.domain.lifecycle.voting import Ballot
from bot.domain.people.actor import DECIDE, READ, Actor
from bot.domain.rights import quorum
from bot.domain.rights.quorum import Rechecked
from bot.usecases import amend, read, rights
from store import approvals, lists, sessions
from store.lists import Viewer

_CONFIGURATION_CHANGING = "The configuration is being changed, so nothing was recorded. Try again in a moment."
_RECEIPT_LASTS = timedelta(seconds=10)


@asynccontextmanager
async def auditing_refusal(core: Core, actor: Actor, attempt: str, about: Search) -> AsyncIterator[None]:
    """If a key is turned away inside this block, record that in the audit log of the approval that it was after."""
    try:
        yield
    except (Forbidden, NotFound) as refusal:
        whole_workspace = Viewer(actor.key.workspace if actor.key else "")
        code = refusal.code

        def record(tx: Transaction) -> None:
            uids = lists.approval_uids(tx.db, whole_workspace, replace(about, limit=1))
            for approval in approvals.get_many(tx.db, uids).values():
                audit_entries.add_refusal(tx, approval, actor, attempt, code)

        if "\0" not in f"{about.id}{about.run_id}":  # PostgreSQL refuses NUL, and no id holds one
            await core.write(record)
        raise


async def audit_not_found(core: Core, actor: Actor, uid: str, attempt: str) -> None:
    """Record an attempt on an approval that the person may not see. They are not told that it exists."""

    def record(tx: Transaction) -> None:
        if uid.isalnum() and (approval := approvals.get(tx.db, uid)):
            audit_entries.add_refusal(tx, approval, actor, attempt, NotFound.code)

    await core.write(record)


async def find_to_act(core: Core, actor: Actor, approval_id: str, attempt: str, *scopes: str) -> tuple[Approval, Actor]:
    """Find an approval for a key that needs one of `scopes` to act on it. Also returns the actor, as looked up."""
    async with auditing_refusal(core, actor, attempt, Search(id=approval_id)):
        actor.require_scope(*scopes)
        return await read.find(core, actor, approval_id, [READ, DECIDE])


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

    def vote(tx: Transaction, current: Approval) -> Approval:
        workspace = core.workspace(current.workspace)
        if ballot.verdict is Verdict.APPROVE and (bad_terms or current.terms != approval.terms):
            voting.check_vote(workspace, current, actor, ballot.verdict, tx.now)
            raise bad_terms or Outdated("Someone else has just changed this. Look at it again, then approve.")
        change = voting.vote(workspace, current, actor, ballot, tx.now, terms)
        if change.approval.status is Status.APPROVED and rechecked.lookup_failed:
            raise Unavailable("An earlier voter's groups could not be looked up. Try again in a moment.")
        if change.approval.status is Status.APPROVED and len(change.approval.votes) > 1:
            _require_standing_votes(core, current, rechecked)
        return changes.save(tx, current, change, actor, clicked)

    return await _attempt(core, actor, approval.uid, ballot.verdict, vote, rechecked, receipt)


async def check_vote(core: Core, actor: Actor, approval: Approval, verdict: Verdict) -> None:
    """Refuse now what `decide` would refuse, so that nobody writes a note in vain."""
    workspace = core.workspace(approval.workspace)
    await _check(
        core, actor, approval, verdict, lambda it: voting.check_vote(workspace, it, actor, verdict, core.now())
    )


async def check_cancel(core: Core, actor: Actor, approval: Approval) -> None:
    """Refuse now what `cancel` would refuse, so that nobody is asked to confirm in vain."""
    workspace = core.workspace(approval.workspace)
    await _check(core, actor, approval, "cancel", lambda it: endings.cancel(workspace, it, actor, None, core.now()))


async def cancel(core: Core, actor: Actor, uid: str, note: str | None = None, receipt: str | None = None) -> Approval:
    if note:
        await views.load_document(core, await read.latest(core, uid))

    def end(tx: Transaction, current: Approval) -> Approval:
        change = endings.cancel(core.workspace(current.workspace), current, actor, note, tx.now)
        return changes.save(tx, current, change, actor)

    return await _attempt(core, actor, uid, "cancel", end, receipt=receipt)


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

    return await _attempt(core, actor, approval.uid, "consume", use)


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

    return await _attempt(core, actor, uid, "revoke", end, receipt=receipt)


def _require_standing_votes(core: Core, approval: Approval, rechecked: Rechecked) -> None:
    """Refuse to approve on a vote that is void by our configuration. Only a replica that is behind leaves one."""
    if quorum.standing_votes(core.workspace(approval.workspace), approval, rechecked) != approval.votes:
        raise Unavailable(_CONFIGURATION_CHANGING)


async def _check(
    core: Core, actor: Actor, approval: Approval, attempt: str, check: Callable[[Approval], object]
) -> None:
    """Run a check that changes nothing. One that refuses is run again under the lock, which audits the refusal."""

    def check_again(_: Transaction, current: Approval) -> Approval:
        check(current)
        return current

    try:
        check(approval)
    except SaysoError:
        await _attempt(core, actor, approval.uid, attempt, check_again)


async def _attempt(
    core: Core,
    actor: Actor,
    uid: str,
    attempt: str,
    act: Callable[[Transaction, Approval], Approval],
    rechecked: Rechecked | None = None,
    receipt: str | None = None,
) -> Approval:
    """Run `act` under the approval's lock. A refusal is committed to the audit log before it is raised."""

    def transaction(tx: Transaction) -> Approval | SaysoError:
        current = approvals.lock(tx.db, uid)
        if receipt and sessions.person_for(tx.db, receipt, "receipt", tx.now):
            return current
        if rechecked is not None:
            current = changes.bring_up_to_date(tx, current, rechecked)
        try:
            after = act(tx, current)
        except (BadRequest, Unavailable) as error:
            return error  # not a refusal: the same person may put it right
        except SaysoError as refusal:
            if isinstance(refusal, AlreadyResolved) and current.pending:  # late, and the sweep has not come yet
                changes.save(tx, current, endings.expire(current))
            audit_entries.add_refusal(tx, current, actor, attempt, refusal.code)
            return refusal
        if receipt:
            sessions.remove(tx.db, receipt, "receipt")  # one that has run out
            sessions.add(tx.db, receipt, "receipt", actor, tx.now + _RECEIPT_LASTS)
        return after

    result = await core.write(transaction, urgent=actor.key is None)  # with no key, a person is waiting
    if isinstance(result, Forbidden) and actor.lookup_failed:
        raise Unavailable("Your groups could not be looked up, so nothing was recorded. Try again in a moment.")
    if isinstance(result, SaysoError):
        raise result
    return result
