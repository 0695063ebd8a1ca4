"""What a person can type to the bot, the same on every platform. Every answer is for them alone."""

from bot.chat import absences, asking
from bot.chat.reading import read_command
from bot.chat.replies import in_time
from bot.chat.users import ChatUser
from bot.core import views
from bot.core.context import Core
from bot.domain.approvals.approval import Approval
from bot.domain.common.errors import NotFound
from bot.domain.deliveries.delivery import Ref
from bot.domain.people.actor import Actor
from bot.domain.rights.audience import Section
from bot.usecases import adopt, dialogs, queues, signin
from templates.dialog import Dialog, Reply
from templates.queue import QueuePage, SignIn
from templates.view import ApprovalView
from templates.words import say

Answer = Reply | QueuePage | ApprovalView | Dialog | SignIn

_PAGE_SIZE = 5
_LIST_WITHIN = 1.0  # seconds, of the 3 that Slack gives a command
_SIGN_IN = ("web", "login", "signin")
_GREETINGS = ("help", "hi", "hello")
_SECTIONS = {"": Section.WAITING, "list": Section.WAITING} | {section.value: section for section in Section}
_NEED_AN_ID = ("show", "cancel")
_VERBS = {*_SECTIONS, *_SIGN_IN, *_GREETINGS, *_NEED_AN_ID, "ask", "away", "back"}


async def run(core: Core, chat_user: ChatUser, text: str) -> Answer:
    """Answer a typed command."""
    command = read_command(text, _VERBS)
    prefix = chat_user.command_prefix
    if not command or (command.verb in _NEED_AN_ID and not command.argument):
        return Reply(say("help", prefix, True))
    if command.verb in _GREETINGS:
        return Reply(say("help", prefix, False))
    if command.verb == "ask":
        return await asking.open_ask_form(core, chat_user)
    if command.verb == "away":
        return await absences.open_away_form(core, chat_user)
    if command.verb == "back":
        if command.argument or not command.is_all:  # as in "back on Monday"
            return Reply(say("back_unclear", prefix))
        return await absences.come_back(core, chat_user)

    async def respond() -> Answer:
        actor = await chat_user.known_actor(core)
        if command.verb in _SECTIONS:
            return await _list(core, actor, command.verb, command.argument.rstrip("."))
        if command.verb in _SIGN_IN:
            return SignIn(await signin.new_link(core, actor))
        try:
            approval, actor = await queues.find(core, actor, *command.spellings, own=command.verb == "cancel")
        except NotFound:
            if command.verb == "show" and command.argument.lower() in _SECTIONS:  # as in "show mine"
                return await _list(core, actor, command.argument.lower(), "")
            raise
        if command.verb == "show":
            return queues.personal_view(core, await views.view_of(core, approval, chat_user.platform), actor)
        if not command.is_all:  # cancelling cannot be undone, so it is never guessed at
            return Reply(say("cancel_unclear", prefix, command.argument))
        return await dialogs.withdraw(core, actor, approval)

    return await in_time(core, respond, chat_user)


async def _list(core: Core, actor: Actor, section: str, page_name: str) -> QueuePage:
    reader = await queues.reader(core, actor)
    (page,) = await reader.pages([(_SECTIONS[section], page_name, _PAGE_SIZE)], within=_LIST_WITHIN)
    return page


async def open_home(core: Core, chat_user: ChatUser, page: str) -> Reply | None:
    """Have the worker draw the person's Home tab. Returns the words to show there instead, if that is refused."""

    async def respond() -> None:
        await queues.open_home(core, await chat_user.known_actor(core), chat_user.account, page)

    return await in_time(core, respond, chat_user)


async def keep_up_to_date(core: Core, chat_user: ChatUser, approval: Approval, card: Ref) -> None:
    """Keep the answer to `show` up to date like any card, on a platform where it is a message that can be edited."""
    await adopt.adopt_card(core, approval.uid, card, chat_user.person or "", requested=True)
