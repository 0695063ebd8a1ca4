"""Answering one person in time, whatever goes wrong."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

from bot.chat.users import ChatUser
from bot.core.context import Core
from bot.core.threads import FOR_CLICKS, reserved_threads
from bot.domain.common.errors import BadRequest, SaysoError, Unavailable
from bot.usecases.dialogs import explain
from templates.dialog import Reply
from templates.words import say

T = TypeVar("T")
log = logging.getLogger(__name__)

# Slack gives 3 s from when it sent the click, and the modal must still be opened within them.
_ANSWER_WITHIN = 2.4


async def in_time(core: Core, respond: Callable[[], Awaitable[T]], chat_user: ChatUser) -> T | Reply:
    """Return what `respond` gives, or in its place words that say what went wrong.

    Whatever might work on a second try keeps an open form open, with what was typed.
    """
    reserved_threads.set(FOR_CLICKS)
    try:
        async with asyncio.timeout(_ANSWER_WITHIN):
            return await respond()
    except Unavailable as outage:
        return Reply(say("not_recorded", str(outage)), keeps_form_open=True)
    except SaysoError as refusal:
        words = explain(core, refusal, chat_user.person, chat_user.platform)
        if isinstance(refusal, BadRequest):
            return Reply(words, keeps_form_open=True, control=refusal.field)
        return Reply(words)
    except TimeoutError:
        return Reply(say("not_confirmed"), keeps_form_open=True)
    except Exception:
        log.exception("could not answer %s:%s", chat_user.platform, chat_user.account)
        return Reply(say("not_confirmed"), keeps_form_open=True)
