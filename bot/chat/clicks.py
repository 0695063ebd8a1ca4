"""A click or a submitted form, on any platform: who acted, on which approval, and through which card."""

from dataclasses import dataclass, replace

from bot.chat import absences, asking
from bot.chat.replies import in_time
from bot.chat.users import ChatUser
from bot.core.context import Core
from bot.domain.approvals.approval import Approval
from bot.domain.common.errors import NotFound
from bot.domain.deliveries.delivery import Delivery, Ref, State
from bot.domain.deliveries.purposes import Kind
from bot.domain.people.actor import Actor
from bot.domain.people.members import is_channel
from bot.domain.rights import access, reviewers
from bot.usecases import adopt, dialogs, rights
from templates.budget import Layout
from templates.dialog import SUBMIT, Action, Dialog, Reply
from templates.words import say


@dataclass(frozen=True)
class Click:
    chat_user: ChatUser
    card: Ref | None = None  # the message that the button is on; None in a queue or a dialog
    in_dm: bool = False


async def handle(core: Core, click: Click, action: Action, layout: Layout) -> Dialog | Reply | None:
    """Return what to show the person who clicked. None means that their vote is on disk, and its form may close."""
    draft = action.draft
    if action.name == "ask":
        return await asking.open_ask_form(core, click.chat_user)
    if draft and draft.kind == "ask":
        return await asking.press(core, click.chat_user, draft, action.name)
    if action.name == "away":
        return await absences.open_away_form(core, click.chat_user)
    if draft and draft.kind == "away":
        return await absences.submit(core, click.chat_user, draft)

    async def respond() -> Dialog | Reply | None:
        if action.name == SUBMIT and draft:
            # A form's word for which card it came from may put that card first, but is not enough to adopt one.
            approval, actor = await _identify(core, replace(click, card=draft.card), action.subject, may_adopt=False)
        else:
            approval, actor = await _identify(core, click, action.subject, may_adopt=True)
        return await dialogs.act(core, actor, approval, action, click.card, layout)

    return await in_time(core, respond, click.chat_user)


async def _identify(core: Core, click: Click, uid: str, *, may_adopt: bool) -> tuple[Approval, Actor]:
    """Return the approval and the actor. With `may_adopt`, a clicked card that is behind or unknown is put right."""
    ref = click.card
    is_being_recorded = ref in core.recent_posts
    approval, message = await adopt.find_clicked(core, uid, ref)
    if approval is None:
        raise NotFound(say("unknown_card"))
    workspace = core.workspace(approval.workspace)
    card = None
    if message and message.kind is Kind.CARD and message.approval_uid == approval.uid:
        card = message
    if may_adopt and ref and card and _is_behind(card, approval):
        await adopt.adopt_card(core, approval.uid, ref, card.target)  # so that it is redrawn first
    actor = await rights.look_up_for(core, await click.chat_user.actor(core), approval)
    is_unknown_card = not message and not is_being_recorded
    if may_adopt and ref and is_unknown_card and access.may_see(workspace, approval, actor):
        dm_of = (await core.identities.with_all_names(actor)).names if click.in_dm else ()
        await adopt.adopt_if_sent_there(core, approval.uid, ref, dm_of, only_in_doubt=False)
    # A card in a channel is read by all who are there. A DM is not kept up to date for someone who has left the
    # configuration, so it gives no right, except to someone who got it while on call.
    if card and is_channel(card.target):
        actor = replace(actor, sees_card=True)
    elif card and card.target in actor.names and reviewers.keeps_card_after_shift(workspace, card):
        actor = replace(actor, was_on_call=True)
    return approval, actor


def _is_behind(card: Delivery, approval: Approval) -> bool:
    return card.state is not State.DONE and card.shown < approval.version
