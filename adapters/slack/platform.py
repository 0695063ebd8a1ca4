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
        self.api = SlackApi(session, settings.bot_token, settings.api_url, pace, now)
        self.people = SlackPeople(self.api, now)
        self.chat = SlackChat(self.api)
        self.inbound = SlackInbound(self.api, settings.signing_secret)
        self.socket_mode: SocketMode | None = None
        if settings.app_token:
            app_api = SlackApi(session, settings.app_token, settings.api_url, pace, now)
            self.socket_mode = SocketMode(app_api, self.inbound.bolt)

    @property
    def rotating_token_failure(self) -> Failure | None:
        """The failure to report if a token is a rotating one. No call shows this until the token has expired."""
        tokens = (self.settings.bot_token, self.settings.app_token or "")
        if not any(token.startswith("xoxe") for token in tokens):
            return None
        fix = "make the app again from `sayso manifest slack`, which leaves token rotation off"
        return GiveUp("a rotating token (xoxe.) expires within 12 hours, and Sayso does not refresh it").with_fix(fix)

    @property
    def takes_clicks(self) -> bool:
        """True if clicks can reach us. Slack sends them over HTTP only while Socket Mode is switched off."""
        if not self.socket_mode or self.socket_mode.connected:
            return True
        return self.socket_mode.is_switched_off and bool(self.settings.signing_secret)

    def listen(self, core: Core) -> SlackClicks:
        """Register the listeners for clicks, commands and events."""
        return SlackClicks(core, self.api, self.people, self.inbound.bolt)
