"""What people do in Teams, as a botbuilder activity handler."""

import asyncio
import logging
from collections.abc import Awaitable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any, Literal

from botbuilder.core import InvokeResponse, TurnContext
from botbuilder.core.teams import TeamsActivityHandler
from botbuilder.schema import Activity
from pydantic import Field, TypeAdapter, ValidationError

from adapters.msteams import cards, dialogs, queues
from adapters.msteams.connector import Connector, Json
from adapters.msteams.elements import LAYOUT
from adapters.msteams.messages import TeamsMessages
from adapters.msteams.people import TeamsPeople
from bot.chat import clicks, commands, sightings
from bot.chat.clicks import Click
from bot.chat.replies import Reply
from bot.chat.users import ChatUser
from bot.core.context import Core
from bot.core.ports import Failure
from bot.domain.deliveries.delivery import Ref
from templates.boxes import changed
from templates.details import Cursor
from templates.form import Answers, Form, with_answers, with_draft
from templates.queue import AskForm
from templates.words import say

log = logging.getLogger(__name__)

_TEAM_GONE = ("teamDeleted", "teamHardDeleted")


@dataclass(frozen=True)
class _Data:
    """A button's data and a dialog's inputs. All of it is the client's word."""

    button: Literal[
        "approve", "reject", "revoke", "withdraw", "details", "next", "first", "reveal", "back", "ask", "send"
    ]
    uid: str = ""
    start: Annotated[int, Field(ge=0, le=10_000_000)] = 0
    character: Annotated[int, Field(ge=0, le=10_000_000)] | None = None  # without it, `start` counted in other steps
    revealed: bool = False
    from_details: bool = False
    showed_all: bool = False
    draft: dialogs.Draft | None = None
    form: Form | None = None
    seen: Any = None
    card: Ref | None = None
    note: Any = None  # pydantic would refuse half a surrogate pair, and lose the note
    scope: str | None = None
    duration: str | None = None
    listed: bool = False
    ask: AskForm | None = None
    title: str | None = None
    reason: str | None = None
    assignee: str | None = None
    people: str | None = None
    timeout: str | None = None
    typed: dict[str, Any] = field(default_factory=dict)  # all that came, for the boxes among it


_DATA = TypeAdapter(_Data)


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
        try:
            data = _DATA.validate_python(activity.value["data"] | {"typed": activity.value["data"]})
        except (ValidationError, LookupError, TypeError):
            return InvokeResponse(status=200, body=dialogs.reply_dialog(say("unknown_card")))
        return InvokeResponse(status=200, body=await self._respond(activity, data))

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
                in_dm = activity.conversation.conversation_type == "personal"
                await sightings.viewed(
                    self._core, Click(self._chat_user(activity), uid, _clicked_card(activity), in_dm)
                )
        # Never a card: it would be this viewer's alone, and we could not keep it up to date.
        nothing = {"statusCode": 200, "type": "application/vnd.microsoft.activity.message", "value": ""}
        return InvokeResponse(status=200, body=nothing)

    def _chat_user(self, activity: Activity) -> ChatUser:
        account = activity.from_property
        identify = partial(self._people.identify, activity.conversation.id, account.id)
        return ChatUser("msteams", account.aad_object_id or account.id, identify)

    async def _respond(self, activity: Activity, data: _Data) -> Json | None:
        chat_user = self._chat_user(activity)
        if data.form:
            return await self._submit(Click(chat_user, data.form.uid, data.card), data.form, data)
        if data.button in ("ask", "send"):
            return await self._ask(chat_user, data)
        in_dm = activity.conversation.conversation_type == "personal"
        click = Click(chat_user, data.uid, None if data.listed else _clicked_card(activity), in_dm, data.showed_all)
        draft = data.draft and (replace(data.draft, note=_note(data)) if data.note else data.draft)
        if draft and not data.from_details:
            draft = replace(draft, typed=changed(_typed(data, draft.typed)))
        if data.button in ("details", "next", "first", "reveal"):
            start = Cursor() if data.character is None else Cursor(data.start, data.character)
            revealed = data.revealed or data.button == "reveal"
            found = await clicks.details(self._core, click, start, LAYOUT, revealed=revealed)
            if isinstance(found, Reply):
                return dialogs.reply_dialog(found.text)
            return dialogs.details_dialog(data.uid, found, start, draft)
        shown = await clicks.press(self._core, click, "approve" if data.button == "back" else data.button, LAYOUT)
        if isinstance(shown, Reply):
            return dialogs.reply_dialog(shown.text)
        return (
            dialogs.form_dialog(with_draft(shown, draft.note, draft.typed), draft.card)
            if draft
            else dialogs.form_dialog(shown, click.card)
        )

    async def _submit(self, click: Click, form: Form, data: _Data) -> Json | None:
        typed, ticked = _typed(data, (box.id for box in form.boxes)), data.seen in ("true", True)
        answers = Answers(
            form.verdict, form.shows, _note(data), data.scope, data.duration, ticked, typed, form.revision
        )
        reply = await clicks.submit(self._core, click, answers, LAYOUT)
        if reply and reply.field:
            as_it_came = replace(form, boxes=tuple(replace(box, text=typed[box.id]) for box in form.boxes))
            return dialogs.form_dialog(reply.form or with_answers(as_it_came, answers), click.card, reply.text)
        return dialogs.reply_dialog(reply.text) if reply else None

    async def _ask(self, chat_user: ChatUser, data: _Data) -> Json:
        typed = {name: getattr(data, name) for name in ("title", "reason", "assignee", "people", "timeout")}
        if data.ask:
            reply = await commands.submit_ask(self._core, chat_user, data.ask.nonce, typed)
            return queues.ask_dialog(data.ask, typed, reply.text) if reply.field else dialogs.reply_dialog(reply.text)
        form = await commands.run(self._core, chat_user, "ask")
        assert isinstance(form, AskForm | Reply)
        return queues.ask_dialog(form, typed) if isinstance(form, AskForm) else dialogs.reply_dialog(form.text)

    async def _remember_place(self, activity: Activity, *, installed: bool) -> None:
        """Teams names a team or a person's account only when they come to us, so keep them for later DMs."""
        if team := (activity.channel_data.get("team") or {}).get("id"):
            await self._people.remember_team(team, installed=installed)
        elif installed:
            await _briefly(self._people.identify(activity.conversation.id, activity.from_property.id))


def _note(data: _Data) -> str:
    return data.note if isinstance(data.note, str) else ""


def _typed(data: _Data, boxes: Iterable[str]) -> dict[str, str]:
    """An empty input is left out, and a client may send a number as one."""
    return {name: "" if data.typed.get(name) is None else str(data.typed[name]) for name in boxes}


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
