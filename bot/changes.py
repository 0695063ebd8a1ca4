"""The one place where a change is saved: the new state, its audit entry and the work that it causes."""

from collections.abc import Iterable, Sequence
from typing import Any
from urllib.parse import urlsplit

from bot import answers
from bot.core import Transaction
from bot.domain import lifecycle
from bot.domain.access import SAYSO, Actor
from bot.domain.approval import Approval
from bot.domain.assignees import is_email, needs_lookup
from bot.domain.deliveries import ADOPTED, LAST_RESORT, Delivery, Job, Kind, Priority, Ref
from store import approvals, audit, outbox, runs


def record_new(tx: Transaction, approval: Approval, actor: Actor, *, hold_gate: bool) -> Approval:
    approvals.add(tx.db, approval, hold_gate=hold_gate)
    runs.advance(tx.db, approval, new=True)
    note(tx, approval, "approval.asked", actor, title=approval.question.title, rule=approval.policy.rule)
    if approval.covered_by:
        note(tx, approval, "grant.used", actor, decision="approved", grant=approval.covered_by.id)
        _call_back(tx, approval, "approval.approved")
        _relay(tx, approval)
    elif not send_cards(tx, approval, _targets(tx, approval, approval.assignees), sent=()):
        return check_reach(tx, approval)
    return approval


def record(
    tx: Transaction, before: Approval, after: Approval, event: str, actor: Actor = SAYSO, clicked: Ref | None = None
) -> Approval:
    """`before` must be locked. Returns the approval as it stands at the end."""
    approvals.save(tx.db, before, after)
    note(tx, after, event, actor, **_facts(before, after))
    if after.version != before.version:
        priority = Priority.PROGRESS if after.pending or event == "grant.used" else Priority.ENDING
        outbox.refresh_cards(tx.db, after.uid, priority, tx.now, clicked)
        tx.queued = True
    match event:
        case "approval.approved" | "approval.rejected" | "approval.expired" | "approval.cancelled":
            runs.advance(tx.db, after)
            tx.ended.append(after)
            _call_back(tx, after, event)
            _relay(tx, after)
            tell(tx, after, after.requesters, "ended")
        case "approval.overruled":
            runs.advance(tx.db, after, overruled=True)
            tell(tx, after, after.requesters | after.voters, "overruled")
        case "relay.failed" | "relay.unconfirmed":
            tell(tx, after, {*after.requesters, *after.voters, *tx.core.workspace(after.workspace).admins}, "relay")
        case "grant.expired":
            _call_back(tx, after, event)
        case "grant.revoked":
            _call_back(tx, after, event)
            tell(tx, after, after.requesters, "revoked")
        case "approval.escalated":
            send_cards(tx, after, _targets(tx, after, after.assignees))
            return check_reach(tx, after)
        case "approval.unreachable":
            admins = tx.core.workspace(after.workspace).admins
            tell(tx, after, after.requesters, "unreachable")
            send_cards(tx, after, admins, LAST_RESORT)
        case "approval.reminded":
            _remind(tx, after)
    return after


def note(tx: Transaction, approval: Approval, event: str, actor: Actor, /, **facts: Any) -> None:
    tx.entries.append(audit.entry(tx.now, approval.workspace, event, actor, approval, **facts))


def send_cards(
    tx: Transaction,
    approval: Approval,
    targets: Iterable[str],
    why: str | None = None,
    sent: Sequence[Delivery] | None = None,
) -> bool:
    """One card per target, however many assignees lead to it, and none for someone who may not decide."""
    sent = outbox.of(tx.db, approval.uid) if sent is None else sent
    skip = approval.barred | {row.target for row in sent if row.kind in (Kind.CARD, Kind.ROUTE)}
    jobs = [
        Job(Kind.ROUTE if needs_lookup(target) else Kind.CARD, target, target, Priority.NEW, why)
        for target in targets
        if target not in skip
    ]
    queue(tx, approval, jobs)
    return bool(jobs)


def check_reach(tx: Transaction, approval: Approval) -> Approval:
    """Notice that too few assignees can get a card, or that they have one after all. `approval` must be locked."""
    if not approval.pending:
        return approval
    rows = [row for row in outbox.of(tx.db, approval.uid) if _reaches_an_assignee(tx, approval, row)]
    # Once a DM has failed, a quorum needs that many others. Otherwise it is for the rule to bring them in.
    needed = approval.policy.quorum if any(row.error and not row.stands for row in rows) else 1

    def enough(targets: set[str]) -> bool:
        return not all(map(is_email, targets)) or len(targets | approval.voters) >= needed

    if approval.unreachable:
        if enough({row.target for row in rows if row.stands}):
            return record(tx, approval, lifecycle.reached(approval), "approval.reached")
        return approval
    if enough({row.target for row in rows if row.stands or row.under_way}):
        return approval
    failures = "; ".join(f"{row.target}: {row.error}" for row in rows if row.error)[:1000]
    event, after = lifecycle.nobody_reached(approval, failures or "nobody but the requester is assigned", tx.now)
    return record(tx, approval, after, event)


def tell(tx: Transaction, approval: Approval, people: Iterable[str], topic: str) -> None:
    jobs = [Job(Kind.NOTICE, person, person, Priority.NEW, topic) for person in sorted(people) if is_email(person)]
    queue(tx, approval, jobs)


def queue(tx: Transaction, approval: Approval, jobs: Sequence[Job], ref: Ref | None = None) -> None:
    outbox.add(tx.db, approval.uid, jobs, tx.now, ref)
    tx.queued |= bool(jobs)


def _targets(tx: Transaction, approval: Approval, assignees: Iterable[str]) -> list[str]:
    return tx.core.workspace(approval.workspace).targets(assignees)


def _reaches_an_assignee(tx: Transaction, approval: Approval, row: Delivery) -> bool:
    if row.kind not in (Kind.CARD, Kind.ROUTE) or row.body in (LAST_RESORT, ADOPTED):
        return False
    cast = approval.on_call.get(row.body or "")
    return cast is None or row.target in _targets(tx, approval, cast.assignees)  # not so after a handover


def _call_back(tx: Transaction, approval: Approval, event: str) -> None:
    if url := approval.question.callback_url:
        # The lane doubles as the target: the URL may hold a token, and deliveries are shown to others.
        host = f"callback:{urlsplit(url).netloc}"
        body = answers.callback(event, approval, tx.now)
        queue(tx, approval, [Job(Kind.CALLBACK, host, host, Priority.CLICKED, body)])


def _relay(tx: Transaction, approval: Approval) -> None:
    if approval.source and not approval.source.ended_there:
        runtime = f"runtime:{approval.source.runtime}"
        queue(tx, approval, [Job(Kind.RELAY, runtime, runtime, Priority.CLICKED)])


def _remind(tx: Transaction, approval: Approval) -> None:
    rows = outbox.of(tx.db, approval.uid)
    unsent = {row.target for row in rows if row.kind is Kind.REMINDER and row.due_at}
    cards = {row.target: row for row in reversed(rows) if row.kind is Kind.CARD and row.stands}
    jobs = [
        Job(Kind.REMINDER, target, target, Priority.PROGRESS, str(card.id))
        for target, card in cards.items()
        if target not in unsent
    ]
    queue(tx, approval, jobs)


def _facts(before: Approval, after: Approval) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    if after.votes != before.votes:
        vote = after.votes[-1]
        facts |= {"vote": vote.verdict, "note": vote.note, "scope": vote.scope}
    if after.status != before.status:
        facts |= {"decision": after.status, "note": after.decision and after.decision.note}
    if after.grant and not before.grant:
        facts |= {"scope": after.grant.scope, "until": answers.maybe(after.grant.expires_at)}
    if after.escalations != before.escalations:
        facts["to"] = after.policy.escalate[before.escalations].to
    for schedule, cast in after.on_call.items():
        if cast != before.on_call.get(schedule):
            facts |= {"schedule": schedule, "to": cast.assignees, "problem": cast.problem}
    if after.source and after.source != before.source:
        facts |= {"runtime": after.source.runtime, "relay": after.source.relay, "problem": after.source.detail}
        if after.source.ended_there:
            facts |= {"decision": after.status, "by": after.decision and after.decision.by}
        if after.source.overruled:
            facts["overruled"] = after.source.overruled.status
    if after.unreachable and not before.unreachable:
        facts["problem"] = after.unreachable.detail
    return facts
