"""Deciding, cancelling, and using or ending a grant. Every way in calls these."""

from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from dataclasses import replace

from bot.core import audit_entries, changes
from bot.core.context import Core, Transaction
from bot.domain.approvals.approval import Approval, Scope, Status, Verdict
from bot.domain.approvals.searches import Search
from bot.domain.common.errors import AlreadyResolved, BadRequest, Forbidden, NotFound, Outdated, SaysoError, Unavailable
from bot.domain.deliveries.delivery import Ref
from bot.domain.lifecycle import lifecycle
from bot.domain.lifecycle.lifecycle import Ballot
from bot.domain.rights import access
from bot.domain.rights.access import Actor
from bot.domain.rights.quorum import LookedUp
from bot.usecases import amend, read, rights
from store import approvals, lists
from store.lists import Viewer

# `actor` has been through `rights.look_up_for`, so no transaction here waits on the network.


@asynccontextmanager
async def auditing_refusal(core: Core, actor: Actor, attempt: str, about: Search) -> AsyncIterator[None]:
    """If a key is turned away inside this block, that goes in the audit log of what it was after."""
    try:
        yield
    except (Forbidden, NotFound) as refusal:
        everything, code = Viewer(actor.key.workspace if actor.key else ""), refusal.code

        def audit_it(tx: Transaction) -> None:
            uids = lists.approval_uids(tx.db, everything, replace(about, limit=1))
            for approval in approvals.get_many(tx.db, uids).values():
                audit_entries.add(tx, approval, "attempt.refused", actor, attempt=attempt, code=code)

        if "\0" not in f"{about.id}{about.run_id}":
            await core.write(audit_it)
        raise


async def find_to_act(core: Core, actor: Actor, approval_id: str, attempt: str, *scopes: str) -> tuple[Approval, Actor]:
    async with auditing_refusal(core, actor, attempt, Search(id=approval_id)):
        access.require(actor, *scopes)
        return await read.find(core, actor, approval_id, [access.READ, access.DECIDE])


async def decide(core: Core, actor: Actor, approval: Approval, ballot: Ballot, clicked: Ref | None = None) -> Approval:
    """`approval` is as the caller last read it. Its earlier votes count only if those voters are still entitled."""
    looked_up = await rights.look_up_people(core, approval) if approval.pending else LookedUp()

    terms, wrong = approval.terms, None
    if approval.pending and ballot.verdict is Verdict.APPROVE:
        try:
            terms = await amend.terms_for(core, actor, approval, ballot.wanted)
        except SaysoError as error:
            wrong = error  # told only to someone who may vote

    def vote(tx: Transaction, before: Approval) -> Approval:
        workspace = core.workspace(before.workspace)
        if ballot.verdict is Verdict.APPROVE and (wrong or before.terms != approval.terms):
            lifecycle.check_vote(workspace, before, actor, ballot.verdict, tx.now)
            raise wrong or Outdated("Someone else has just changed this. Look at it again, then approve.")
        after = lifecycle.vote(workspace, before, actor, ballot, tx.now, terms)
        if after.status is Status.APPROVED and looked_up.unsure:
            raise Unavailable("An earlier voter's groups could not be looked up. Try again in a moment.")
        event = "approval.voted" if after.pending else f"approval.{after.status}"
        return changes.save(tx, before, after, event, actor, clicked)

    return await _attempt(core, actor, approval.uid, ballot.verdict, vote, looked_up)


async def check_vote(core: Core, actor: Actor, approval: Approval, verdict: Verdict) -> None:
    """Refuse now what `decide` would refuse, so that nobody writes a note in vain."""
    workspace = core.workspace(approval.workspace)

    def check(current: Approval) -> Approval:
        lifecycle.check_vote(workspace, current, actor, verdict, core.now())
        return current

    try:
        check(approval)
    except SaysoError:
        await _attempt(core, actor, approval.uid, verdict, lambda _, current: check(current))


async def cancel(core: Core, actor: Actor, uid: str, note: str | None = None) -> Approval:
    def end(tx: Transaction, before: Approval) -> Approval:
        after = lifecycle.cancel(core.workspace(before.workspace), before, actor, note, tx.now)
        return changes.save(tx, before, after, "approval.cancelled", actor)

    return await _attempt(core, actor, uid, "cancel", end)


async def consume(
    core: Core, actor: Actor, approval: Approval, payload_hash: str, tool_call: Mapping[str, str] | None = None
) -> Approval:
    if approval.grant and approval.grant.scope is not Scope.ONCE:
        await end_grant_if_lapsed(core, (approval.covered_by or approval).uid)

    def use(tx: Transaction, before: Approval) -> Approval:
        after = lifecycle.consume(before, actor, payload_hash, tool_call or {}, tx.now)
        return changes.save(tx, before, after, "grant.used", actor)

    return await _attempt(core, actor, approval.uid, "consume", use)


async def end_grant_if_lapsed(core: Core, uid: str) -> None:
    if granted := await core.database.look_up(lambda db: approvals.get(db, uid)):
        looked_up = await rights.look_up_people(core, granted)
        if (
            lifecycle.without_lapsed_grant(core.workspace(granted.workspace), granted, looked_up, core.now())
            is not granted
        ):
            await core.write(lambda tx: changes.bring_up_to_date(tx, approvals.lock(tx.db, uid), looked_up))


async def revoke(core: Core, actor: Actor, uid: str, clicked: Ref | None = None) -> Approval:
    """For an approval that a grant covered, this ends that grant."""

    def end(tx: Transaction, approval: Approval) -> Approval:
        before = approvals.lock(tx.db, approval.covered_by.uid) if approval.covered_by else approval
        after = lifecycle.revoke(core.workspace(before.workspace), before, actor, tx.now)
        changes.save(tx, before, after, "grant.revoked", actor, clicked)
        return approvals.lock(tx.db, uid)

    return await _attempt(core, actor, uid, "revoke", end)


async def _attempt(
    core: Core,
    actor: Actor,
    uid: str,
    attempt: str,
    change: Callable[[Transaction, Approval], Approval],
    looked_up: LookedUp | None = None,
) -> Approval:
    """Apply `change` under the approval's lock. A refusal is committed to the audit log before it is raised."""

    def transaction(tx: Transaction) -> Approval | SaysoError:
        before = approvals.lock(tx.db, uid)
        if looked_up is not None:
            before = changes.bring_up_to_date(tx, before, looked_up)
        try:
            return change(tx, before)
        except (BadRequest, Unavailable) as error:
            return error  # not a refusal: the same person may put it right
        except SaysoError as refusal:
            if isinstance(refusal, AlreadyResolved) and before.pending:  # late, and the sweep has not come yet
                changes.save(tx, before, refusal.approval, "approval.expired")
            audit_entries.add(tx, before, "attempt.refused", actor, attempt=attempt, code=refusal.code)
            return refusal

    result = await core.write(transaction, urgent=actor.key is None)  # a person is waiting
    if isinstance(result, Forbidden) and actor.unsure:
        raise Unavailable("Your groups could not be looked up, so nothing was recorded. Try again in a moment.")
    if isinstance(result, SaysoError):
        raise result
    return result
