"""Whom a message in a channel notifies."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain

from bot.core.context import Core
from bot.core.ports import Failure, Incomplete
from bot.domain.approvals.approval import Approval
from bot.domain.people.assignees import Workspace, needs_lookup
from bot.domain.people.person import Account
from templates.view import Mentions

MOST_MENTIONS = 10
_MOST_TRIED = 40
_PATIENCE = 2.5  # seconds, for groups and then for people: slowness costs mentions, and never the message


def assigned_in(
    workspace: Workspace, approval: Approval, channel: str, among: Sequence[str] | None = None
) -> list[str]:
    """The assignees, or those `among` them, whose cards go to this channel."""
    assignees = approval.assignees if among is None else among
    standing_in = (name for each in assignees if each in approval.on_call for name in approval.on_call[each].assignees)
    return [name for name in (*assignees, *standing_in) if channel in workspace.targets([name])]


def not_awaited(approval: Approval) -> set[str]:
    return approval.barred.union(*(vote.voter.names for vote in approval.votes if vote.voter))


async def mentions_for(
    core: Core, approval: Approval, channel: str, assignees: Sequence[str], turn: int = 0
) -> Mentions:
    """Each `turn` takes the next ten, so that reminders come round to everyone."""
    workspace, platform, done = core.workspace(approval.workspace), channel.partition(":")[0], not_awaited(approval)
    groups: list[str] = []

    async def people_in(member: str) -> Sequence[str | Account]:
        if platform != "slack" or not member.startswith("slack-group:"):
            return await members_of(core, workspace, member)
        with suppress(Failure, TimeoutError):
            ids = await asyncio.wait_for(core.memberships.ids(member), _PATIENCE) if done else ()
            if not done.isdisjoint(ids):  # the group would call on the requester, or on someone who has voted
                return [Account("slack", each, each.upper()) for each in ids if each not in done]
            groups.append(member.partition(":")[2])
        return []

    members = workspace.deciders(filter(workspace.mentions, assignees))
    found = await asyncio.gather(*map(people_in, filter(needs_lookup, members)))
    named = [member for member in members if not needs_lookup(member)]
    people = [person for person in dict.fromkeys(chain(named, *found)) if person not in done]
    first = turn * MOST_MENTIONS % len(people) if len(people) > MOST_MENTIONS else 0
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
