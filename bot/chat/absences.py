"""Saying in chat that one is away, or back."""

from bot.chat.replies import in_time
from bot.chat.users import ChatUser
from bot.core.context import Core
from bot.usecases import away, people_dialogs
from templates.dialog import Dialog, Draft, Reply
from templates.words import say


async def open_away_form(core: Core, chat_user: ChatUser) -> Dialog | Reply:
    async def respond() -> Dialog:
        return await people_dialogs.away_form(core, await chat_user.known_actor(core), chat_user.timezone)

    return await in_time(core, respond, chat_user)


async def submit(core: Core, chat_user: ChatUser, draft: Draft) -> Reply:
    async def respond() -> Reply:
        words = await people_dialogs.submit_away(core, await chat_user.known_actor(core), draft)
        return Reply(f"{words}\n{say('how_to_come_back', chat_user.command_prefix)}")

    return await in_time(core, respond, chat_user)


async def come_back(core: Core, chat_user: ChatUser) -> Reply:
    async def respond() -> Reply:
        actor = await chat_user.known_actor(core)
        return Reply(say("came_back", await away.come_back(core, actor, await away.own(core, actor))))

    return await in_time(core, respond, chat_user)
