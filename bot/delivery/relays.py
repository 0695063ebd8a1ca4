"""Carrying our ending back to the runtime that asked."""

from datetime import timedelta

from bot.core import changes, views
from bot.core.context import Core, Transaction
from bot.core.ports import BadCredentials, Failure, GiveUp, MayHaveHappened, RetryLater
from bot.core.runtime_port import Gone, Refused, Runtime
from bot.delivery.sender import Finish, Sender
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.source import RelayState, Source
from bot.domain.approvals.votes import GrantState, Status
from bot.domain.deliveries.delivery import Delivery, State, without_quote
from bot.domain.lifecycle import runtime_endings
from bot.domain.lifecycle.runtime_endings import RELAY_LATE_AFTER, Outcome
from bot.runtimes.credentials import report_refusal
from bot.runtimes.intake import approvals_at_same_address
from store import approvals, outbox, pollers
from templates.notices import relay_note

# A webhook that hears by callback has a relay too, which sends nothing and can finish after that callback was dropped.
_SETTLED_BY_A_DROPPED_CALLBACK = (RelayState.THEIRS, RelayState.UNCONFIRMED)


async def send_relay(sender: Sender, relay: Delivery, approval: Approval) -> Finish:
    """Give the runtime our ending, unless it turns out to have one of its own."""
    assert approval.source
    if not (runtime := sender.core.runtimes.get(approval.source.runtime)):
        raise RetryLater("this runtime is no longer configured")
    is_left = approval.status is Status.EXPIRED and not runtime.connector.rejects_on_timeout
    theirs = await _read(runtime, approval.source)  # always first: a decision addressed to a run falls on any open gate
    if not (theirs or is_left):
        theirs = await _send(sender.core, runtime, approval, in_doubt=bool(relay.doubt_until))
    if theirs and theirs.note:
        await views.load_document(sender.core, approval)

    def finish(tx: Transaction) -> None:
        before = approvals.lock(tx.db, approval.uid)
        if not outbox.settle(tx.db, relay, State.DONE, error=None):
            return
        pollers.clear_refusal(tx.db, runtime.name, "relay")
        if before.source and before.source.relay in _SETTLED_BY_A_DROPPED_CALLBACK:
            return
        if theirs is None:
            state = RelayState.LEFT if is_left else RelayState.SENT
            changes.save(tx, before, runtime_endings.relayed(before, state, tx.now))
            return
        change = runtime_endings.reconcile(before, theirs, tx.now, may_have_sent=bool(relay.doubt_until))
        changes.save(tx, before, change)

    return finish


async def _read(runtime: Runtime, source: Source) -> Outcome | None:
    try:
        return await runtime.connector.read(source)
    except MayHaveHappened as failure:
        raise RetryLater(str(failure)) from None  # a read changes nothing


async def _send(core: Core, runtime: Runtime, approval: Approval, *, in_doubt: bool) -> Outcome | None:
    """Send our decision. Returns None if the runtime took it, or else the ending that it already had."""
    source = approval.source
    assert source
    if in_doubt and not source.distinct:
        return Outcome(None)  # the gate that waits may be the next one, so it must not be sent again
    if any(later.created_at > approval.created_at for later in await approvals_at_same_address(core, approval)):
        return Outcome(None)
    if approval.covered_by and approval.grant and approval.grant.state is GrantState.REVOKED:
        raise GiveUp("the grant that covered it was revoked first")  # nobody has seen this request itself
    try:
        await runtime.connector.send(source, approval, relay_note(approval, runtime.connector.longest_note))
    except Refused as refusal:
        if ended := await _read(runtime, source):
            return ended
        if isinstance(refusal, Gone):
            return Outcome(None)
        raise GiveUp(str(refusal)) from None
    return None


def record_trouble(tx: Transaction, approval: Approval, relay: Delivery, failure: Failure, *, final: bool) -> None:
    """Show on a locked approval that its relay is late or has failed, and report a refused credential."""
    source = approval.source
    assert source
    if isinstance(failure, BadCredentials):
        report_refusal(tx, tx.core.runtimes[source.runtime], "relay", failure)
    # A wait that the runtime has announced counts as if it had passed.
    waited = tx.now - relay.since
    if isinstance(failure, RetryLater) and failure.after:
        waited += timedelta(seconds=failure.after)
    late = waited >= RELAY_LATE_AFTER
    if final or (late and source.relay is not RelayState.LATE):
        state = RelayState.FAILED if final else RelayState.LATE
        change = runtime_endings.relayed(approval, state, tx.now, without_quote(failure.summary))
        changes.save(tx, approval, change)
