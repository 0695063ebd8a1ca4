"""A workspace as the configuration has it today. It turns assignees into members and channels."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import chain

from bot.domain.common.errors import suggest
from bot.domain.common.lazy import lazy
from bot.domain.masking.masks import Masks
from bot.domain.people.assignees import KINDS, Assignee, AssigneeKind
from bot.domain.people.members import is_channel, needs_lookup
from bot.domain.people.person import People


@dataclass(frozen=True)
class Group:
    """The members and channels behind one assignee. With leads, members only see; without, any member decides."""

    members: tuple[str, ...] = ()
    leads: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()
    mention: bool = True

    @property
    def deciders(self) -> tuple[str, ...]:
        return self.leads or self.members

    @lazy
    def deciding_groups(self) -> list[str]:
        return list(filter(needs_lookup, self.deciders))


_NOBODY = Group()


@dataclass(frozen=True)
class Workspace:
    name: str
    admins: tuple[str, ...] = ()
    groups: Mapping[Assignee, Group] = field(default_factory=dict)  # roles and teams
    fallbacks: Mapping[Assignee, tuple[Assignee, ...]] = field(default_factory=dict)  # of every on-call schedule
    rosters: Mapping[Assignee, tuple[Assignee, ...]] = field(default_factory=dict)  # all who can stand for a rotation
    people: People = field(default_factory=People)
    named: frozenset[str] = frozenset()  # everyone whom this workspace's own settings name
    masks: Masks = field(default_factory=Masks)
    locale: str = "en_US"  # in which a type's amounts and dates are written
    exists: bool = True  # false once the workspace has left the configuration

    @property
    def assignees(self) -> list[Assignee]:
        """Every configured role, team and on-call schedule."""
        return [*self.groups, *self.fallbacks]

    @lazy
    def admin_assignees(self) -> tuple[Assignee, ...]:
        return tuple(map(Assignee.user, self.admins))

    @lazy
    def _assignees_by_viewer(self) -> dict[str, list[Assignee]]:
        found: dict[str, list[Assignee]] = {}
        for assignee in self.assignees:
            for member in self.viewers([assignee]):
                found.setdefault(member, []).append(assignee)
        return found

    @lazy
    def _deciders_by_assignee(self) -> dict[Assignee, frozenset[str]]:
        return {assignee: frozenset(self.deciders([assignee])) for assignee in self.assignees}

    @property
    def summary(self) -> str:
        """A text that changes whenever the workspace's people or groups do."""
        people = sorted(self.people.emails.items()), sorted(self.named)
        return repr((self.name, self.admins, self.groups, self.fallbacks, self.rosters, people))

    def group_of(self, assignee: Assignee) -> Group:
        """Return who is behind an assignee. One that has left the configuration has nobody."""
        if not self.exists:
            return _NOBODY
        match assignee.kind:
            case AssigneeKind.ROLE | AssigneeKind.TEAM:
                return self.groups.get(assignee, _NOBODY)
            case AssigneeKind.USER:
                return Group(members=(self.people.main_name(assignee.name),))
            case AssigneeKind.ON_CALL:
                return Group(members=(assignee,)) if assignee in self.fallbacks else _NOBODY
            case AssigneeKind.DYNAMIC | AssigneeKind.MANAGER:
                return _NOBODY  # it is replaced by other assignees when the request is asked

    def deciders(self, assignees: Iterable[Assignee]) -> list[str]:
        """Return the members who may decide for these assignees."""
        return _unique(group.deciders for group in map(self.group_of, assignees))

    def viewers(self, assignees: Iterable[Assignee]) -> list[str]:
        """Return the members who may see what is assigned to these assignees."""
        return _unique(group.leads + group.members for group in map(self.group_of, assignees))

    def assignees_with(self, members: Iterable[str]) -> list[Assignee]:
        """Return the roles, teams and schedules in which any of these members may see. It takes no search."""
        return list(dict.fromkeys(each for member in members for each in self._assignees_by_viewer.get(member, ())))

    def has_decider(self, assignees: Iterable[Assignee], members: Collection[str]) -> bool:
        """True if any of these members may decide for one of these assignees. It takes no search."""
        for assignee in assignees:
            deciders = self._deciders_by_assignee.get(assignee) or self.deciders([assignee])
            if any(member in deciders for member in members):
                return True
        return False

    def groups_to_look_up(self, assignees: Iterable[Assignee]) -> list[str]:
        """Return the user groups and schedules among the members who may decide for these assignees."""
        return _unique(self.group_of(assignee).deciding_groups for assignee in assignees)

    def targets(self, assignees: Iterable[Assignee]) -> list[str]:
        """Return where these assignees' cards go: to their channels, or else to each decider."""
        return _unique(group.channels or group.deciders for group in map(self.group_of, assignees))

    def fallback_of(self, schedule: str) -> tuple[Assignee, ...]:
        """Return who decides while an on-call schedule is empty or down."""
        return self.fallbacks.get(Assignee(schedule)) or self.admin_assignees

    def has_channel(self, assignees: Iterable[Assignee]) -> bool:
        return any(map(is_channel, self.targets(assignees)))

    def mentions(self, assignee: Assignee) -> bool:
        """True if a card in a channel should mention this assignee's people."""
        return self.group_of(assignee).mention

    def main_assignee(self, assignee: Assignee) -> Assignee:
        """Return a `user:` assignee under the person's main e-mail, and any other as it is."""
        if assignee.is_user:
            return Assignee.user(self.people.main_name(assignee.name))
        return assignee

    def names_person(self, name: str) -> bool:
        """True if this workspace's settings name the person, under any of their aliases."""
        return self.people.main_name(name) in self.named

    def check(self, assignee: Assignee) -> None:
        """Raise ValueError if the assignee is of a kind that must be configured, and is not."""
        noun = KINDS[assignee.kind].configured_as
        if noun and assignee not in self.groups and assignee not in self.fallbacks:
            raise ValueError(f"{assignee} is not a configured {noun}. {suggest(assignee, self.assignees)}")


def _unique(lists: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(chain.from_iterable(lists)))
