"""The one place where a change is saved: the new state, its audit entry and the work that it causes."""

from bot.core import audit_entries, jobs
from bot.core.context import Transaction
from bot.domain.approvals.approval import Approval, Status
from bot.domain.deliveries.delivery import LAST_RESORT, Priority, Ref
from bot.domain.edits import terms
from bot.domain.lifecycle import lifecycle, reach
from bot.domain.rights.access import SAYSO, Actor
from bot.domain.rights.quorum import LookedUp
from store import approvals, outbox, runs
from store.tallies import tally_of


def save_new(tx: Transaction, approval: Approval, actor: Actor, *, hold_gate: bool) -> Approval:
    """It may have ended already, by a rule or under a grant. Then nobody is asked or told."""
    replaced = [] if approval.status is Status.REJECTED else approvals.lock_superseded_by(tx.db, approval)
    approvals.add(tx.db, approval, hold_gate=hold_gate)
    runs.advance(tx.db, approval, new=True)
    audit_entries.add(tx, approval, "approval.asked", actor, title=approval.request.title, rule=approval.policy.rule)
    for older in replaced:  # only now, so that their run is never left with nothing pending
        ended = lifecycle.supersede(older, approval, actor, tx.now)
        save(tx, older, ended, f"approval.{ended.status}", actor if ended.decision else SAYSO)
    if not (decision := approval.decision):
        return approval if jobs.queue_assignees_cards(tx, approval, sent=()) else check_reach(tx, approval)
    event = f"approval.{approval.status}"
    if approval.covered_by:
        audit_entries.add(tx, approval, "grant.used", actor, decision="approved", grant=approval.covered_by.id)
    else:
        facts = {"decision": approval.status, "note": decision.note, "scope": approval.grant and approval.grant.scope}
        audit_entries.add(tx, approval, event, Actor(decision.via, account=decision.by), **facts)
    tx.tallies[tally_of(approval)] += 1
    jobs.queue_callback(tx, approval, event)
    jobs.queue_relay(tx, approval)
    return approval


def save(
    tx: Transaction, before: Approval, after: Approval, event: str, actor: Actor = SAYSO, clicked: Ref | None = None
) -> Approval:
    """`before` must be locked. Returns the approval as it stands at the end."""
    approvals.save(tx.db, before, after)
    if after.terms and after.terms != before.terms and (changed := terms.changes(after, before.terms)):
        edits = [{"path": path, "before": old, "after": new} for path, old, new in changed]
        audit_entries.add(tx, after, "approval.edited", actor, changes=edits)
        jobs.queue_notices(tx, after, before.voters, "edited")
    audit_entries.add(tx, after, event, actor, **audit_entries.facts_of_change(before, after))
    for approval, change in ((before, -1), (after, 1)):
        if not approval.pending:
            tx.tallies[tally_of(approval)] += change
    if after.version != before.version:
        priority = Priority.PROGRESS if after.pending or event == "grant.used" else Priority.ENDING
        outbox.refresh_cards(tx.db, after.uid, priority, tx.now, clicked)
        tx.queued = True
    if after.pending and set(after.open_stages) - set(before.open_stages):
        jobs.queue_turn(tx, before, after)
        return check_reach(tx, after)
    match event:
        case "approval.approved" | "approval.rejected" | "approval.expired" | "approval.cancelled":
            runs.advance(tx.db, after)
            tx.ended.append(after)
            jobs.queue_callback(tx, after, event)
            jobs.queue_relay(tx, after)
            jobs.queue_notices(tx, after, after.requesters, "ended")
        case "approval.overruled":
            runs.advance(tx.db, after, overruled=True)
            jobs.queue_notices(tx, after, after.requesters | after.voters, "overruled")
        case "relay.failed" | "relay.unconfirmed":
            jobs.queue_notices(
                tx, after, {*after.requesters, *after.voters, *tx.core.workspace(after.workspace).admins}, "relay"
            )
        case "grant.expired":
            jobs.queue_callback(tx, after, event)
        case "grant.revoked":
            jobs.queue_callback(tx, after, event)
            jobs.queue_notices(tx, after, after.requesters, "revoked")
        case "approval.escalated":
            jobs.queue_word_of_escalation(tx, after)
            jobs.queue_assignees_cards(tx, after)
            return check_reach(tx, after)
        case "approval.reassigned":
            jobs.queue_assignees_cards(tx, after)
        case "approval.voted" if after.assignees != before.assignees:
            jobs.queue_assignees_cards(tx, after)
        case "approval.unreachable":
            admins = tx.core.workspace(after.workspace).admins
            jobs.queue_notices(tx, after, after.requesters, "unreachable")
            jobs.queue_cards(tx, after, admins, LAST_RESORT)
        case "approval.delayed":
            jobs.queue_notices(tx, after, after.requesters, "delayed")
        case "approval.reminded":
            jobs.queue_reminders(tx, after)
    return after


def check_reach(tx: Transaction, approval: Approval) -> Approval:
    """`approval` must be locked. Returns it as it stands afterwards."""
    if not approval.pending:
        return approval
    workspace = tx.core.workspace(approval.workspace)
    places = reach.places(workspace, approval) if approval.stage_began_at else None  # earlier stages have cards too
    step = reach.next_event(workspace, approval, outbox.nearest_to_reaching(tx.db, approval.uid, places), tx.now)
    return save(tx, approval, step[1], step[0]) if step else approval


def bring_up_to_date(tx: Transaction, approval: Approval, looked_up: LookedUp, *, too_few: bool = False) -> Approval:
    """Saves whatever today's configuration changes about it. `approval` must be locked."""
    workspace = tx.core.workspace(approval.workspace)
    if not approval.pending:
        after = lifecycle.without_lapsed_grant(workspace, approval, looked_up, tx.now)
        return approval if after is approval else save(tx, approval, after, "grant.revoked")
    if tx.now >= approval.expires_at:
        return approval
    after = lifecycle.bring_up_to_date(workspace, approval, looked_up, tx.now, too_few=too_few)
    if after.version != approval.version:
        return save(tx, approval, after, "approval.reassigned")
    if after is not approval:  # only what is known of a name has grown
        approvals.save(tx.db, approval, after)
    return after
