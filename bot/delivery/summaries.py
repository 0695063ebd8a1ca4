"""Sending an admin the summary of the decisions that did not reach those who wait for them."""

from dataclasses import replace
from functools import partial

from bot.core import jobs, views
from bot.core.context import Core
from bot.core.ports import GiveUp
from bot.delivery.sender import Finish, Sender
from bot.domain.approvals.approval import Approval
from bot.domain.deliveries.delivery import Delivery, State
from bot.domain.deliveries.purposes import Kind, Topic
from store import approvals, backlog, outbox
from templates.notices import Notice, failure_summary, notice_about

_MOST_NAMED = 5


async def send_summary(sender: Sender, summary: Delivery, workspace: str) -> Finish:
    """Post the summary, or edit it. Like a card, it is drawn from what is stored when it is sent."""
    core = sender.core
    count, latest = await core.database.scan(partial(backlog.undelivered_decisions, workspace, _MOST_NAMED))
    found = await core.database.scan(partial(approvals.get_many, uids=list(latest)))
    if not found or summary.target not in core.workspace(workspace).admins:
        return lambda tx: outbox.settle(tx.db, summary, State.SKIPPED, error=None)
    compose = partial(_compose, core, count, [(found[uid], kind) for uid, kind in latest.items() if uid in found])
    ref = summary.ref
    if ref:
        try:
            await sender.update(ref, await compose(ref.platform))
        except GiveUp:  # as when the admin has deleted it
            return lambda tx: jobs.make_due(tx, summary, ref=None, lane=summary.target)
    else:
        ref = await sender.post(summary.target, compose, summary.failures)
    shown = replace(summary, ref=ref, lane=sender.chat(ref.platform).update_lane(ref))
    return lambda tx: jobs.mark_shown(tx, shown, again_at=None)


async def _compose(core: Core, count: int, latest: list[tuple[Approval, Kind]], platform: str) -> Notice:
    failures = []
    for approval, kind in latest:
        topic = Topic.RELAY_TROUBLE if kind is Kind.RELAY else Topic.CALLBACK_FAILED
        failures.append((topic, await views.brief_view_of(core, approval, platform)))
    if count == 1:
        return notice_about(*failures[0])
    return failure_summary(count, failures)
