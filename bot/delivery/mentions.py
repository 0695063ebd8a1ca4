"""Whom a message in a channel notifies."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from bot.core.context import Core
from bot.core.ports import Failure, Incomplete
from bot.domain.approval import Approval
from bot.domain.assignees import Workspace, needs_lookup
from templates.view import Mentions

MOST_MENTIONS = 10
_PATIENCE = 1.0  # seconds, for each group: a slow one costs its mentions, and never the message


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

    async def people_in(member: str) -> list[str]:
        if platform == "slack" and member.startswith("slack-group:") and not await _holds_any(core, member, done):
            groups.append(member.partition(":")[2])
            return []
        return await members_of(core, workspace, member)

    members = workspace.deciders(filter(workspace.mentions, assignees))
    found = await asyncio.gather(*map(people_in, filter(needs_lookup, members)))
    people = [member for member in members if not needs_lookup(member)] + [each for some in found for each in some]
    people = [person for person in dict.fromkeys(people) if person not in done]
    first = turn * MOST_MENTIONS % len(people) if len(people) > MOST_MENTIONS else 0
    in_turn = [*people[first:], *people[:first]]
    accounts = await core.identities.recent_accounts(in_turn[:MOST_MENTIONS], platform)
    if (free := MOST_MENTIONS - len(accounts)) and accounts:  # some have no account here
        accounts += await core.identities.recent_accounts(in_turn[MOST_MENTIONS:][:free], platform)
    awaited = dict.fromkeys(account for account in accounts if account.id not in done)
    return Mentions(tuple(awaited), tuple(sorted(groups))[:MOST_MENTIONS])


async def members_of(core: Core, workspace: Workspace, member: str) -> list[str]:
    """As many as can be read in time."""
    try:
        return await asyncio.wait_for(core.memberships.people(workspace, [member]), _PATIENCE)
    except Incomplete as so_far:
        return workspace.people.owners(so_far.accounts)
    except (Failure, TimeoutError):
        return []


async def _holds_any(core: Core, group: str, names: set[str]) -> bool:
    """Mentioning the group would also call on the requester, or on someone who has voted."""
    with suppress(Failure, TimeoutError):
        return bool(names) and not names.isdisjoint(await asyncio.wait_for(core.memberships.ids(group), _PATIENCE))
    return False
