"""Sending messages that are not cards: outcomes, warnings and reminders."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from bot.core import views
from bot.core.context import Core
from bot.core.ports import RetryLater
from bot.delivery.mentions import assigned_in, members_of, mentions_for, not_awaited
from bot.delivery.sender import Compose, Finish, Sender, always, put_off
from bot.domain.approvals.approval import Approval
from bot.domain.deliveries.delivery import Delivery, Ref, State
from bot.domain.deliveries.purposes import LastResortCard, PersonalNotice, Reminder, Topic
from bot.domain.edits.terms import ValueChange
from bot.domain.people.assignees import Assignee
from bot.domain.people.members import is_channel
from bot.usecases.rights import reader_has_left
from store import outbox
from templates.notices import Notice, comment_notice, edit_notice, notice_about, plain_notice
from templates.view import Mentions

_TRIES_TO_MENTION = 2


async def send_notice(sender: Sender, notice: Delivery, approval: Approval, about: PersonalNotice) -> Finish:
    core, topic = sender.core, about.topic
    if _is_overtaken(approval, topic) or (topic is Topic.REPLY and await reader_has_left(core, notice, approval)):
        return _finish(notice, None)
    compose: Compose = partial(_notice_about, core, topic, approval)
    if topic is Topic.EDITED and notice.body:
        compose = partial(_word_of_edit, core, approval, json.loads(notice.body))
    elif about.comment is not None:
        compose = partial(_word_of_comment, core, approval, about.comment)
    asked_on = approval.creator.via if notice.target in approval.requesters.names else None
    return _finish(notice, await sender.post(notice.target, compose, notice.failures, asked_on))


def _is_overtaken(approval: Approval, topic: Topic) -> bool:
    """True if a notice on this topic would no longer be true, or of any use."""
    if topic in (Topic.UNREACHABLE, Topic.DELAYED):
        return not (approval.pending and approval.reach.unreachable)
    return topic in (Topic.QUESTION, Topic.REPLY, Topic.EVERYONE_AWAY, Topic.AWAY_SO_ESCALATED) and not approval.pending


async def send_stale_card_notice(sender: Sender, notice: Delivery, approval: Approval, card_id: int) -> Finish:
    core = sender.core
    card = (await _deliveries_beside(core, notice, approval)).get(card_id)
    if not card or not card.ref or await reader_has_left(core, card, approval):
        return _finish(notice, None)
    message = await _notice_about(core, Topic.STALE_CARD, approval, card.ref.platform)
    return _finish(notice, await sender.chat(card.ref.platform).reply(card.ref, message))


async def send_alert(sender: Sender, alert: Delivery, text: str) -> Finish:
    return _finish(alert, await sender.post(alert.target, always(plain_notice(text)), alert.failures))


async def send_reminder(sender: Sender, delivery: Delivery, approval: Approval, reminder: Reminder) -> Finish:
    """Reply under a card, if someone who reads it there has yet to vote."""
    core = sender.core
    workspace = core.workspace(approval.workspace)
    beside = await _deliveries_beside(core, delivery, approval)
    card = beside.get(reminder.card_id)
    if not card or not approval.pending:
        return _finish(delivery, None)
    if not card.ref:
        return put_off(delivery) if card.state is State.WAITING else _finish(delivery, None)
    assignees = _assignees_called_on(approval, reminder)
    mentions = Mentions()
    if is_channel(card.target):
        assignees = assigned_in(workspace, approval, card.target, assignees)
        if reminder.topic is Topic.REMINDER:
            sent = sum(row.about == reminder and row.ref is not None for row in beside.values())
            mentions = await mentions_for(core, approval, card.target, assignees, batch=1 + sent)  # the card had 0
        else:
            mentions = await mentions_for(core, approval, card.target, assignees)
            should_mention = any(map(workspace.mentions, assignees))
            if should_mention and not mentions and delivery.failures < _TRIES_TO_MENTION:
                raise RetryLater("nobody was found to mention")  # and no later message may come
    if not mentions and not await _is_awaited(core, approval, card, assignees):
        return _finish(delivery, None)
    notice = await _notice_about(core, reminder.topic, approval, card.ref.platform)
    return _finish(delivery, await sender.chat(card.ref.platform).reply(card.ref, replace(notice, mentions=mentions)))


def _assignees_called_on(approval: Approval, reminder: Reminder) -> Sequence[Assignee]:
    if reminder.step is not None:
        return [each for each in approval.policy.escalate[reminder.step].to if each in approval.assignees]
    if reminder.schedule:
        return approval.reach.standing_in_for([Assignee(reminder.schedule)])
    return approval.assignees


async def _is_awaited(core: Core, approval: Approval, card: Delivery, assignees: Sequence[Assignee]) -> bool:
    """True if anyone who reads this card has yet to vote."""
    workspace = core.workspace(approval.workspace)
    left_out = not_awaited(approval)
    if is_channel(card.target):
        for member in workspace.deciders(assignees):
            if not left_out.issuperset(await members_of(core, workspace, member)):
                return True
        return False
    # Each member of a large role has a DM, so this must not go through the role.
    reader = workspace.people.main_name(card.target)
    if reader in left_out:
        return False
    if workspace.has_decider(assignees, [reader]):
        return True
    if isinstance(card.about, LastResortCard) and reader in workspace.admins:
        return True
    for group in workspace.groups_to_look_up(assignees):
        if reader in await members_of(core, workspace, group):
            return True
    return False


async def _notice_about(core: Core, topic: Topic, approval: Approval, platform: str) -> Notice:
    return notice_about(topic, await views.view_for_message(core, approval, platform))


async def _word_of_edit(core: Core, approval: Approval, edit: dict[str, Any], platform: str) -> Notice:
    view = await views.view_for_message(core, approval, platform)
    return edit_notice(view, edit["by"], [ValueChange(*each) for each in edit["changes"]])


async def _word_of_comment(core: Core, approval: Approval, position: int, platform: str) -> Notice:
    return comment_notice(await views.view_for_message(core, approval, platform), approval.comments[position])


async def _deliveries_beside(core: Core, notice: Delivery, approval: Approval) -> dict[int, Delivery]:
    """Return the approval's deliveries to the same target, by id."""
    rows = await core.database.read(lambda db: outbox.of(db, approval.uid, notice.target))
    return {row.id: row for row in rows}


def _finish(notice: Delivery, ref: Ref | None) -> Finish:
    """Record the notice as sent to `ref`, or as not needed."""
    # The ref is kept so that a click which names the wrong message cannot turn a notice into a card.
    state = State.DONE if ref else State.SKIPPED
    return lambda tx: outbox.settle(tx.db, notice, state, ref=outbox.ref_text(ref), error=None)
