"""What people do in Teams, as a botbuilder activity handler."""

import asyncio
import logging
from collections.abc import Awaitable
from functools import partial

from botbuilder.core import InvokeResponse, TurnContext
from botbuilder.core.teams import TeamsActivityHandler
from botbuilder.schema import Activity

from adapters.msteams import cards, dialogs
from adapters.msteams.connector import Connector, Json
from adapters.msteams.elements import LAYOUT
from adapters.msteams.messages import TeamsMessages
from adapters.msteams.people import TeamsPeople
from bot.chat import clicks, sightings
from bot.chat.clicks import Click
from bot.chat.users import ChatUser
from bot.core.context import Core
from bot.core.ports import Failure
from bot.domain.deliveries.delivery import Ref
from templates.dialog import Dialog
from templates.words import say

log = logging.getLogger(__name__)

_TEAM_GONE = ("teamDeleted", "teamHardDeleted")


class TeamsClicks(TeamsActivityHandler):  # type: ignore[misc]
    def __init__(self, core: Core, connector: Connector, people: TeamsPeople) -> None:
        self._core = core
        self._connector = connector
        self._people = people
        self._messages = TeamsMessages(core, connector)

    async def on_invoke_activity(self, turn_context: TurnContext) -> InvokeResponse:
        activity = turn_context.activity
        if activity.name == "adaptiveCard/action":
            return await self._on_refresh(activity)
        if activity.name not in ("task/fetch", "task/submit"):
            return InvokeResponse(status=501)
        return InvokeResponse(status=200, body=await self._on_button(activity))

    async def on_installation_update(self, turn_context: TurnContext) -> None:
        activity = turn_context.activity
        await self._remember_place(activity, installed=not str(activity.action).startswith("remove"))
        if activity.action == "add":
            places = activity.channel_data
            channel = (places.get("settings") or {}).get("selectedChannel") or places.get("team") or {}
            await _briefly(self._messages.welcome(activity.conversation.id, channel.get("id")))

    async def on_conversation_update_activity(self, turn_context: TurnContext) -> None:
        activity, us = turn_context.activity, f"28:{self._connector.app_id}"
        event, channel = activity.channel_data.get("eventType"), (activity.channel_data.get("channel") or {}).get("id")
        added, removed = (
            any(m.id == us for m in each or ()) for each in (activity.members_added, activity.members_removed)
        )
        if event not in ("channelMemberAdded", "channelMemberRemoved"):
            await self._remember_place(activity, installed=not removed and event not in _TEAM_GONE)
        elif channel and (added or removed):  # a private or shared channel takes apps, and has members, of its own
            await self._people.remember_team(channel, installed=added)
            if added:
                await _briefly(self._messages.welcome(activity.conversation.id, channel))

    async def on_message_activity(self, turn_context: TurnContext) -> None:
        activity = turn_context.activity
        await self._remember_place(activity, installed=True)
        text = activity.value.get("command") if isinstance(activity.value, dict) else activity.text
        where = (activity.from_property.id, activity.conversation.id)
        private = activity.conversation.conversation_type == "personal"
        await _briefly(self._messages.answer(self._chat_user(activity), *where, str(text or ""), private=private))

    async def _on_refresh(self, activity: Activity) -> InvokeResponse:
        match activity.value:
            case {"action": {"verb": cards.VIEWED, "data": {"uid": str(uid)}}}:
                await sightings.viewed(self._core, uid, self._click(activity, _clicked_card(activity)))
        # Never a card: it would be this viewer's alone, and we could not keep it up to date.
        nothing = {"statusCode": 200, "type": "application/vnd.microsoft.activity.message", "value": ""}
        return InvokeResponse(status=200, body=nothing)

    def _chat_user(self, activity: Activity) -> ChatUser:
        account = activity.from_property
        identify = partial(self._people.identify, activity.conversation.id, account.id)
        return ChatUser("msteams", account.aad_object_id or account.id, identify)

    def _click(self, activity: Activity, card: Ref | None) -> Click:
        return Click(self._chat_user(activity), card, in_dm=activity.conversation.conversation_type == "personal")

    async def _on_button(self, activity: Activity) -> Json | None:
        """Return the dialog to show next, or None to close the one that is open."""
        try:
            submission, action = dialogs.read(activity.value["data"])
        except (ValueError, LookupError, TypeError):
            return dialogs.words_dialog(say("unknown_card"))
        card = None if submission.listed else _clicked_card(activity)
        answer = await clicks.handle(self._core, self._click(activity, card), action, LAYOUT)
        if answer is None:
            return None
        if isinstance(answer, Dialog):
            return dialogs.draw(answer)
        return dialogs.draw_reply(answer, submission, action)

    async def _remember_place(self, activity: Activity, *, installed: bool) -> None:
        """Teams names a team or a person's account only when they come to us, so keep them for later DMs."""
        if team := (activity.channel_data.get("team") or {}).get("id"):
            await self._people.remember_team(team, installed=installed)
        elif installed:
            await _briefly(self._people.identify(activity.conversation.id, activity.from_property.id))


async def _briefly(work: Awaitable[object]) -> None:
    try:
        await asyncio.wait_for(work, 4)
    except (Failure, TimeoutError) as failure:
        log.warning("could not answer in Teams: %r", failure)


def _clicked_card(activity: Activity) -> Ref | None:
    if activity.name == "task/submit":
        return None
    # A card in a channel starts its thread, which names it. `replyToId` is all that a chat offers.
    conversation = activity.conversation.id
    message = conversation.partition(";messageid=")[2] or activity.reply_to_id
    return Ref("msteams", conversation, message) if message else None
