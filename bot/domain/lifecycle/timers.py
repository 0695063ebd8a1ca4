"""What happens when time passes: reminders, escalations, expiry, and the end of a grant."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import NamedTuple

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.votes import GrantState
from bot.domain.lifecycle import endings, grant_use
from bot.domain.lifecycle.events import Change, Escalated, ReminderDue, next_version


class Timer(NamedTuple):
    due_at: datetime
    fire: Callable[[], Change]


def next_due_at(approval: Approval) -> datetime | None:
    """Return when the sweep must next look at this approval, if ever."""
    return min((timer.due_at for timer in _timers(approval, approval.created_at)), default=None)


def advance(approval: Approval, now: datetime) -> Change | None:
    """Fire one timer that is due, if there is any. After downtime, missed reminders become one."""
    for timer in _timers(approval, now):
        if timer.due_at <= now:
            return timer.fire()
    return None


def escalate(approval: Approval) -> Change:
    """Take the next escalation step."""
    step = approval.escalation.steps
    escalated = next_version(approval, escalation=replace(approval.escalation, steps=step + 1))
    return Change(escalated, [Escalated(step, approval.policy.escalate[step].to)])


def _timers(approval: Approval, now: datetime) -> Iterator[Timer]:
    """Yield the timers that are running. Where several are due, the first wins."""
    if not approval.pending:
        grant = approval.grant
        if grant and grant.state is GrantState.ACTIVE and grant.expires_at and not approval.covered_by:
            yield Timer(grant.expires_at, partial(grant_use.expired, approval, grant.expires_at))
        return
    policy, escalation = approval.policy, approval.escalation
    began_at = escalation.stage_began_at or approval.created_at
    yield Timer(approval.expires_at, partial(endings.expire, approval))
    if escalation.steps < len(policy.escalate):
        yield Timer(policy.time_after(began_at, policy.escalate[escalation.steps].after), partial(escalate, approval))
    if policy.remind_every:
        remind_at = policy.time_after(escalation.reminded_at or began_at, policy.remind_every)
        yield Timer(remind_at, partial(_remind, approval, now))


def _remind(approval: Approval, now: datetime) -> Change:
    return Change(replace(approval, escalation=replace(approval.escalation, reminded_at=now)), [ReminderDue()])
