"""A reminder that the requester sends."""

import math
from dataclasses import replace
from datetime import datetime, timedelta

from bot.domain.approvals.approval import Approval
from bot.domain.common.errors import Conflict, Forbidden, RateLimited
from bot.domain.lifecycle import endings
from bot.domain.lifecycle.events import Change, ReminderDue
from bot.domain.people.actor import Actor
from bot.domain.people.workspace import Workspace
from bot.domain.rights import access

_AT_MOST_EVERY = timedelta(hours=1)


def remind(workspace: Workspace, approval: Approval, actor: Actor, now: datetime) -> Change:
    """Remind those who are awaited. The rule's own reminders keep their times."""
    access.check_may_see(workspace, approval, actor)
    endings.check_open(approval, now)
    if not access.owns(workspace, approval, actor):
        raise Forbidden("Only the requester, or the key that asked, may send a reminder.")
    if approval.availability.everyone_away:
        raise Conflict("Everyone who is awaited is away, so there is nobody to remind.")
    if approval.requester_reminded_at and now < (next_at := approval.requester_reminded_at + _AT_MOST_EVERY):
        seconds = math.ceil((next_at - now).total_seconds())
        minutes = math.ceil(seconds / 60)
        raise RateLimited(f"You can send one reminder an hour. Try again in {minutes} min.", seconds)
    return Change(replace(approval, requester_reminded_at=now), [ReminderDue()])
