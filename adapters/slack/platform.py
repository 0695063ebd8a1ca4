"""The Slack adapter's parts, put together."""

from collections.abc import Mapping

import aiohttp

from adapters.slack.api import SlackApi
from adapters.slack.chat import SlackChat
from adapters.slack.clicks import SlackClicks
from adapters.slack.people import SlackPeople
from adapters.slack.socket_mode import SocketMode
from bot.config.chat import SlackSettings
from bot.core import Core
from bot.ports import Clock


class Slack:
    def __init__(
        self, session: aiohttp.ClientSession, settings: SlackSettings, pinned: Mapping[str, str], now: Clock
    ) -> None:
        self._settings = settings
        self.api = SlackApi(session, settings.bot_token, settings.api_url)
        self.people = SlackPeople(self.api, pinned, now)
        self.chat = SlackChat(self.api, self.people)

    def clicks(self, core: Core) -> SlackClicks:
        return SlackClicks(core, self.api, self.people, self._settings.signing_secret)

    def socket_mode(self, clicks: SlackClicks) -> SocketMode | None:
        token = self._settings.app_token
        return SocketMode(SlackApi(self.api.session, token, self._settings.api_url), clicks.bolt) if token else None
