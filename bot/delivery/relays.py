"""Carrying our ending back to the runtime that asked."""

from dataclasses import replace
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
from bot.domain.rights import grants
from bot.runtimes import in_doubt
from bot.runtimes.credentials import report_refusal
from bot.runtimes.endings import has_moved_on
from bot.runtimes.intake import approvals_at_same_address
from store import approvals, outbox, pollers, restores
from templates.notices import relay_note


async def send_relay(sender: Sender, relay: Delivery, approval: Approval) -> Finish:
    """Give the runtime our ending, unless it turns out to have one of its own."""
    assert approval.source
    if not (runtime := sender.core.runtimes.get(approval.source.runtime)):
        raise RetryLater("this runtime is no longer configured")
    if not approval.source.distinct:
        relay = await _doubted_if_restored(sender.core, relay, approval)
    is_left = approval.status is Status.EXPIRED and not runtime.connector.rejects_on_timeout
    theirs = await _read(runtime, approval.source)  # always first: a decision addressed to a run falls on any open gate
    if not (theirs or is_left):
        theirs = await _send(sender.core, runtime, approval, relay)
    if theirs and theirs.note:
        await views.load_document(sender.core, approval)

    def finish(tx: Transaction) -> None:
        before = approvals.lock(tx.db, approval.uid)
        if not outbox.settle(tx.db, relay, State.DONE, error=None):
            return
        pollers.clear_refusal(tx.db, runtime.name, "relay")
        if _was_settled_by_a_dropped_callback(before):
            return
        if theirs is None:
            state = RelayState.LEFT if is_left else RelayState.SENT
            changes.save(tx, before, runtime_endings.relayed(before, state, tx.now))
            return
        change = runtime_endings.reconcile(before, theirs, tx.now, may_have_sent=bool(relay.doubt_until))
        in_doubt.save(tx, before, change, relay)

    return finish


async def _doubted_if_restored(core: Core, relay: Delivery, approval: Approval) -> Delivery:
    """Return the relay, in doubt if its approval came from a backup: it may have been decided and relayed since."""
    restored_at = await core.database.read(restores.latest)
    if relay.doubt_until or not restored_at or approval.created_at > restored_at:
        return relay
    return replace(relay, doubt_until=restored_at, error=relay.error or "the database has been restored")


def _was_settled_by_a_dropped_callback(approval: Approval) -> bool:
    """True if a webhook hears by callback, and that was dropped before its relay, which sends nothing, had finished."""
    source = approval.source
    assert source
    if source.relay is RelayState.UNCONFIRMED:
        return (source.withdrawn or source.taken_over) and not source.resume_url(approved=True)
    return source.relay is RelayState.THEIRS


async def _read(runtime: Runtime, source: Source) -> Outcome | None:
    try:
        return await runtime.connector.read(source)
    except MayHaveHappened as failure:
        raise RetryLater(str(failure), failure.after) from None  # a read changes nothing


async def _send(core: Core, runtime: Runtime, approval: Approval, relay: Delivery) -> Outcome | None:
    """Send our decision. Returns None if the runtime took it, or else the ending that it already had."""
    source = approval.source
    assert source
    # The gate that waits now may be the run's next one. Only an operator can look, and have it sent again.
    is_risky = relay.doubt_until is not None and not source.distinct
    if is_risky and (not relay.is_vouched_for or await has_moved_on(core, runtime, approval)):
        return Outcome(None)
    if any(later.created_at > approval.created_at for later in await approvals_at_same_address(core, approval)):
        return Outcome(None)
    if approval.covered_by and approval.grant and approval.grant.state is GrantState.REVOKED:
        raise GiveUp("the grant that covered it was revoked first")  # nobody has seen this request itself
    if grants.has_lapsed_unused(approval, core.now()):
        raise GiveUp("the yes lapsed before it could be delivered")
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
    if failure.after:
        waited += timedelta(seconds=failure.after)
    late = waited >= RELAY_LATE_AFTER
    if final or (late and source.relay is not RelayState.LATE):
        state = RelayState.FAILED if final else RelayState.LATE
        change = runtime_endings.relayed(approval, state, tx.now, without_quote(failure.summary))
        changes.save(tx, approval, change)
