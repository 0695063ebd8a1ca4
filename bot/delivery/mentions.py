"""Whom a message in a channel notifies."""

import asyncio
import time
from collections.abc import Sequence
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

MOST_MENTIONS = 10
_MOST_TRIED = 40
_PATIENCE = 2.5  # seconds, for groups and then for people: slowness costs mentions, and never the message


def assigned_in(workspace: Workspace, approval: Approval, channel: str, among: Sequence[Assignee]) -> list[Assignee]:
    """Return those of these assignees, and of whoever stands for a schedule among them, whose cards go to a channel."""
    assignees = [*among, *approval.reach.standing_in_for(among)]
    return [assignee for assignee in assignees if channel in workspace.targets([assignee])]


def not_awaited(approval: Approval) -> set[str]:
    return approval.barred_names.union(*(vote.person.names for vote in approval.votes if vote.person))


async def mentions_for(
    core: Core, approval: Approval, channel: str, assignees: Sequence[Assignee], batch: int = 0
) -> Mentions:
    """Return whom to mention in a channel. Each `batch` takes the next ten people, so that all get theirs."""
    workspace, platform, done = core.workspace(approval.workspace), platform_of(channel), not_awaited(approval)
    groups: list[str] = []

    async def people_in(member: str) -> Sequence[str | Account]:
        if platform != "slack" or directory_of(member) is not Directory.SLACK_GROUP:
            return await members_of(core, workspace, member)
        with suppress(Failure, TimeoutError):
            ids = await asyncio.wait_for(core.memberships.slack_groups.account_ids(member), _PATIENCE) if done else ()
            if not done.isdisjoint(ids):  # the group would call on the requester, or on someone who has voted
                return [Account("slack", each, each.upper()) for each in ids if each not in done]
            groups.append(id_of(member))
        return []

    members = workspace.deciders(filter(workspace.mentions, assignees))
    found = await asyncio.gather(*map(people_in, filter(needs_lookup, members)))
    named = [member for member in members if not needs_lookup(member)]
    people = [person for person in dict.fromkeys(chain(named, *found)) if person not in done]
    first = batch * MOST_MENTIONS % len(people) if len(people) > MOST_MENTIONS else 0
    accounts = await _first_accounts(core, [*people[first:], *people[:first]], platform)
    return Mentions(tuple(each for each in accounts if each.id not in done), tuple(sorted(groups))[:MOST_MENTIONS])


async def _first_accounts(core: Core, people: list[str | Account], platform: str) -> list[Account]:
    """Some have no account on this platform, and leave their place to the next."""
    accounts: dict[str, Account] = {}
    people, deadline = people[:_MOST_TRIED], time.monotonic() + _PATIENCE
    while people and (free := MOST_MENTIONS - len(accounts)) and (left := deadline - time.monotonic()) > 0:
        these, people = people[:free], people[free:]
        found = await core.identities.recent_accounts([each for each in these if isinstance(each, str)], platform, left)
        accounts |= {each.id: each for each in (*found, *these) if isinstance(each, Account)}
    return list(accounts.values())


async def members_of(core: Core, workspace: Workspace, member: str) -> list[str]:
    """As many as can be read in time."""
    try:
        return await asyncio.wait_for(core.memberships.people(workspace, [member]), _PATIENCE)
    except Incomplete as so_far:
        return workspace.people.owners(so_far.accounts)
    except (Failure, TimeoutError):
        return []
