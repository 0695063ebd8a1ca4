"""Taking a changed configuration into use while serving, and auditing each one that is loaded."""

import asyncio
import hashlib
import logging
from contextlib import suppress
from typing import Any

from bot.app import Application
from bot.config.loading import load_again
from bot.config.reader import ConfigError
from bot.config.settings import Settings
from bot.core import audit_entries
from bot.core.context import Core
from bot.domain.common.errors import Unavailable
from bot.domain.people.actor import SAYSO
from bot.usecases.reassign import reassign_pending, redraw_pending
from store.memory import StoredMemory

log = logging.getLogger(__name__)


class Reloader:
    def __init__(self, app: Application) -> None:
        self._app = app
        self._catching_up: asyncio.Task[None] | None = None
        self._must_redraw = False

    async def start(self) -> None:
        """Audit the configuration that the service starts with, and begin to apply it to pending approvals."""
        await _audit(self._app.core, "config.loaded", self._app.settings)
        await asyncio.wait([self._start_catching_up()], timeout=2)  # a long backlog is finished while we serve

    async def run(self, requested: asyncio.Event) -> None:
        """Reload the configuration each time the event is set, until cancelled."""
        while True:
            await requested.wait()
            requested.clear()
            try:
                await self._reload()
            except (ConfigError, Unavailable) as error:
                log.error("the configuration was not reloaded, and the old one stays in force: %s", error)
                await self._audit_refusal()
            except Exception:
                log.exception("the configuration was not reloaded")

    async def stop(self) -> None:
        """Stop applying the configuration to pending approvals."""
        if self._catching_up:
            self._catching_up.cancel()
            await asyncio.wait([self._catching_up])

    async def _reload(self) -> None:
        app = self._app
        old = app.settings
        if not old.document.path:
            raise ConfigError("it came from the environment; to use a file, restart")
        new, needs_restart = await asyncio.to_thread(load_again, old)
        # The audit comes first, so that no configuration applies unrecorded.
        await _audit(app.core, "config.loaded", new, needs_restart=needs_restart or None)
        app.apply(new)
        log.info("configuration reloaded from %s", new.document.source)
        for warning in new.all_warnings():
            log.warning("%s", warning)
        for key in needs_restart:
            log.warning("%s has changed, and that takes a restart", key)
        if _display_settings(new) != _display_settings(old):
            self._must_redraw = True
        await self.stop()
        self._start_catching_up()

    def _start_catching_up(self) -> asyncio.Task[None]:
        """Start the task that brings pending approvals and their cards into line with the configuration."""

        async def work() -> None:
            await reassign_pending(self._app.core, StoredMemory(self._app.core.database))
            if self._must_redraw:
                await redraw_pending(self._app.core)
                self._must_redraw = False

        self._catching_up = asyncio.create_task(work())
        return self._catching_up

    async def _audit_refusal(self) -> None:
        settings = self._app.settings
        sha256 = None
        if path := settings.document.path:
            with suppress(OSError):
                sha256 = hashlib.sha256(path.read_bytes()).hexdigest()
        with suppress(Unavailable):
            await _audit(self._app.core, "config.refused", settings, sha256=sha256)


def _display_settings(settings: Settings) -> object:
    """Return the settings that change what a card shows of a request."""
    return settings.links, {name: workspace.mask for name, workspace in settings.all_workspaces.items()}


async def _audit(core: Core, event: str, settings: Settings, **facts: Any) -> None:
    facts = {"sha256": settings.document.sha256} | facts
    await core.write(lambda tx: audit_entries.add_general(tx, event, SAYSO, **facts))
