"""Assignees, and the workspace that turns them into members and channels.

An assignee is `kind:name`. A member is an e-mail, or something that must be looked up: `slack-group:ID` or
`oncall:NAME`. A target is where a card goes: a member, or a channel such as `slack:C012AB3CD`.
"""

import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from bot.domain.approvals.approval import Policy
from bot.domain.common.errors import suggest
from bot.domain.masking.masks import Masks
from bot.domain.people.names import PLATFORMS, is_email, parse_name
from bot.domain.people.person import People


def parse_assignee(value: object) -> str:
    text = value.strip() if isinstance(value, str) else ""
    kind, _, name = (part.strip() for part in text.partition(":"))
    kind = kind.lower()
    if kind == "user" or is_email(text):
        return f"user:{parse_name(name if kind == 'user' else text)}"
    if kind not in ("role", "team", "oncall", "dynamic") or not 0 < len(name) <= 200 or not name.isprintable():
        raise ValueError(f"{value!r:.80} is not an assignee; write role:NAME, team:NAME, user:EMAIL, "
                         "oncall:NAME or dynamic:PATH")  # fmt: skip
    return f"{kind}:{unicodedata.normalize('NFC', name)}"


def is_channel(target: str) -> bool:
    return target.partition(":")[0] in PLATFORMS


def needs_lookup(target: str) -> bool:
    return target.startswith(("slack-group:", "oncall:"))


@dataclass(frozen=True)
class Group:
    """A role or a team. With leads, members only see; without, any member decides."""

    members: tuple[str, ...] = ()
    leads: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()
    mention: bool = True


@dataclass(frozen=True)
class Workspace:
    name: str
    admins: tuple[str, ...] = ()
    groups: Mapping[str, Group] = field(default_factory=dict)  # by assignee: role:NAME or team:NAME
    fallbacks: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by assignee: oncall:NAME
    rosters: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # all who can ever stand for a rotation
    people: People = field(default_factory=People)
    named: frozenset[str] = frozenset()  # everyone whom its own settings name
    rules: Mapping[str, Policy] = field(default_factory=dict)  # by name
    masks: Masks = field(default_factory=Masks)
    exists: bool = True  # false once it has left the configuration

    @property
    def assignees(self) -> list[str]:
        return [*self.groups, *self.fallbacks]

    @property
    def admin_assignees(self) -> tuple[str, ...]:
        return tuple(f"user:{admin}" for admin in self.admins)

    @property
    def summary(self) -> str:
        """Differs whenever who may decide does."""
        people = sorted(self.people.emails.items()), sorted(self.named), self.rules
        return repr((self.name, self.admins, self.groups, self.fallbacks, self.rosters, people))

    def main_assignee(self, assignee: str) -> str:
        kind, _, name = assignee.partition(":")
        return f"user:{self.people.main_name(name)}" if kind == "user" else assignee

    def mentions(self, assignee: str) -> bool:
        return self._group(assignee).mention

    def has_channel(self, assignees: Iterable[str]) -> bool:
        return any(map(is_channel, self.targets(assignees)))

    def check(self, assignee: str) -> None:
        kind = assignee.partition(":")[0]
        if kind not in ("user", "dynamic") and assignee not in self.assignees:
            noun = "on-call schedule" if kind == "oncall" else kind
            raise ValueError(f"{assignee} is not a configured {noun}. {suggest(assignee, self.assignees)}")

    def deciders(self, assignees: Iterable[str]) -> list[str]:
        return _unique(group.leads or group.members for group in map(self._group, assignees))

    def viewers(self, assignees: Iterable[str]) -> list[str]:
        return _unique(group.leads + group.members for group in map(self._group, assignees))

    def targets(self, assignees: Iterable[str]) -> list[str]:
        return _unique(group.channels or group.leads or group.members for group in map(self._group, assignees))

    def _group(self, assignee: str) -> Group:
        if self.exists and (assignee.startswith("user:") or assignee in self.fallbacks):
            return Group(members=(self.people.main_name(assignee.removeprefix("user:")),))
        return self.groups.get(assignee, Group())  # one that left the configuration has nobody


def _unique(lists: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(item for items in lists for item in items))
