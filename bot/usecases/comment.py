"""Asking a question about an approval, replying to one, and the requester's reminder."""

from bot.core import changes
from bot.core.context import Core, Transaction
from bot.domain.approvals.approval import Approval
from bot.domain.lifecycle import commenting, reminding
from bot.domain.people.actor import Actor
from bot.usecases.attempts import attempt_change


async def comment(core: Core, actor: Actor, uid: str, text: str) -> Approval:
    """Add a reviewer's question, or a reply from the requester or the key that asked."""

    def add(tx: Transaction, current: Approval) -> Approval:
        change = commenting.comment(core.workspace(current.workspace), current, actor, text, tx.now)
        return changes.save(tx, current, change, actor)

    return await attempt_change(core, actor, uid, "comment", add)


async def remind(core: Core, actor: Actor, uid: str, receipt: str | None = None) -> Approval:
    """Remind those who are awaited. `receipt` is as for `decide.decide`."""

    def send(tx: Transaction, current: Approval) -> Approval:
        change = reminding.remind(core.workspace(current.workspace), current, actor, tx.now)
        return changes.save(tx, current, change, actor)

    return await attempt_change(core, actor, uid, "remind", send, receipt=receipt)
