"""Who is behind a chat account."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from bot.core.ports import Failure
from bot.domain.access import Actor
from bot.domain.errors import Forbidden, Unavailable
from templates.words import say

log = logging.getLogger(__name__)

_IDENTIFY_WITHIN = 1.8  # of the 3 s that Slack gives a click


@dataclass
class ChatUser:
    """A chat account, not yet known to be anybody."""

    platform: str
    account: str
    identify: Callable[[], Awaitable[str | None]]  # its e-mail, if it is one of our people
    person: str | None = None

    async def actor(self) -> Actor:
        try:
            async with asyncio.timeout(_IDENTIFY_WITHIN):
                self.person = await self.identify()
        except (Failure, TimeoutError) as failure:
            log.warning("could not identify %s:%s: %r", self.platform, self.account, failure)
            raise Unavailable(say("not_identified")) from None
        return Actor(self.platform, self.person, account=f"{self.platform}:{self.account}")

    async def known_actor(self) -> Actor:
        actor = await self.actor()
        if not actor.person:
            raise Forbidden(say("nobody"))
        return actor
