"""The Slack adapter's parts, put together."""

import aiohttp

from adapters.slack.api import SlackApi
from adapters.slack.chat import SlackChat
from adapters.slack.clicks import SlackClicks
from adapters.slack.inbound import SlackInbound
from adapters.slack.people import SlackPeople
from adapters.slack.socket_mode import SocketMode
from bot.config.chat import SlackSettings
from bot.core.clocks import Clock
from bot.core.context import Core
from bot.core.ports import Failure, GiveUp
from bot.core.rates import Pace


class Slack:
    def __init__(self, session: aiohttp.ClientSession, settings: SlackSettings, now: Clock) -> None:
        self.settings = settings
        pace = Pace(now, is_on=settings.pace)
        self.api = SlackApi(session, settings.bot_token, settings.api_url, pace)
        self.people = SlackPeople(self.api, now)
        self.chat = SlackChat(self.api)
        self.inbound = SlackInbound(self.api, settings.signing_secret)
        token = settings.app_token
        self.socket_mode = (
            SocketMode(SlackApi(session, token, settings.api_url, pace), self.inbound.bolt) if token else None
        )

    @property
    def token_trouble(self) -> Failure | None:
        """Slack takes such a token, for now."""
        if not any((token or "").startswith("xoxe") for token in (self.settings.bot_token, self.settings.app_token)):
            return None
        fix = "make the app again from `sayso manifest slack`, which leaves token rotation off"
        return GiveUp("a rotating token (xoxe.) expires within 12 hours, and Sayso does not refresh it").with_fix(fix)

    @property
    def takes_clicks(self) -> bool:
        if not (sockets := self.socket_mode) or sockets.connected:
            return True
        return sockets.is_switched_off and bool(self.settings.signing_secret)

    def listen(self, core: Core) -> SlackClicks:
        return SlackClicks(core, self.api, self.people, self.inbound.bolt)
