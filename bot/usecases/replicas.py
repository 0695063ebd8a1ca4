"""Replicas learn of a new configuration at different times. The one that was loaded last is the newest.

A replica that has an older one is behind. It goes on serving by its own, but undoes nothing that the newest may allow:
it voids no vote, revokes no grant, and leaves a card that it would withhold or draw differently to the others.
"""

import asyncio
import logging
import secrets
from enum import Enum, auto

from sqlalchemy import Connection

from bot.core.context import Core
from bot.domain.common.payload import digest
from store import configuration

log = logging.getLogger(__name__)

_MOST_UNANSWERED = 12  # looks, which come ten seconds apart


class Announced(Enum):
    """What was the newest configuration until this replica announced its own."""

    THE_SAME = auto()
    OUR_LAST = auto()  # the one that this replica had until now
    ANOTHER = auto()


async def announce(core: Core) -> Announced:
    """Make this replica's configuration the newest."""
    ours = await asyncio.to_thread(_digest_of, core)
    our_last = core.configuration
    core.configuration = None  # with the old digest, this replica would count as behind until the write returns
    newest = await core.database.read(configuration.newest)
    if newest != ours:
        await core.database.write(lambda db: configuration.set_newest(db, ours))
    core.configuration = ours
    if newest == ours:
        return Announced.THE_SAME
    return Announced.OUR_LAST if our_last and newest == our_last else Announced.ANOTHER


def _digest_of(core: Core) -> str:
    policies = {name: [rule.policy for rule in rules] for name, rules in core.rules.items()}
    workspaces = [(workspace.summary, workspace.masks, workspace.locale) for workspace in core.workspaces.values()]
    return digest(policies, workspaces, tuple(core.links_allow), core.public_url)


async def is_behind(core: Core) -> bool:
    return await core.database.look_up(core.is_behind)


class ConfigurationWatch:
    """Watches whether this replica is behind.

    The replica with the newest configuration may have stopped for good, as after a failed roll-out. So one that is
    behind asks whether any still has it. When two minutes bring no answer, its own becomes the newest.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        self._unanswered: int | None = None  # None while this replica is not behind
        self._query: str | None = None  # the one that was open after the last look

    async def has_newest(self) -> bool:
        """Look once, and ask or answer as needed. Returns True if this replica has the newest configuration."""
        core = self._core

        def look(db: Connection) -> tuple[bool, str | None]:
            return core.is_behind(db), configuration.open_query(db)

        behind, query = await core.database.read(look)
        # Another replica that is behind may have asked again since the answer, so only the same query counts.
        is_unanswered = query is not None and query == self._query
        self._query = (query or secrets.token_hex(8)) if behind else None
        if self._query != query:
            await core.database.write(lambda db: configuration.set_query(db, self._query))
        if not behind:
            self._unanswered = None
            return True
        if self._unanswered is None:
            log.warning("another replica has loaded a different configuration; give this one the same, and reload it")
        self._unanswered = (self._unanswered or 0) + 1 if is_unanswered else 0
        if self._unanswered < _MOST_UNANSWERED:
            return False
        log.warning("no replica has that configuration any more, so this replica's own applies again")
        await announce(core)
        return True
