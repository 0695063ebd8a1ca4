"""What a person can type to the bot, the same on every platform. Every answer is for them alone."""

from bot.chat import asking
from bot.chat.replies import in_time
from bot.chat.users import ChatUser
from bot.core import views
from bot.core.context import Core
from bot.domain.approvals.approval import Approval
from bot.domain.deliveries.delivery import Ref
from bot.domain.rights.audience import Section
from bot.schemas.paging import offset_of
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


async def run(core: Core, chat_user: ChatUser, text: str) -> Answer:
    """Answer a typed command."""
    word, rest, *_ = [*text.split(maxsplit=1), "", ""]
    word = word.lower()
    rest = rest.strip().strip("`* ")  # an id is often pasted with its formatting
    if word == "ask":
        return await asking.open_ask_form(core, chat_user)
    names_an_approval = word in ("show", "cancel") and rest
    if word not in _SECTIONS and word not in _SIGN_IN and not names_an_approval:
        prefix = "/approvals " if chat_user.platform == "slack" else ""
        return Reply(say("help", prefix, word not in _GREETINGS))

    async def respond() -> Answer:
        actor = await chat_user.known_actor(core)
        if word in _SECTIONS:
            reader = await queues.reader(core, actor)
            wanted = (_SECTIONS[word], offset_of(rest, _PAGE_SIZE), _PAGE_SIZE)
            (page,) = await reader.pages([wanted], within=_LIST_WITHIN)
            return page
        if word in _SIGN_IN:
            return SignIn(await signin.new_link(core, actor))
        approval, actor = await queues.find(core, actor, rest, own=word == "cancel")
        if word == "show":
            return await views.view_of(core, approval, chat_user.platform)
        return await dialogs.withdraw(core, actor, approval)

    return await in_time(core, respond, chat_user)


async def open_home(core: Core, chat_user: ChatUser, page: str) -> Reply | None:
    """Have the worker draw the person's Home tab. Returns the words to show there instead, if that is refused."""

    async def respond() -> None:
        await queues.open_home(core, await chat_user.known_actor(core), chat_user.account, page)

    return await in_time(core, respond, chat_user)


async def keep_up_to_date(core: Core, chat_user: ChatUser, approval: Approval, card: Ref) -> None:
    """Keep the answer to `show` up to date like any card, on a platform where it is a message that can be edited."""
    await adopt.adopt_card(core, approval.uid, card, chat_user.person or "", requested=True)
