"""The audit log. An entry commits with the change that it describes."""

import json
from datetime import datetime
from typing import Any

from sqlalchemy import Connection

from bot.domain.access import Actor
from bot.domain.approval import Approval
from store.tables import audit


def append(
    db: Connection, at: datetime, workspace: str, event: str, actor: Actor, approval: Approval | None, **facts: Any
) -> None:
    entry: dict[str, Any] = {
        "actor": actor.name,
        "via": actor.via,
        "key": actor.key and actor.key.name,
        "account": actor.account,
        "ip": actor.ip,
        "user_agent": actor.user_agent,
    }
    if approval:
        run = approval.question.run
        entry |= {"run": run and run.id, "step": run and run.step, "payload_hash": approval.question.payload_hash}
    text = json.dumps({name: value for name, value in (entry | facts).items() if value is not None})
    row = {"at": at, "workspace": workspace, "approval_id": approval and approval.id, "event": event, "entry": text}
    db.execute(audit.insert(), row)
