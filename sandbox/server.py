"""Puts the parts on one loopback server."""

import ssl
from collections.abc import Callable
from typing import get_args

import aiohttp
from aiohttp import web

from sandbox.msteams.connector import Connector
from sandbox.msteams.tenant import MsTeams
from sandbox.page import Page
from sandbox.runtime import Runtime
from sandbox.slack.api import WebApi
from sandbox.slack.workspace import Slack
from sandbox.world import Json, Kind, Person, T, World


class Sandbox:
    def __init__(self, rate_limits: bool = False) -> None:
        self._world = world = World(rate_limits)
        self.slack, self.msteams, self.runtime = Slack(world), MsTeams(world), Runtime(world)
        page = Page(world, {"slack": self.slack, "msteams": self.msteams}, self.runtime)
        app = web.Application(client_max_size=16 * 2**20)  # so that the platforms' own limits speak first
        for part in (WebApi(self.slack), Connector(self.msteams), self.runtime, page):
            app.add_routes(part.routes())
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)

    @property
    def url(self) -> str:
        return self._world.url

    @property
    def hint(self) -> str:
        """A command that the page offers to copy."""
        return self._world.hint

    @hint.setter
    def hint(self, command: str) -> None:
        self._world.hint = command
        self._world.changed()

    @property
    def links(self) -> dict[str, str]:
        """Label to URL, for the page's header. `{person}` stands for the e-mail of whoever is picked."""
        return self._world.links

    @links.setter
    def links(self, links: dict[str, str]) -> None:
        self._world.links = links
        self._world.changed()

    def forget(self) -> None:
        """Free what a long run has recorded. `refused` stays, so that the run can still be judged."""
        for service in (self.slack, self.msteams, self.runtime):
            service.forget()
        self._world.changed()

    def enforce_rate_limits(self) -> None:
        self._world.rate_limits = True

    async def start(self, port: int = 0, tls: ssl.SSLContext | None = None) -> None:
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", port, backlog=1024, ssl_context=tls).start()
        self._world.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._runner.addresses[0][1]}"
        # Clicks are not retried, so drop idle connections before the app's server does (uvicorn: 5 s).
        self._world.http = aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=2))

    async def stop(self) -> None:
        for service in (self.slack, self.msteams, self.runtime):
            service.clear_faults()
        await self.slack.events.stop()
        await self.slack.drop_sockets()
        await self._runner.cleanup()
        if self.url:
            await self._world.http.close()

    def connect(self, app_url: str) -> None:
        """Say where the app listens, so that clicks and events can be sent to it."""
        self._world.app_url = app_url.rstrip("/")

    def chat_settings(self, socket_mode: bool = False, pace: bool = False) -> dict[str, Json]:
        """Return the `chat` section of a configuration that points the app at this sandbox."""
        settings = {"slack": self.slack.settings(socket_mode), "msteams": self.msteams.settings()}
        return {platform: {**each, "pace": pace} for platform, each in settings.items()}

    def add_person(
        self,
        email: str,
        name: str,
        slack: bool = True,
        msteams: bool = True,
        kind: Kind = "member",
        upn: str | None = None,
        msteams_installed: bool = True,
        title: str = "",
    ) -> Person:
        if kind not in get_args(Kind):
            raise ValueError(f"kind must be one of {get_args(Kind)}")
        usual_upn = f"{email.replace('@', '_')}#EXT#@tenant.example.com" if kind == "guest" else email
        person = Person(email, name, None, None, None, upn or usual_upn, kind, msteams_installed, title)
        if slack:
            self.slack.enrol(person)
        if msteams:
            self.msteams.enrol(person)
        self._world.people.append(person)
        self._world.changed()
        return person

    async def until(self, condition: Callable[[], T | None], timeout: float = 10) -> T:
        """Wait for the condition's first truthy value. The condition is tried again at each change in the sandbox."""
        return await self._world.until(condition, timeout)
