"""Whoever acts, and the scopes that limit an API key."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from bot.domain.common.errors import Forbidden
from bot.domain.common.lazy import lazy
from bot.domain.people.person import Account, Person

CREATE = "approvals:create"
READ = "approvals:read"
DECIDE = "approvals:decide"
READ_RUNS = "runs:read"
READ_AUDIT = "audit:read"
SCOPES = (CREATE, READ, DECIDE, READ_RUNS, READ_AUDIT)


@dataclass(frozen=True)
class Key:
    id: str
    name: str
    workspace: str
    scopes: frozenset[str]
    person: str | None = None


class KeyRecord(NamedTuple):
    """A key, with the times of its life."""

    key: Key
    created_at: datetime
    revoked_at: datetime | None
    expires_at: datetime | None = None
    last_used_at: datetime | None = None
    previous_until: datetime | None = None  # when the secret before the last rotation stops working


@dataclass(frozen=True)
class Actor:
    """A person in chat or on the web, a key, a key that stands for a person, or Sayso itself."""

    via: str
    person: str | None = None
    key: Key | None = None
    groups: frozenset[str] = frozenset()  # the user groups and schedules that were found to hold the person just now
    fallback_for: frozenset[str] = frozenset()  # the schedules in `groups` that hold them only through their fallback
    unchecked_groups: frozenset[str] = frozenset()  # those that Slack refuses to list, and schedules that are down
    lookup_failed: bool = False  # a directory did not answer, so `groups` or `known_as` may be incomplete
    account: str | None = None
    ip: str | None = None
    user_agent: str | None = None
    known_as: Person | None = None
    chat_account: Account | None = None
    sees_card: bool = False  # they clicked one of this approval's cards in a channel, so they can read what it says
    was_on_call: bool = False  # they clicked the card that they were sent while on call, and it stays theirs
    principal: "Actor | None" = None  # a reviewer whose delegate they are, with that reviewer's groups

    @property
    def identity(self) -> Person | None:
        """All that is known of the person, or None for a key that stands for nobody."""
        if self.known_as or not self.person:
            return self.known_as
        return Person.named(self.person)

    @lazy
    def names(self) -> frozenset[str]:
        """The person's names that carry rights."""
        if self.known_as:
            return self.known_as.names
        return frozenset([self.person] if self.person else [])

    @lazy
    def memberships(self) -> frozenset[str]:
        """All that the actor can be listed as among a role's members: their names, and the groups that hold them."""
        return self.names | self.groups

    @property
    def name(self) -> str:
        """The one name under which votes and audit entries record this actor."""
        if self.person:
            return self.person
        if self.key:
            return f"key:{self.key.name}"
        return self.account or "sayso"

    @property
    def unchecked_groups_refusal(self) -> str:
        """What to say in place of "you may not", since the person may well be in one of `unchecked_groups`."""
        groups = " or ".join(sorted(self.unchecked_groups))
        return (
            f"Sayso could not check whether you are in {groups}, so nothing was done. If this goes on, tell an admin."
        )

    def is_one_of(self, people: Iterable[Person | None]) -> bool:
        me = self.identity
        return me is not None and any(person and me.is_same(person) for person in people)

    def among(self, members: Iterable[str]) -> bool:
        """True if the actor is one of these members, or was found in one of them."""
        return not self.memberships.isdisjoint(members)

    def has_scope(self, *scopes: str) -> bool:
        """True if the actor holds any of these scopes. Scopes limit keys only, so a person with no key has all."""
        return self.key is None or not self.key.scopes.isdisjoint(scopes)

    def require_scope(self, *scopes: str) -> None:
        if not self.has_scope(*scopes):
            raise Forbidden(f"This key needs the scope {' or '.join(scopes)}. Create one with `sayso keys create`.")


SAYSO = Actor(via="sayso")
