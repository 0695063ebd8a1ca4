"""What people do in Teams, as a botbuilder activity handler."""

import asyncio
import logging
from collections.abc import Awaitable
from functools import partial

from botbuilder.core import InvokeResponse, TurnContext
from botbuilder.core.teams import TeamsActivityHandler
from botbuilder.schema import Activity

from adapters.msteams import cards, dialogs
from adapters.msteams.api import Json, TeamsApi
from adapters.msteams.elements import LAYOUT
from adapters.msteams.messages import TeamsMessages, with_links
from adapters.msteams.people import TeamsPeople
from bot.chat import clicks, sightings
from bot.chat.clicks import Click
from bot.chat.users import ChatUser
from bot.core.context import Core
from bot.core.ports import Failure
from bot.domain.deliveries.delivery import Ref
from templates import pickers
from templates.dialog import Dialog
from templates.words import say

log = logging.getLogger(__name__)

_TEAM_GONE = ("teamDeleted", "teamHardDeleted")
# Sent for a private or shared channel, which takes apps, and has members, of its own.
_CHANNEL_MEMBERS_CHANGED = ("channelMemberAdded", "channelMemberRemoved")
_WORK_TIMEOUT = 4  # seconds; Teams may wait only 5 for our response


class TeamsClicks(TeamsActivityHandler):  # type: ignore[misc]
    def __init__(self, core: Core, api: TeamsApi, people: TeamsPeople) -> None:
        self._core = core
        self._api = api
        self._people = people
        self._messages = TeamsMessages(core, api)

    async def on_invoke_activity(self, turn_context: TurnContext) -> InvokeResponse:
        activity = turn_context.activity
        if activity.name == "adaptiveCard/action":
            return await self._on_refresh(activity)
        if activity.name not in ("task/fetch", "task/submit"):
            return InvokeResponse(status=501)
        return InvokeResponse(status=200, body=await self._on_button(activity))

    async def on_installation_update(self, turn_context: TurnContext) -> None:
        activity = turn_context.activity
        is_removal = str(activity.action).startswith("remove")  # `remove` or `remove-upgrade`
        await self._remember_team_or_sender(activity, installed=not is_removal)
        if activity.action == "add":
            settings = activity.channel_data.get("settings") or {}
            # A team's id is also the id of its General channel.
            channel = settings.get("selectedChannel") or activity.channel_data.get("team") or {}
            await _best_effort(self._messages.welcome(activity.conversation.id, channel.get("id")))

    async def on_conversation_update_activity(self, turn_context: TurnContext) -> None:
        activity = turn_context.activity
        event = activity.channel_data.get("eventType")
        channel = (activity.channel_data.get("channel") or {}).get("id")
        bot_added = any(member.id == self._api.bot_id for member in activity.members_added or ())
        bot_removed = any(member.id == self._api.bot_id for member in activity.members_removed or ())
        if event not in _CHANNEL_MEMBERS_CHANGED:
            await self._remember_team_or_sender(activity, installed=not bot_removed and event not in _TEAM_GONE)
        elif channel and bot_added:
            await self._people.remember_team(channel, installed=True)
            await _best_effort(self._messages.welcome(activity.conversation.id, channel))
        elif channel and bot_removed:
            await self._people.remember_team(channel, installed=False)

    async def on_message_activity(self, turn_context: TurnContext) -> None:
        activity = turn_context.activity
        await self._remember_team_or_sender(activity, installed=True)
        # A queue's paging button arrives as a message, with its command in `value`.
        text = activity.value.get("command") if isinstance(activity.value, dict) else activity.text
        as_html = next((each.content for each in activity.attachments or () if each.content_type == "text/html"), "")
        answering = self._messages.answer(
            self._chat_user(activity),
            activity.from_property.id,
            activity.conversation.id,
            with_links(str(text or ""), str(as_html)),
            private=_is_in_dm(activity),
        )
        await _best_effort(answering)

    async def _on_refresh(self, activity: Activity) -> InvokeResponse:
        """Record that someone has a card on screen, which is how a stray copy is found."""
        match activity.value:
            case {"action": {"verb": cards.VIEWED, "data": {"uid": str(uid)}}}:
                await sightings.viewed(self._core, uid, self._click(activity, _clicked_card(activity)))
        # Never answer with a card: it would be this viewer's alone, and we could not keep it up to date.
        nothing = {"statusCode": 200, "type": "application/vnd.microsoft.activity.message", "value": ""}
        return InvokeResponse(status=200, body=nothing)

    def _chat_user(self, activity: Activity) -> ChatUser:
        account = activity.from_property
        identify = partial(self._people.identify, activity.conversation.id, account.id)
        return ChatUser("msteams", account.aad_object_id or account.id, identify, activity.local_timezone)

    def _click(self, activity: Activity, card: Ref | None) -> Click:
        return Click(self._chat_user(activity), card, in_dm=_is_in_dm(activity))

    async def _on_button(self, activity: Activity) -> Json | None:
        """Return the dialog to show next, or None to close the one that is open."""
        try:
            submission, action = dialogs.read(activity.value["data"])
        except (ValueError, LookupError, TypeError) as error:
            log.warning("could not read a button's data from Teams: %s", type(error).__name__)
            return dialogs.words_dialog(say("unknown_card"))
        card = None if submission.listed else _clicked_card(activity)
        answer = await clicks.handle(self._core, self._click(activity, card), action, LAYOUT)
        if answer is None:
            return None
        zone = pickers.zone_named(submission.zone or activity.local_timezone)
        if isinstance(answer, Dialog):
            return dialogs.draw(answer, zone)
        return dialogs.draw_reply(answer, submission, action, zone)

    async def _remember_team_or_sender(self, activity: Activity, *, installed: bool) -> None:
        """Store the activity's team or sender for later DMs, since Teams names them only when they come to us."""
        if team := (activity.channel_data.get("team") or {}).get("id"):
            await self._people.remember_team(team, installed=installed)
        elif installed:
            await _best_effort(self._people.identify(activity.conversation.id, activity.from_property.id))


async def _best_effort(work: Awaitable[object]) -> None:
    """Await work that the response to Teams can do without. If it fails or is slow, log that and go on."""
    try:
        await asyncio.wait_for(work, _WORK_TIMEOUT)
    except (Failure, TimeoutError) as failure:
        log.warning("could not answer in Teams: %r", failure)


def _is_in_dm(activity: Activity) -> bool:
    return bool(activity.conversation.conversation_type == "personal")


def _clicked_card(activity: Activity) -> Ref | None:
    """Return the message that an invoke came from. A dialog's submission does not reliably name one."""
    if activity.name == "task/submit":
        return None
    # A card in a channel starts its thread, which names it. `replyToId` is all that a chat offers.
    conversation = activity.conversation.id
    message = conversation.partition(";messageid=")[2] or activity.reply_to_id
    return Ref("msteams", conversation, message) if message else None
