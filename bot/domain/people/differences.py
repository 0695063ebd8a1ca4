"""What a new configuration changes about a workspace's people and groups."""

from dataclasses import dataclass
from typing import Self

from bot.domain.people.assignees import Assignee
from bot.domain.people.members import needs_lookup
from bot.domain.people.workspace import Workspace


@dataclass(frozen=True)
class Differences:
    names: frozenset[str]  # of those who have joined or left the workspace, or whose aliases or accounts have changed
    groups: frozenset[Assignee]  # the roles, teams and schedules that may now stand for other people or channels
    admins: bool

    @classmethod
    def between(cls, old: Workspace, new: Workspace) -> Self:
        names = set(old.named ^ new.named).union(set(old.admins) ^ set(new.admins))
        renamed: set[str] = set()
        for name, email in old.people.emails.items() ^ new.people.emails.items():
            renamed |= {name, email}
        for (email, _), account_id in old.people.pins.items() ^ new.people.pins.items():
            renamed |= {email, account_id}
        groups = {assignee for assignee, _ in old.groups.items() ^ new.groups.items()}
        for assignee, group in new.groups.items():
            members = (*group.leads, *group.members)
            if renamed and (not renamed.isdisjoint(members) or any(map(needs_lookup, members))):
                groups.add(assignee)
        groups |= {assignee for assignee, _ in old.fallbacks.items() ^ new.fallbacks.items()}
        groups |= {assignee for assignee, _ in old.rosters.items() ^ new.rosters.items()}
        return cls(frozenset(names | renamed), frozenset(groups), old.admins != new.admins)

    def __bool__(self) -> bool:
        return bool(self.names or self.groups or self.admins)
