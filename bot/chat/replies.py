"""Answering one person in time, whatever goes wrong."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TypeVar

from bot.chat.users import ChatUser
from bot.core.context import Core
from bot.core.views import read_view, view_of
from bot.domain.approvals.approval import Approval
from bot.domain.common.errors import AlreadyResolved, BadRequest, SaysoError, Unavailable
from templates.form import Form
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
    form: Form | None = None  # drawn again with what was typed, for a platform that cannot mark a field
    is_new_form: bool = False  # it must replace the one that is open


async def cancelled(core: Core, approval: Approval) -> Reply:
    return Reply(say("cancelled", (await read_view(core, approval)).title))


async def in_time(core: Core, respond: Callable[[], Awaitable[T]], chat_user: ChatUser) -> T | Reply:
    """Always answers, in time. Whatever might work on a second try leaves the form open, with what was typed."""
    try:
        async with asyncio.timeout(_ANSWER_WITHIN):
            return await respond()
    except AlreadyResolved as late:
        return Reply(
            say("too_late", late.approval, chat_user.person, view_of(core, late.approval, chat_user.platform).who)
        )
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
