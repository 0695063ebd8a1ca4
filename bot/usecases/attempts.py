"""An attempt to change an approval: it runs under the approval's lock, and a refusal goes in the audit log."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import timedelta

from bot.core import audit_entries, changes
from bot.core.context import Core, Transaction
from bot.domain.approvals.approval import AlreadyResolved, Approval
from bot.domain.approvals.searches import Search
from bot.domain.common.errors import BadRequest, Forbidden, NotFound, RateLimited, SaysoError, Unavailable
from bot.domain.lifecycle import endings
from bot.domain.people.actor import DECIDE, READ, Actor
from bot.domain.rights.quorum import Rechecked
from bot.usecases import read
from store import approvals, lists, sessions
from store.lists import Viewer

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


async def check_first(
    core: Core, actor: Actor, approval: Approval, attempt: str, check: Callable[[Approval], object]
) -> None:
    """Run a check that changes nothing. One that refuses is run again under the lock, which audits the refusal."""

    def check_again(_: Transaction, current: Approval) -> Approval:
        check(current)
        return current

    try:
        check(approval)
    except SaysoError:
        await attempt_change(core, actor, approval.uid, attempt, check_again)


async def attempt_change(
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
        except (BadRequest, RateLimited, Unavailable) as error:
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
