"""Who is behind a chat account."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from bot.core.context import Core
from bot.core.ports import Failure
from bot.domain.common.errors import Forbidden, Unavailable
from bot.domain.people.actor import Actor
from bot.domain.people.person import Account
from templates.words import say

log = logging.getLogger(__name__)

_IDENTIFY_WITHIN = 1.8  # seconds, of the 3 that Slack gives a click


@dataclass
class ChatUser:
    """A chat account, not yet known to be anybody."""

    platform: str
    account: str
    identify: Callable[[], Awaitable[Account | None]]  # None unless it is an active account of ours
    timezone: str | None = None  # Teams says it with each activity
    person: str | None = None  # set once `actor` has found out

    @property
    def command_prefix(self) -> str:
        """What the person types before a command."""
        return "/approvals " if self.platform == "slack" else ""

    async def actor(self, core: Core) -> Actor:
        """Return whoever is behind the account, who may be none of our people, and record them in `person`.

        Raises `Unavailable` if the platform does not say in time.
        """
        try:
            async with asyncio.timeout(_IDENTIFY_WITHIN):
                found = await self.identify()
        except (Failure, TimeoutError) as failure:
            log.warning("could not identify %s:%s: %r", self.platform, self.account, failure)
            raise Unavailable(say("not_identified")) from None
        actor = Actor(self.platform, account=f"{self.platform}:{self.account}", chat_account=found)
        actor = core.identities.as_configured(actor)
        self.person = actor.person
        return actor

    async def known_actor(self, core: Core) -> Actor:
        """Return the person behind the account. Raises `Forbidden` if it belongs to none of our people."""
        actor = await self.actor(core)
        if not actor.person:
            raise Forbidden(say("nobody"))
        return actor
