"""Answering one person in time, whatever goes wrong."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TypeVar

from bot.chat.users import ChatUser
from bot.domain.errors import AlreadyResolved, BadRequest, SaysoError, Unavailable
from templates.words import say

T = TypeVar("T")
log = logging.getLogger(__name__)

# Slack gives 3 s from when it sent the click, and the modal must still be opened within them.
_ANSWER_WITHIN = 2.4


@dataclass(frozen=True)
class Reply:
    """Words for the clicker alone. With `field`, the form stays open and shows them there."""

    text: str
    field: str | None = None


async def in_time(respond: Callable[[], Awaitable[T]], chat_user: ChatUser) -> T | Reply:
    """Always answers, in time. Whatever might work on a second try leaves the form open, with what was typed."""
    try:
        async with asyncio.timeout(_ANSWER_WITHIN):
            return await respond()
    except AlreadyResolved as late:
        return Reply(say("too_late", late.approval, chat_user.person))
    except BadRequest as wrong:
        return Reply(say("sentence", wrong.reason), wrong.field)
    except Unavailable as outage:
        return Reply(say("not_recorded", str(outage)), "note")
    except SaysoError as refusal:
        return Reply(str(refusal))
    except TimeoutError:
        return Reply(say("not_confirmed"), "note")
    except Exception:
        log.exception("could not answer %s:%s", chat_user.platform, chat_user.account)
        return Reply(say("not_confirmed"), "note")
