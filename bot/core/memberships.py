"""Membership that must be looked up: Slack user groups and on-call schedules. Never used inside a transaction."""

import asyncio
import logging
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Protocol

from bot.core.cache import FRESH_FOR, Cache
from bot.core.clocks import Clock
from bot.core.ports import Failure, GiveUp, OnCall, UserGroups
from bot.domain.approvals.approval import OnCallAssignment
from bot.domain.people.actor import Actor
from bot.domain.people.assignees import Assignee
from bot.domain.people.members import Directory, directory_of, id_of, needs_lookup
from bot.domain.people.workspace import Workspace

log = logging.getLogger(__name__)

_LOOKUP_TIMEOUT = 1.2  # seconds; a click has 3 in all
_RECHECK_WHEN_DOWN = timedelta(seconds=15)


class _Lookup(Protocol):
    """The look-ups for one `Directory`. Both may raise a `Failure`."""

    async def people(self, workspace: Workspace, member: str) -> list[str]:
        """Return the e-mails of the people whom this member stands for now."""

    async def holds(self, workspace: Workspace, member: str, actor: Actor) -> bool:
        """True if the actor is one of those people now."""


class Memberships:
    def __init__(
        self,
        workspaces: Mapping[str, Workspace],
        user_groups: UserGroups | None,
        schedules: Mapping[tuple[str, Assignee], OnCall],  # by workspace and assignee
        now: Clock,
    ) -> None:
        self.slack_groups = SlackGroups(user_groups)
        self.schedules = Schedules(self, workspaces, schedules, now)
        self._lookups: dict[Directory, _Lookup] = {
            Directory.SLACK_GROUP: self.slack_groups,
            Directory.ON_CALL: self.schedules,
        }

    async def people(self, workspace: Workspace, members: Iterable[str]) -> list[str]:
        """Return the e-mails of everyone whom these members stand for now."""
        people: list[str] = []
        for member in members:
            if directory := directory_of(member):
                people += await self._lookups[directory].people(workspace, member)
            else:
                people.append(member)
        return list(dict.fromkeys(people))

    async def holds(self, workspace: Workspace, member: str, actor: Actor) -> bool:
        """True if `member` is a group or a schedule that holds the actor now."""
        directory = directory_of(member)
        return directory is not None and await self._lookups[directory].holds(workspace, member, actor)

    async def look_up_groups(self, workspace: Workspace, actor: Actor, members: Iterable[str]) -> Actor:
        """Return the actor with those of `members` that hold them now. A look-up that fails counts as no."""
        candidates = list(filter(needs_lookup, members))
        if not actor.person or not candidates:
            return actor
        checks = (asyncio.wait_for(self.holds(workspace, group, actor), _LOOKUP_TIMEOUT) for group in candidates)
        answers = await asyncio.gather(*checks, return_exceptions=True)
        groups, lookup_failed = set(actor.groups), actor.lookup_failed
        for group, answer in zip(candidates, answers, strict=True):
            if isinstance(answer, BaseException):
                log.warning("could not look up %s: %r", group, answer)
                lookup_failed |= not isinstance(answer, GiveUp)  # a group that does not exist surely holds nobody
            elif answer:
                groups.add(group)
        return replace(actor, groups=frozenset(groups), lookup_failed=lookup_failed)


class SlackGroups:
    def __init__(self, user_groups: UserGroups | None) -> None:
        self._user_groups = user_groups  # None without Slack

    async def people(self, workspace: Workspace, member: str) -> list[str]:
        if not self._user_groups:
            return []
        return workspace.people.owners(await self._user_groups.accounts(id_of(member)))

    async def holds(self, workspace: Workspace, member: str, actor: Actor) -> bool:
        return actor.among(await self.account_ids(member))

    async def account_ids(self, member: str) -> Collection[str]:
        if not self._user_groups:
            return ()
        return await self._user_groups.ids(id_of(member))


class Schedules:
    def __init__(
        self,
        memberships: Memberships,
        workspaces: Mapping[str, Workspace],
        schedules: Mapping[tuple[str, Assignee], OnCall],
        now: Clock,
    ) -> None:
        self._memberships = memberships  # a schedule's fallback may itself hold user groups
        self._workspaces = workspaces
        self._schedules = schedules
        self._now = now
        self._cache = Cache(self._read, now)

    async def people(self, workspace: Workspace, member: str) -> list[str]:
        return await self._memberships.people(workspace, await self._members(workspace, member))

    async def holds(self, workspace: Workspace, member: str, actor: Actor) -> bool:
        members = await self._members(workspace, member)
        return actor.among(members) or any([await self._memberships.holds(workspace, each, actor) for each in members])

    async def on_call(self, workspace: Workspace, schedule: Assignee) -> tuple[OnCallAssignment, datetime]:
        """Return who stands for the schedule now, and when to ask again."""
        key = (workspace.name, schedule)
        _, valid_until = await self._cache.get(key)
        if valid_until <= self._now():
            self._cache.forget(key)
        return await self._cache.get(key)

    async def _members(self, workspace: Workspace, schedule: str) -> list[str]:
        assignment, _ = await self.on_call(workspace, Assignee(schedule))
        return workspace.deciders(assignment.assignees)

    async def _read(self, key: tuple[str, Assignee]) -> tuple[OnCallAssignment, datetime]:
        workspace_name, schedule = key
        workspace, now = self._workspaces[workspace_name], self._now()
        fallback = workspace.fallbacks.get(schedule) or workspace.admin_assignees
        valid_until = now + FRESH_FOR
        if key not in self._schedules:  # it left the configuration while an approval waited on it
            return OnCallAssignment(fallback, "empty"), valid_until
        try:
            shift = await self._schedules[key].shift(now)
        except Failure as failure:
            log.warning("%s is down, so its fallback is asked: %s", schedule, failure)
            return OnCallAssignment(fallback, "down"), now + _RECHECK_WHEN_DOWN
        if shift.ends_at and shift.ends_at > now:
            valid_until = min(valid_until, shift.ends_at)
        if not shift.people:
            return OnCallAssignment(fallback, "empty"), valid_until
        people = {workspace.main_assignee(Assignee.user(person)) for person in shift.people}
        return OnCallAssignment(tuple(sorted(people))), valid_until
