"""Membership that must be looked up: Slack user groups and on-call schedules. Never used inside a transaction."""

import asyncio
import logging
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from enum import Enum, auto
from typing import Protocol

from bot.core.cache import FRESH_FOR, Cache
from bot.core.clocks import Clock
from bot.core.ports import Failure, GiveUp, NotYet, OnCall, UserGroups
from bot.domain.approvals.approval import OnCallAssignment
from bot.domain.people.actor import Actor
from bot.domain.people.assignees import Assignee
from bot.domain.people.members import Directory, directory_of, id_of, needs_lookup
from bot.domain.people.person import People, Person
from bot.domain.people.workspace import Workspace

log = logging.getLogger(__name__)

_LOOKUP_TIMEOUT = 1.2  # seconds; a click has 3 in all
_RECHECK_WHEN_DOWN = timedelta(seconds=15)


class _Held(Enum):
    """Whether a group or a schedule holds someone."""

    NO = auto()
    YES = auto()
    AS_FALLBACK = auto()
    UNKNOWN = auto()  # the schedule's source is down, and its fallback does not hold them


class _Lookup(Protocol):
    """The look-ups for one `Directory`. Both may raise a `Failure`."""

    async def people(self, workspace: Workspace, member: str) -> list[str]:
        """Return the e-mails of the people whom this member stands for now."""

    async def holds(self, workspace: Workspace, member: str, actor: Actor) -> _Held:
        """Say whether the actor is one of those people now."""


class Memberships:
    def __init__(
        self,
        workspaces: Mapping[str, Workspace],
        people: People,
        user_groups: UserGroups | None,
        schedules: Mapping[tuple[str, Assignee], OnCall],  # by workspace and assignee
        now: Clock,
    ) -> None:
        self.failing: set[str] = set()  # the groups and schedules whose last look-up failed
        self.slack_groups = SlackGroups(user_groups, self.failing, people, now)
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

    async def recent_people(self, workspace: Workspace, member: str) -> Collection[str]:
        """Do as `people` for one member, in a time that does not grow with a user group. It is for reminding them.

        An address that has changed may be given as it was a minute ago.
        """
        if directory_of(member) is Directory.SLACK_GROUP:
            return await self.slack_groups.recent_people(member)
        return await self.people(workspace, [member])

    async def holds(self, workspace: Workspace, member: str, actor: Actor) -> _Held:
        """Say whether `member` is a group or a schedule that holds the actor now."""
        directory = directory_of(member)
        return await self._lookups[directory].holds(workspace, member, actor) if directory else _Held.NO

    async def includes(self, workspace: Workspace, assignee: Assignee, person: Person) -> bool | None:
        """Say whether a person is one of an assignee's own people now, or None if that cannot be told.

        A schedule's fallback is not on call, so it does not count.
        """
        members = workspace.viewers([assignee])
        if not person.names.isdisjoint(members):
            return True
        actor = await self.look_up_groups(workspace, Actor("sayso", person.name, known_as=person), members)
        if actor.groups - actor.fallback_for:
            return True
        has_user_group = Directory.SLACK_GROUP in map(directory_of, members)
        lacks_a_name = person.may_have_more_names or (has_user_group and "slack" in person.unchecked)
        if lacks_a_name or actor.lookup_failed or actor.unchecked_groups or actor.fallback_for & self.failing:
            return None
        return False

    async def look_up_groups(self, workspace: Workspace, actor: Actor, members: Iterable[str]) -> Actor:
        """Return the actor with those of `members` that hold them now. A look-up that fails counts as no."""
        candidates = list(filter(needs_lookup, members))
        if not actor.person or not candidates:
            return actor
        checks = (asyncio.wait_for(self.holds(workspace, group, actor), _LOOKUP_TIMEOUT) for group in candidates)
        for group, answer in zip(candidates, await asyncio.gather(*checks, return_exceptions=True), strict=True):
            if isinstance(answer, BaseException):
                log.warning("could not look up %s: %r", group, answer)
            actor = _with_answer(actor, group, answer)
        return actor


def _with_answer(actor: Actor, group: str, answer: _Held | BaseException) -> Actor:
    match answer:
        case _Held.NO:
            return actor
        case _Held.YES:
            return replace(actor, groups=actor.groups | {group})
        case _Held.AS_FALLBACK:
            return replace(actor, groups=actor.groups | {group}, fallback_for=actor.fallback_for | {group})
        case _Held.UNKNOWN | GiveUp():  # this may last, so it must not hold up a quorum as a passing failure does
            return replace(actor, unchecked_groups=actor.unchecked_groups | {group})
        case _:
            return replace(actor, lookup_failed=True)


class SlackGroups:
    def __init__(self, user_groups: UserGroups | None, failing: set[str], people: People, now: Clock) -> None:
        self._user_groups = user_groups  # None without Slack
        self._failing = failing
        self._people = people
        self._recent = Cache(self._read_for_recent, now)

    async def people(self, workspace: Workspace, member: str) -> list[str]:
        return await self._owners(member)

    async def recent_people(self, member: str) -> Collection[str]:
        # The key holds the members' ids, so that someone who joins or leaves counts at once.
        return await self._recent.get((member, tuple(await self.account_ids(member))))

    async def _read_for_recent(self, key: tuple[str, tuple[str, ...]]) -> Collection[str]:
        return dict.fromkeys(await self._owners(key[0]))  # a set that keeps its order

    async def _owners(self, member: str) -> list[str]:
        if not self._user_groups or not await self.account_ids(member):
            return []
        return self._people.owners(await self._user_groups.accounts(id_of(member)))

    async def holds(self, workspace: Workspace, member: str, actor: Actor) -> _Held:
        return _Held.YES if actor.among(await self.account_ids(member)) else _Held.NO

    async def account_ids(self, member: str) -> Collection[str]:
        if not self._user_groups:
            return ()
        try:
            ids = await self._user_groups.ids(id_of(member))
        except Failure as failure:
            if not isinstance(failure, NotYet):
                self._failing.add(member)
            raise
        self._failing.discard(member)
        return ids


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
        assignment, _ = await self.on_call(workspace, Assignee(member))
        return await self._memberships.people(workspace, workspace.deciders(assignment.assignees))

    async def holds(self, workspace: Workspace, member: str, actor: Actor) -> _Held:
        assignment, _ = await self.on_call(workspace, Assignee(member))
        if await self._any_holds(workspace, workspace.deciders(assignment.assignees), actor):
            return _Held.AS_FALLBACK if assignment.problem else _Held.YES
        return _Held.UNKNOWN if assignment.problem == "down" else _Held.NO

    async def on_call(self, workspace: Workspace, schedule: Assignee) -> tuple[OnCallAssignment, datetime]:
        """Return who stands for the schedule now, and when to ask again."""
        key = (workspace.name, schedule)
        _, valid_until = await self._cache.get(key)
        if valid_until <= self._now():
            self._cache.forget(key)
        return await self._cache.get(key)

    async def _any_holds(self, workspace: Workspace, members: list[str], actor: Actor) -> bool:
        if actor.among(members):
            return True
        answers = [await self._memberships.holds(workspace, member, actor) for member in members]
        return _Held.YES in answers or _Held.AS_FALLBACK in answers

    async def _read(self, key: tuple[str, Assignee]) -> tuple[OnCallAssignment, datetime]:
        workspace_name, schedule = key
        workspace, now = self._workspaces[workspace_name], self._now()
        fallback = workspace.fallback_of(schedule)
        valid_until = now + FRESH_FOR
        if key not in self._schedules:  # it left the configuration while an approval waited on it
            return OnCallAssignment(fallback, "empty"), valid_until
        try:
            shift = await self._schedules[key].shift(now)
        except Failure as failure:
            log.warning("%s is down, so its fallback is asked: %s", schedule, failure)
            self._memberships.failing.add(schedule)
            return OnCallAssignment(fallback, "down"), now + _RECHECK_WHEN_DOWN
        self._memberships.failing.discard(schedule)
        if shift.ends_at and shift.ends_at > now:
            valid_until = min(valid_until, shift.ends_at)
        if not shift.people:
            return OnCallAssignment(fallback, "empty"), valid_until
        people = {workspace.main_assignee(Assignee.user(person)) for person in shift.people}
        return OnCallAssignment(tuple(sorted(people))), valid_until
