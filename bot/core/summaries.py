"""Telling the admins that decisions did not reach those who wait for them: one message, however many did not."""

import json
from datetime import datetime, timedelta

from bot.core.context import Transaction
from bot.domain.deliveries.delivery import Job, Priority
from bot.domain.deliveries.purposes import FailureSummary
from store import backlog, memory, outbox

_NEW_MESSAGE_AFTER = timedelta(hours=1)  # until then the last one is edited, which notifies nobody
_EDIT_AFTER = timedelta(seconds=5)  # so that a burst of failures spends few of the platform's updates


def tell_admins(tx: Transaction, workspace: str) -> None:
    """Queue a summary of what is undelivered for each admin, or have the one that they got lately drawn again."""
    count, _ = backlog.undelivered_decisions(workspace, 0, tx.db)
    is_news = count <= 1  # whatever the last message listed has been dealt with
    for admin in sorted(tx.core.workspace(workspace).admins):
        name = f"summary:{workspace}:{admin}"
        if not is_news and (latest := memory.get(tx.db, name)):
            delivery_id, queued_at = json.loads(latest)
            if abs(tx.now - datetime.fromisoformat(queued_at)) < _NEW_MESSAGE_AFTER:
                outbox.repaint_by(tx.db, delivery_id, tx.now + _EDIT_AFTER)
                continue
        delivery_id = outbox.add_one(tx.db, Job(FailureSummary(workspace), admin, Priority.LAST), tx.now)
        memory.put(tx.db, name, json.dumps([delivery_id, tx.now.isoformat()]))
        tx.wake_worker = True
