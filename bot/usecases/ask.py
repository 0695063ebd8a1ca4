"""Asking for an approval. Asking twice makes one."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from sqlalchemy import Connection

from bot.core import changes, views
from bot.core.context import Core, Transaction
from bot.core.threads import off_loop
from bot.domain.approvals import repeats
from bot.domain.approvals.approval import Approval, Creator
from bot.domain.approvals.budget import OverBudget
from bot.domain.approvals.request import ApprovalRequest
from bot.domain.common import payload, urls
from bot.domain.common.errors import BadRequest, Conflict, Unavailable
from bot.domain.lifecycle import asking
from bot.domain.people.actor import CREATE, Actor, Key
from bot.domain.rights import grants
from bot.domain.rights.quorum import Rechecked
from bot.domain.rules import spending
from bot.domain.rules.spending import Charge
from bot.usecases import rights
from bot.usecases.judging import prepare, prepare_by_hand
from store import approvals, budgets


@dataclass(frozen=True)
class Shortcuts:
    """What may approve a new request without asking anyone: an earlier grant, or its rule's budget."""

    coverages: Collection[str] = ()  # of the grants that could cover it
    grantors: Mapping[str, Rechecked] = field(
        default_factory=dict
    )  # each such grant's voters, by the uid that holds it
    charge: Charge | OverBudget | None = None  # what it would take from the budget, or why that cannot be told


@dataclass(frozen=True)
class _Sent:
    """What a repeat is recognised by."""

    key: Key
    request: ApprovalRequest
    fingerprint: str
    approval_id: str | None
    idempotency_digest: str | None


async def ask(
    core: Core,
    actor: Actor,
    request: ApprovalRequest,
    approval_id: str | None = None,
    idempotency_key: str | None = None,
) -> tuple[Approval, bool]:
    """Ask with a key. Returns the approval, and whether this call created it."""
    actor.require_scope(CREATE)
    key = actor.key
    assert key
    if key.person and not request.requester:
        incomplete = tuple(name for name in request.incomplete if name != "requester")
        request = replace(request, requester=key.person, incomplete=incomplete)
    fingerprint = await off_loop(len(request.context), repeats.fingerprint, request, key.person)
    idempotency_digest = payload.digest(key.workspace, key.name, idempotency_key) if idempotency_key else None
    sent = _Sent(key, request, fingerprint, approval_id, idempotency_digest)
    try:
        if request.callback_url:
            urls.check_callback(request.callback_url, core.callbacks_allow)
        creator = Creator(key.name, key.id, key.person, actor.via)
        approval = await prepare(core, key.workspace, creator, request, approval_id)
    except (BadRequest, Unavailable):
        # The request may have been fine when it was first sent.
        if earlier := await core.database.read(lambda db: _earlier(db, sent)):
            return earlier, False
        raise
    approval = replace(approval, fingerprint=fingerprint)
    shortcuts = await look_up_shortcuts(core, approval)
    # A repeat logs nothing, and masking a large request takes seconds.
    if request.size <= payload.LARGE or not await core.database.read(lambda db: _earlier(db, sent)):
        await views.load_document(core, approval)

    def transaction(tx: Transaction) -> tuple[Approval, bool] | Conflict:
        # Looked for first, so that a repeat which commits meanwhile makes the insert below fail, and this run again.
        is_new_key = idempotency_digest and not approvals.by_idempotency_key(tx.db, idempotency_digest)
        try:
            earlier = _earlier(tx.db, sent)
        except Conflict as conflict:
            return conflict  # raised here, it would undo the commit that it shares with others
        if earlier:
            result = earlier
        else:
            # A caller that gives a new id means a new approval: it may want the same thing done twice.
            has_twin = approval_id and _pending_in_same_run(tx.db, sent)
            result = create(tx, approval, actor, shortcuts, joinable=not has_twin)
        if idempotency_digest and is_new_key:
            approvals.remember_idempotency_key(tx.db, idempotency_digest, result.uid)
        return result, not earlier

    answer = await core.write(transaction, size=request.size)
    if isinstance(answer, Conflict):
        raise answer
    return answer


async def ask_by_hand(core: Core, actor: Actor, workspace: str, request: ApprovalRequest, approval_id: str) -> Approval:
    """Ask as a person, for themselves and with no key. `approval_id` makes a repeated submission one approval."""
    creator = Creator(f"person:{actor.person}", f"person:{actor.person}", actor.person, actor.via)
    approval = await prepare_by_hand(core, workspace, creator, request, approval_id)
    shortcuts = await look_up_shortcuts(core, approval)
    await views.load_document(core, approval)

    def transaction(tx: Transaction) -> Approval:
        same = approvals.by_id(tx.db, workspace, approval_id)
        if same and same.creator.key != creator.key:
            raise Conflict("This form belongs to someone else. Open a new one.")
        return same or create(tx, approval, actor, shortcuts, joinable=False)

    return await core.write(transaction)


async def look_up_shortcuts(core: Core, approval: Approval) -> Shortcuts:
    """Do the slow part of finding out whether a budget or a grant approves a new approval, before its transaction."""
    if budget := approval.policy.budget:
        return Shortcuts(charge=await off_loop(approval.request.size, spending.charge_for, approval, budget))
    # A runtime that keeps the grant asks only for what its grant does not cover, or no longer does.
    if approval.source and approval.source.keeps_grants:
        return Shortcuts()
    coverages = grants.coverage_keys(approval)
    if not coverages:
        return Shortcuts()
    found = await core.database.look_up(lambda db: approvals.covering(db, coverages, lock=False))
    return Shortcuts(coverages, {earlier.uid: await rights.recheck_people(core, earlier) for earlier in found})


def create(tx: Transaction, approval: Approval, actor: Actor, shortcuts: Shortcuts, *, joinable: bool) -> Approval:
    """Save a new approval: approved at once if its rule's budget has room or a grant covers it, and else as it is."""
    if shortcuts.charge:
        approval = _after_budget(tx, approval, shortcuts.charge)
    workspace = tx.core.workspace(approval.workspace)
    for earlier in approvals.covering(tx.db, shortcuts.coverages, lock=True):
        rechecked = shortcuts.grantors.get(earlier.uid, Rechecked())
        if covered := asking.asked_under_grant(workspace, approval, earlier, rechecked, tx.now):
            return changes.save_new(tx, covered, actor, joinable=False)
    return changes.save_new(tx, asking.asked(approval), actor, joinable=joinable)


def _after_budget(tx: Transaction, approval: Approval, charge: Charge | OverBudget) -> Approval:
    """Spend from the rule's budget and return the approval as approved, or return it with why people are asked."""
    assert approval.policy.budget
    over = charge if isinstance(charge, OverBudget) else budgets.spend(tx.db, approval.policy.budget, charge, tx.now)
    return replace(approval, over_budget=over) if over else asking.within_budget(approval)


def _earlier(db: Connection, sent: _Sent) -> Approval | None:
    """Return the approval that this request has already made. Raises Conflict if its id or key is another's."""
    if sent.idempotency_digest and (used := approvals.by_idempotency_key(db, sent.idempotency_digest)):
        if used.fingerprint != sent.fingerprint or sent.approval_id not in (None, used.id):
            raise Conflict("This Idempotency-Key was used for a different request. Send a new key.")
        return used
    if not sent.approval_id:
        return _pending_in_same_run(db, sent)
    same = approvals.by_id(db, sent.key.workspace, sent.approval_id)
    if same and (same.creator.key != sent.key.name or same.fingerprint != sent.fingerprint):
        raise Conflict(f"The id {sent.approval_id} belongs to a different request. Send a new id.")
    return same


def _pending_in_same_run(db: Connection, sent: _Sent) -> Approval | None:
    """Return the pending approval that this key made by asking the same in the same run, if there is one."""
    if not sent.request.run:
        return None
    return approvals.joinable_by(db, sent.key.workspace, sent.key.name, sent.fingerprint)
