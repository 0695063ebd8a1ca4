"""Taking a changed configuration into use while serving, and auditing each one that is loaded."""

import asyncio
import hashlib
import logging
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from bot.app import Application
from bot.config.loading import load_again
from bot.config.reader import ConfigError
from bot.config.settings import Company, Settings
from bot.core import audit_entries
from bot.core.context import Core
from bot.domain.common.errors import Unavailable
from bot.domain.people.actor import SAYSO
from bot.domain.people.differences import Differences
from bot.usecases import replicas
from bot.usecases.replicas import Announced
from bot.usecases.rounds import Rounds

T = TypeVar("T")
log = logging.getLogger(__name__)

_WAIT_FOR_ROUND = 0.5  # seconds, at the start


class Reloader:
    def __init__(self, app: Application) -> None:
        self._app = app
        self._rounds = Rounds(app.core)
        self._round: asyncio.Task[None] | None = None
        self._is_caught_up = False  # whether the round after the last load has finished

    async def start(self) -> None:
        """Audit the configuration that the service starts with, and begin to apply it to pending approvals."""
        await _audit(self._app.core, "config.loaded", self._app.settings)
        await self._rounds.start()
        has_changed = await replicas.announce(self._app.core) is not Announced.THE_SAME
        # With the same configuration there is nothing to hurry for: a regular round comes within seconds.
        self._round = asyncio.create_task(self._catch_up(None if has_changed else {}))
        await asyncio.wait([self._round], timeout=_WAIT_FOR_ROUND)  # a long backlog is finished while we serve

    async def tick(self) -> None:
        """Start a round of rechecks if one is due."""
        with suppress(Unavailable):
            if await self._rounds.try_to_take_turn() and self._round and self._round.done():
                self._round = asyncio.create_task(self._rounds.make_round_and_schedule_next())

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
        """Stop the round that is under way, and start no more."""
        running, self._round = self._round, None
        if running:
            running.cancel()
            await asyncio.wait([running])

    async def _reload(self) -> None:
        app = self._app
        old = app.settings
        if not old.document.path:
            raise ConfigError("it came from the environment; to use a file, restart")
        new, needs_restart = await asyncio.to_thread(load_again, old)
        company = await asyncio.to_thread(new.company)
        differences = await asyncio.to_thread(_differences, app.core, company, new)
        warnings = await asyncio.to_thread(new.all_warnings)
        # The audit comes first, so that no configuration applies unrecorded.
        await _audit(app.core, "config.loaded", new, needs_restart=needs_restart or None)
        app.apply(new, company)
        log.info("configuration reloaded from %s", new.document.source)
        if new.document.data == old.document.data and not needs_restart:
            log.warning("the reload found no change in %s; in a container, mount its folder", new.document.source)
        for warning in warnings:
            log.warning("%s", warning)
        for key in needs_restart:
            log.warning("%s has changed, and that takes a restart", key)
        await self.stop()
        self._round = asyncio.create_task(self._announce_and_catch_up(differences if self._is_caught_up else None))
        self._is_caught_up = False

    async def _announce_and_catch_up(self, differences: Mapping[str, Differences] | None) -> None:
        announced = await _through_any_outage(partial(replicas.announce, self._app.core))
        # Pending approvals follow the newest configuration. If that was another, our own differences tell nothing.
        await self._catch_up(None if announced is Announced.ANOTHER else differences)

    async def _catch_up(self, differences: Mapping[str, Differences] | None) -> None:
        """Bring pending approvals and their cards into line with a configuration that has just been applied."""
        await _through_any_outage(partial(self._rounds.after_load, differences))
        self._is_caught_up = True

    async def _audit_refusal(self) -> None:
        settings = self._app.settings
        sha256 = None
        if path := settings.document.path:
            with suppress(OSError):
                sha256 = hashlib.sha256(path.read_bytes()).hexdigest()
        with suppress(Unavailable):
            await _audit(self._app.core, "config.refused", settings, sha256=sha256)


def _differences(core: Core, company: Company, settings: Settings) -> dict[str, Differences] | None:
    """Return what a new configuration changes, by workspace. None if that concerns every card, as a new mask does."""
    shown_with = {name: (workspace.masks, workspace.locale) for name, workspace in core.workspaces.items()}
    now_shown_with = {name: (workspace.masks, workspace.locale) for name, workspace in company.workspaces.items()}
    if now_shown_with != shown_with or settings.links.allow != core.links_allow:
        return None
    return {name: Differences.between(old, company.workspaces[name]) for name, old in core.workspaces.items()}


async def _through_any_outage(work: Callable[[], Awaitable[T]]) -> T:
    while True:
        with suppress(Unavailable):
            return await work()
        await asyncio.sleep(1)


async def _audit(core: Core, event: str, settings: Settings, **facts: Any) -> None:
    facts = {"sha256": settings.document.sha256} | facts
    await core.write(lambda tx: audit_entries.add_general(tx, event, SAYSO, **facts))
