"""Showing masked values to one reviewer."""

from bot.core import audit_entries
from bot.core.context import Core
from bot.core.views import revealed_view_of
from bot.domain.approvals.approval import Approval
from bot.domain.common.errors import Forbidden
from bot.domain.people.actor import Actor
from bot.domain.rights import access
from templates.view import ApprovalView
from templates.words import say


async def reveal(core: Core, actor: Actor, approval: Approval) -> ApprovalView:
    """Return the approval with nothing masked. The audit entry is on disk before anything is shown."""
    if not access.may_reveal(core.workspace(approval.workspace), approval, actor):
        await core.write(lambda tx: audit_entries.add_refusal(tx, approval, actor, "reveal", Forbidden.code))
        raise Forbidden(say("no_reveal"))
    await core.write(lambda tx: audit_entries.add(tx, approval, "payload.revealed", actor))
    return await revealed_view_of(core, approval, actor.via)
