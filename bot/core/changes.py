"""The one place where a change is saved: the new state, an audit entry for each event, and the work that follows."""

from bot.core import audit_entries, jobs
from bot.core.context import Transaction
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.availability import ALL_PRESENT
from bot.domain.approvals.source import RelayState, Source
from bot.domain.approvals.votes import Status
from bot.domain.deliveries.delivery import Priority, Ref
from bot.domain.deliveries.purposes import Topic
from bot.domain.lifecycle import convergence, endings, events, reach
from bot.domain.lifecycle.events import Change
from bot.domain.people.actor import SAYSO, Actor
from bot.domain.rights.quorum import Rechecked
from store import absences, approvals, erasure, outbox, runs
from store.tallies import tally_of

_CHANGES_WHO_IS_AWAITED = (events.Asked, events.Voted, events.Reassigned, events.Escalated, events.ShiftChanged)


def save_new(tx: Transaction, change: Change, actor: Actor, *, joinable: bool) -> Approval:
    """Save a new approval, and cancel those that it replaces. Returns it as it stands afterwards.

    If it is `joinable`, the same request in the same run finds this approval while it is pending.
    """
    approval = change.approval
    replaced = [] if approval.status is Status.REJECTED else approvals.lock_superseded_by(tx.db, approval)
    approvals.add(tx.db, approval, joinable=joinable)
    runs.advance(tx.db, approval, new=True)
    _record(tx, None, change, actor)
    for older in replaced:  # only now, so that their run is never left with nothing pending
        save(tx, older, endings.supersede(older, approval, actor, tx.now), actor)
    return _follow_up(tx, approval, change)


def save(
    tx: Transaction, before: Approval, change: Change, actor: Actor = SAYSO, clicked: Ref | None = None
) -> Approval:
    """Save a change to `before`, which must be locked. Returns the approval as it stands afterwards.

    `clicked` is the card that the actor used, which is redrawn first.
    """
    after = change.approval
    approvals.save(tx.db, before, after)
    _record(tx, before, change, actor)
    if after.version != before.version:
        is_progress = after.pending or any(isinstance(event, events.GrantUsed) for event in change.events)
        jobs.redraw_cards(tx, after, Priority.PROGRESS if is_progress else Priority.ENDING, clicked)
    return _follow_up(tx, before, change)


def check_reach(tx: Transaction, approval: Approval) -> Approval:
    """Save whatever follows from how far a locked approval's cards have got. Returns it as it stands afterwards."""
    if not approval.pending:
        return approval
    workspace = tx.core.workspace(approval.workspace)
    targets = None
    if approval.escalation.stage_began_at:  # the cards of earlier stages do not count
        targets = reach.current_targets(workspace, approval)
    deliveries = outbox.cards_for_reachability_check(tx.db, approval, targets)
    change = reach.check(workspace, approval, deliveries, tx.now)
    return save(tx, approval, change) if change else approval


def bring_up_to_date(tx: Transaction, approval: Approval, rechecked: Rechecked, *, too_few: bool = False) -> Approval:
    """Save whatever today's configuration changes about a locked approval. Returns it as it stands afterwards.

    A replica whose configuration is behind saves nothing, since it would undo what the newer one allows.
    """
    workspace = tx.core.workspace(approval.workspace)
    change = convergence.bring_up_to_date(workspace, approval, rechecked, tx.now, too_few=too_few)
    if not change or tx.core.is_behind(tx.db):
        return approval
    return save(tx, approval, change)


def _record(tx: Transaction, before: Approval | None, change: Change, actor: Actor) -> None:
    """Note the new state for the commit, with its audit entries and its effect on the counts of outcomes."""
    after = change.approval
    tx.latest[after.uid] = after
    for event in change.events:
        audit_entries.add_event(tx, after, event, actor)
    if before and not before.pending:
        tx.tallies[tally_of(before)] -= 1
    if not after.pending:
        tx.tallies[tally_of(after)] += 1


def _follow_up(tx: Transaction, before: Approval, change: Change) -> Approval:
    """Do what follows from each event. Returns the approval as it stands afterwards."""
    approval = change.approval
    requesters = approval.requesters.names
    may_be_out_of_reach = False
    for event in change.events:
        match event:
            case events.Asked() if approval.pending:
                may_be_out_of_reach = not jobs.queue_assignees_cards(tx, approval, sent=())
            case events.DecidedByRule() | events.ApprovedUnderGrant():
                jobs.queue_callback(tx, approval, f"approval.{approval.status}")
                jobs.queue_relay(tx, approval)
            case events.Edited():
                jobs.queue_word_of_edit(tx, approval, event)
            case events.Voted(opens_stage=True) | events.Reassigned(opens_stage=True):
                jobs.queue_for_opened_stages(tx, before, approval)
                may_be_out_of_reach = True
            case events.Voted(now_asked=[*_]) | events.Reassigned():
                jobs.queue_assignees_cards(tx, approval)
            case events.ShiftChanged():
                jobs.queue_for_new_shift(tx, approval, event)
            case events.Escalated():
                jobs.queue_for_escalation(tx, approval, event)
                may_be_out_of_reach = True
            case events.ReminderDue():
                jobs.queue_reminders(tx, approval)
            case events.Commented():
                jobs.queue_word_of_comment(tx, approval, event)
                if approval.awaits_agents_answer:
                    tx.for_waiters.append(approval)
                    jobs.queue_callback(tx, approval, event.name)
            case events.Delegated():
                jobs.queue_for_delegate(tx, approval, event.delegation)
            case events.EveryoneAway():
                topic = Topic.AWAY_SO_ESCALATED if event.escalates else Topic.EVERYONE_AWAY
                jobs.queue_notices(tx, approval, requesters, topic)
            case events.NobodyReached():
                jobs.queue_notices(tx, approval, requesters, Topic.UNREACHABLE)
                jobs.queue_last_resort_cards(tx, approval)
                if approval.policy.may_override.assignees:
                    jobs.queue_assignees_cards(tx, approval)
            case events.CardsDelayed():
                jobs.queue_notices(tx, approval, requesters, Topic.DELAYED)
            case events.Ended():
                runs.advance(tx.db, approval)
                tx.for_waiters.append(approval)
                jobs.queue_callback(tx, approval, event.name)
                jobs.queue_relay(tx, approval)
                jobs.queue_notices(tx, approval, requesters, Topic.ENDED)
            case events.OverruledByRuntime():
                runs.advance(tx.db, approval, overruled=True)
                jobs.queue_callback(tx, approval, f"approval.{approval.status}")
                jobs.queue_notices(tx, approval, requesters | approval.voters, Topic.OVERRULED)
            case events.Relayed(source=Source(relay=RelayState.FAILED | RelayState.UNCONFIRMED)):
                jobs.queue_word_of_failure(tx, approval, requesters | approval.voters, Topic.RELAY_TROUBLE)
            case events.GrantExpired():
                jobs.queue_callback(tx, approval, event.name)
            case events.GrantRevoked():
                jobs.queue_callback(tx, approval, event.name)
                jobs.queue_notices(tx, approval, requesters, Topic.REVOKED)
            case events.PayloadErased():
                erasure.erase_copies(tx.db, before, approval)
    if _may_await_someone_away(tx, change):
        jobs.queue_absence_check(tx, approval)
    return check_reach(tx, approval) if may_be_out_of_reach else approval


def _may_await_someone_away(tx: Transaction, change: Change) -> bool:
    """True if a change has other people awaited, and absences could matter. Where nobody is away, they cost nothing."""
    approval = change.approval
    if not approval.pending or not any(isinstance(event, _CHANGES_WHO_IS_AWAITED) for event in change.events):
        return False
    return approval.availability != ALL_PRESENT or absences.any_in(tx.db, approval.workspace, tx.now)
