"""The Teams adapter's parts, put together."""

import aiohttp

from adapters.msteams.api import TeamsApi
from adapters.msteams.chat import TeamsChat
from adapters.msteams.clicks import TeamsClicks
from adapters.msteams.inbound import TeamsInbound
from adapters.msteams.people import TeamsPeople
from adapters.msteams.tokens import TokenChecker
from bot.config.chat import TeamsSettings
from bot.core.clocks import Clock
from bot.core.context import Core
from bot.core.ports import Memory
from bot.core.rates import Pace


class Teams:
    def __init__(self, session: aiohttp.ClientSession, settings: TeamsSettings, memory: Memory, now: Clock) -> None:
        self.api = TeamsApi(session, settings, memory, Pace(now, is_on=settings.pace))
        self.tokens = TokenChecker(session, settings.app_id, settings.openid_url)
        self.people = TeamsPeople(self.api, memory, now)
        self.chat = TeamsChat(self.api, self.people, find_strays=settings.find_strays)

    def listen(self, core: Core) -> TeamsInbound:
        """Return the receiver for Teams' HTTP requests."""
        return TeamsInbound(self.api, self.tokens, TeamsClicks(core, self.api, self.people))
