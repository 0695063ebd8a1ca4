"""Members and targets: what an assignee resolves to.

A member is an e-mail address, or a group whose people must be looked up in a `Directory`, such as
`slack-group:S012AB3CD`. A target is where a card goes: to a member, or to a channel such as `slack:C012AB3CD`.
"""

from enum import StrEnum

from bot.domain.people.names import PLATFORMS


class Directory(StrEnum):
    """An outside source of people. bot/core/memberships.py has the look-up for each."""

    SLACK_GROUP = "slack-group"
    ON_CALL = "oncall"  # such a member is spelt like the assignee that leads to it


_DIRECTORIES = {directory.value: directory for directory in Directory}


def directory_of(member: str) -> Directory | None:
    """Return the directory that knows this member's people, or None for an e-mail address or a channel."""
    prefix, colon, _ = member.partition(":")
    return _DIRECTORIES.get(prefix) if colon else None


def needs_lookup(member: str) -> bool:
    return directory_of(member) is not None


def is_channel(target: str) -> bool:
    return platform_of(target) in PLATFORMS


def platform_of(channel: str) -> str:
    return channel.partition(":")[0]


def id_of(group_or_channel: str) -> str:
    """Return the platform's own id: `C012AB3CD` for `slack:C012AB3CD`."""
    return group_or_channel.partition(":")[2]
