"""Whom a message in a channel notifies."""

import asyncio
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import chain

from bot.core.context import Core
from bot.core.ports import Failure, Incomplete
from bot.domain.approvals.approval import Approval
from bot.domain.people.assignees import Assignee
from bot.domain.people.members import Directory, directory_of, id_of, needs_lookup, platform_of
from bot.domain.people.person import Account
from bot.domain.people.workspace import Workspace
from templates.view import Mentions

_MOST_MENTIONS = 10
_MOST_TRIED = 40
_TIMEOUT = 2.5  # seconds, for groups and then for people: slowness costs mentions, and never the message


def assigned_in(workspace: Workspace, approval: Approval, channel: str, among: Sequence[Assignee]) -> list[Assignee]:
    """Return those of these assignees, and of whoever stands for a schedule among them, whose cards go to a channel."""
    assignees = [*among, *approval.reach.standing_in_for(among)]
    return [assignee for assignee in assignees if channel in workspace.targets([assignee])]


def not_awaited(approval: Approval) -> set[str]:
    """Return every name of those who are barred, have voted, or are away."""
    return approval.barred_names.union(approval.voters_names, approval.availability.away)


async def mentions_for(
    core: Core, approval: Approval, channel: str, assignees: Sequence[Assignee], batch: int = 0
) -> Mentions:
    """Return whom to mention in a channel. Each `batch` takes the next ten people, so that reminders reach them all."""
    workspace, platform = core.workspace(approval.workspace), platform_of(channel)
    left_out = not_awaited(approval)
    group_ids: list[str] = []

    async def people_in(member: str) -> Collection[str | Account]:
        """Return a group's people, unless the group can be mentioned as a whole."""
        if platform != "slack" or directory_of(member) is not Directory.SLACK_GROUP:
            return await members_of(core, workspace, member)
        with suppress(Failure, TimeoutError):
            if left_out:
                ids = await asyncio.wait_for(core.memberships.slack_groups.account_ids(member), _TIMEOUT)
                if not left_out.isdisjoint(ids):  # the group would call on the requester, or on someone who has voted
                    return [Account("slack", each, each.upper()) for each in ids if each not in left_out]
            group_ids.append(id_of(member))
        return []

    members = workspace.deciders(filter(workspace.mentions, assignees))
    in_groups = await asyncio.gather(*map(people_in, filter(needs_lookup, members)))
    named = [member for member in members if not needs_lookup(member)]
    people = [person for person in dict.fromkeys(chain(named, *in_groups)) if person not in left_out]
    if len(people) > _MOST_MENTIONS:
        first = batch * _MOST_MENTIONS % len(people)
        people = people[first:] + people[:first]
    accounts = [each for each in await _first_accounts(core, people, platform) if each.id not in left_out]
    return Mentions(tuple(accounts), tuple(sorted(group_ids))[:_MOST_MENTIONS])


async def members_of(core: Core, workspace: Workspace, member: str) -> Collection[str]:
    """Return as many of a member's people as can be read in time."""
    try:
        async with asyncio.timeout(_TIMEOUT):
            return await core.memberships.recent_people(workspace, member)
    except Incomplete as so_far:
        return workspace.people.owners(so_far.accounts)
    except (Failure, TimeoutError):
        return []


async def _first_accounts(core: Core, people: list[str | Account], platform: str) -> list[Account]:
    """Return the first ten accounts of these people. Someone with none on this platform leaves room for the next."""
    accounts: dict[str, Account] = {}
    untried = people[:_MOST_TRIED]
    deadline = time.monotonic() + _TIMEOUT
    while untried and len(accounts) < _MOST_MENTIONS and time.monotonic() < deadline:
        room = _MOST_MENTIONS - len(accounts)
        these, untried = untried[:room], untried[room:]
        emails = [each for each in these if isinstance(each, str)]
        found = await core.identities.recent_accounts(emails, platform, deadline - time.monotonic())
        accounts |= {each.id: each for each in (*found, *these) if isinstance(each, Account)}
    return list(accounts.values())
