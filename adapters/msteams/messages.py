"""Messages typed to the bot in Teams, and its welcome."""

import html
import re

from adapters.msteams import queues
from adapters.msteams.api import Json, TeamsApi
from adapters.msteams.cards import card_activity
from bot.chat import commands
from bot.chat.users import ChatUser
from bot.core.context import Core
from bot.core.ports import GiveUp
from bot.domain.deliveries.delivery import Ref
from templates.dialog import Dialog
from templates.queue import QueuePage, SignIn
from templates.view import ApprovalView
from templates.words import say

# Mentions, such as of the bot itself, and the message that a reply quotes.
_NOT_TYPED = re.compile(r"<(at|blockquote)(?:\s[^<>]*)?>.*?(?:</\1>|\Z)", re.DOTALL | re.IGNORECASE)
_LINK = re.compile(r"""<a\s[^<>]{0,500}?href=["']([^"'<>]*)["'][^<>]*>(.{0,500}?)</a>""", re.IGNORECASE)
_STRUCK_OUT = re.compile(r"</?(?:s|strike|del)>", re.IGNORECASE)
_LINE_BREAK = re.compile(r"</?(?:br|p|div|li|pre)(?:\s[^<>]*)?/?>", re.IGNORECASE)
# Only known tags are dropped, since people also put an id between angle brackets.
_TAG = re.compile(
    r"</?(?:a|b|i|u|s|em|strong|strike|span|font|code|codeblock|ul|ol|h\d|img|emoji|quoted|attachment)(?:\s[^<>]*)?/?>",
    re.IGNORECASE,
)


class TeamsMessages:
    def __init__(self, core: Core, api: TeamsApi) -> None:
        self._core = core
        self._api = api

    async def answer(self, chat_user: ChatUser, address: str, conversation: str, text: str, *, private: bool) -> None:
        """Run a typed command, and answer in the 1:1 chat of the person at `address`.

        Teams has no reply that only one reader sees, so the answer to a command typed in a channel goes to that chat.
        """
        answer = await commands.run(self._core, chat_user, _as_typed(text))
        try:
            if private:
                chat = conversation
            else:
                opened = await self._api.open(members=[{"id": address}])
                chat = opened["id"]
            sent = await self._send(chat, _draw(answer))
        except GiveUp:
            await self._send(conversation, queues.words_activity(say("install_me")))
            return
        if isinstance(answer, ApprovalView) and sent.get("id"):
            await commands.keep_up_to_date(self._core, chat_user, answer.approval, Ref("msteams", chat, sent["id"]))
        if not private:
            await self._send(conversation, queues.words_activity(say("answered_privately")))

    async def welcome(self, conversation: str, channel: str | None) -> None:
        """Greet the channel, or else the person, that has just installed the app."""
        words = say("welcome_channel", channel) if channel else say("help", "", False)
        await self._send(channel or conversation, queues.words_activity(words))

    async def _send(self, conversation: str, activity: Json) -> Json:
        return await self._api.call("POST", conversation, "activities", body=activity)


def with_links(text: str, as_html: str) -> str:
    """Return a message's text with its links. Where Teams shows a page's title, the text lacks the address."""
    for link in _LINK.finditer(as_html[:20_000]):
        if link[2] and link[1] not in text:
            text = text.replace(link[2], link[0], 1)
    return text


def _as_typed(text: str) -> str:
    """Return a message's text without what Teams adds to it, and with each link as `[label](url)`."""
    mentions = sum(found[1].lower() == "at" for found in _NOT_TYPED.finditer(text))
    text = _LINK.sub(r"[\2](\1)", _STRUCK_OUT.sub("~", _NOT_TYPED.sub(" ", text)))
    if mentions > 1:  # one is the bot's. The words may be meant for the other person, so they are not all of it
        text += "\nand someone else"
    return html.unescape(_TAG.sub("", _LINE_BREAK.sub("\n", text)))


def _draw(answer: commands.Answer) -> Json:
    match answer:
        case QueuePage():
            return queues.queue_activity(answer)
        case ApprovalView():
            return card_activity(answer)
        case Dialog():
            return queues.opener_activity(answer.name)
        case SignIn():
            return queues.sign_in_activity(answer)
    return queues.words_activity(answer.text)
