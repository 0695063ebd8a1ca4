"""Membership that must be looked up: Slack user groups and on-call schedules. Never used inside a transaction."""

import asyncio
import logging
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from datetime import datetime, timedelta

from bot.core.cache import FRESH_FOR, Cache
from bot.core.clocks import Clock
from bot.core.ports import Failure, GiveUp, OnCall, UserGroups
from bot.domain.approvals.approval import OnCallAssignment
from bot.domain.people.assignees import Workspace, needs_lookup
from bot.domain.rights.access import Actor

log = logging.getLogger(__name__)

_PATIENCE = 1.2  # seconds; a click has 3 in all
_RECHECK_WHEN_DOWN = timedelta(seconds=15)


class Memberships:
    def __init__(
        self,
        workspaces: Mapping[str, Workspace],
        groups: UserGroups | None,
        schedules: Mapping[tuple[str, str], OnCall],  # by workspace and assignee
        now: Clock,
    ) -> None:
        self._workspaces = workspaces
        self._groups = groups
        self._schedules = schedules
        self._now = now
        self._on_call = Cache(self._read_schedule, now)

    async def look_up_groups(self, workspace: Workspace, actor: Actor, members: Iterable[str]) -> Actor:
        """The actor, with those of `members` that hold them now. A look-up that fails counts as no."""
        sources = [member for member in members if needs_lookup(member)]
        if not actor.person or not sources:
            return actor
        checks = (asyncio.wait_for(self._holds(workspace, source, actor), _PATIENCE) for source in sources)
        answers = dict(zip(sources, await asyncio.gather(*checks, return_exceptions=True), strict=True))
        failures = {source: answer for source, answer in answers.items() if isinstance(answer, BaseException)}
        for source, failure in failures.items():
            log.warning("could not look up %s: %r", source, failure)
        found = actor.looked_up | frozenset(source for source, answer in answers.items() if answer is True)
        return replace(
            actor, looked_up=found, unsure=actor.unsure or not all(isinstance(f, GiveUp) for f in failures.values())
        )

    async def people(self, workspace: Workspace, members: Iterable[str]) -> list[str]:
        people: list[str] = []
        for member in members:
            if member.startswith("oncall:"):
                assignment, _ = await self.on_call(workspace, member)
                people += await self.people(workspace, workspace.deciders(assignment.assignees))
            elif needs_lookup(member):
                accounts = await self._groups.accounts(member.partition(":")[2]) if self._groups else []
                people += workspace.people.owners(accounts)
            else:
                people.append(member)
        return list(dict.fromkeys(people))

    async def ids(self, group: str) -> Collection[str]:
        return await self._groups.ids(group.partition(":")[2]) if self._groups else ()

    async def on_call(self, workspace: Workspace, schedule: str) -> tuple[OnCallAssignment, datetime]:
        """Who stands for the schedule now, and when to ask again."""
        key = (workspace.name, schedule)
        if (await self._on_call.get(key))[1] <= self._now():
            self._on_call.forget(key)
        return await self._on_call.get(key)

    async def _holds(self, workspace: Workspace, member: str, actor: Actor) -> bool:
        if member.startswith("oncall:"):
            assignment, _ = await self.on_call(workspace, member)
            members = workspace.deciders(assignment.assignees)
            return actor.among(members) or any([await self._holds(workspace, other, actor) for other in members])
        return needs_lookup(member) and actor.among(await self.ids(member))

    async def _read_schedule(self, key: tuple[str, str]) -> tuple[OnCallAssignment, datetime]:
        workspace, now = self._workspaces[key[0]], self._now()
        fallback = workspace.fallbacks.get(key[1]) or workspace.admin_assignees
        if key not in self._schedules:  # it left the configuration while an approval waited on it
            return OnCallAssignment(fallback, "empty"), now + FRESH_FOR
        try:
            shift = await self._schedules[key].shift(now)
        except Failure as failure:
            log.warning("%s is down, so its fallback is asked: %s", key[1], failure)
            return OnCallAssignment(fallback, "down"), now + _RECHECK_WHEN_DOWN
        people = tuple(sorted({workspace.main_assignee(f"user:{person}") for person in shift.people}))
        until = min(now + FRESH_FOR, shift.ends_at if shift.ends_at and shift.ends_at > now else now + FRESH_FOR)
        return OnCallAssignment(people) if people else OnCallAssignment(fallback, "empty"), until
