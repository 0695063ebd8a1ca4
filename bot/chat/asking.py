"""Asking by hand, in chat."""

from bot.chat.replies import in_time
from bot.chat.users import ChatUser
from bot.core.context import Core
from bot.domain.approvals.approval import Approval
from bot.usecases import by_hand
from templates.dialog import Dialog, Draft, Reply


async def open_ask_form(core: Core, chat_user: ChatUser) -> Dialog | Reply:
    async def respond() -> Dialog:
        return await by_hand.first_form(core, await chat_user.known_actor(core))

    return await in_time(core, respond, chat_user)


async def press(core: Core, chat_user: ChatUser, draft: Draft, button: str) -> Dialog | Reply:
    """Answer a button of a form for asking."""

    async def respond() -> Dialog | Reply:
        answer = await by_hand.act(core, await chat_user.known_actor(core), draft, button)
        if isinstance(answer, Approval):
            return Reply(await by_hand.confirmation(core, answer, chat_user.platform))
        return answer

    return await in_time(core, respond, chat_user)
