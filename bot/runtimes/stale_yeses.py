"""A yes that is still on its way when its runtime withdraws the request, or puts a newer one in its place.

A runtime that can be read is asked just before each try. The sender of a webhook cannot be, so what it has told us is
kept on the approval, and stops the yes here.
"""

from bot.core.context import Core, Transaction
from bot.core.runtime_port import Runtime
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.source import RelayState, Source
from bot.domain.approvals.votes import Status
from bot.domain.deliveries.delivery import Delivery, State
from bot.domain.deliveries.purposes import Kind
from bot.domain.lifecycle import runtime_endings
from bot.runtimes import in_doubt
from bot.runtimes.actor import actor_of
from store import approvals, outbox

_YES_CALLBACK = '{"type":"approval.approved"'  # how its body begins


async def with_supersede_key(core: Core, runtime: Runtime, supersede_key: str) -> list[Approval]:
    """Return the runtime's approved requests with this supersede key that have a relay or a callback still to send."""
    key_name = actor_of(runtime.name).name
    unsent = await core.database.scan(lambda db: approvals.get_many(db, outbox.approved_but_unsent(db, key_name)))
    return [approval for approval in unsent.values() if approval.request.supersede_key == supersede_key]


def is_stale_yes(delivery: Delivery, approval: Approval) -> bool:
    """True if the delivery would give a runtime a yes that it no longer waits for."""
    source = approval.source
    if not source or not (source.withdrawn or source.taken_over or source.overruled):
        return False
    is_resumed_by_url = _carrier(source) is Kind.RELAY
    if delivery.kind is Kind.RELAY:
        return is_resumed_by_url and approval.status is Status.APPROVED
    if is_resumed_by_url and source.relay is RelayState.SENT:
        return False  # the yes has arrived, and a callback only reports that
    return is_yes_callback(delivery)


def is_yes_callback(delivery: Delivery) -> bool:
    return delivery.kind is Kind.CALLBACK and (delivery.body or "").startswith(_YES_CALLBACK)


def drop_waiting(tx: Transaction, approval: Approval) -> None:
    """Drop a locked approval's stale yeses. One that is being sent now may arrive, so it is left until its next try."""
    for delivery in outbox.of(tx.db, approval.uid):
        if is_stale_yes(delivery, approval) and outbox.skip_unleased(tx.db, delivery):
            approval = _record_drop(tx, approval, delivery)


def drop_leased(delivery: Delivery, tx: Transaction) -> None:
    """Release a stale yes unsent, in place of its next try."""
    assert delivery.approval_uid
    approval = approvals.lock(tx.db, delivery.approval_uid)
    if outbox.settle(tx.db, delivery, State.SKIPPED, error=None):
        _record_drop(tx, approval, delivery)


def _record_drop(tx: Transaction, before: Approval, delivery: Delivery) -> Approval:
    """Save what follows from a dropped yes, and return the approval as it then stands."""
    assert before.source
    if delivery.kind is not _carrier(before.source) or before.status is not Status.APPROVED:
        return before
    change = runtime_endings.yes_dropped(before, tx.now, may_have_sent=bool(delivery.doubt_until))
    return in_doubt.save(tx, before, change, delivery, actor_of(before.source.runtime))


def _carrier(source: Source) -> Kind:
    """Return the kind of delivery on which the sender of a webhook acts."""
    return Kind.RELAY if source.resume_url(approved=True) else Kind.CALLBACK
