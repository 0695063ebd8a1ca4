"""Votes, the terms that they are given on, and the decision and the grant that they produce."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import StrEnum

from bot.domain.approvals.policy import Policy, Scope, Verdict
from bot.domain.people.person import Person

MAX_NOTE = 1_000
BY_RULE = "rule"  # the `via` of a decision that a rule made by itself


class Status(StrEnum):
    PENDING = "pending"
    APPROVED = "approved"
    REJECTED = "rejected"
    EXPIRED = "expired"
    CANCELLED = "cancelled"


class GrantState(StrEnum):
    ACTIVE = "active"
    CONSUMED = "consumed"
    EXPIRED = "expired"
    REVOKED = "revoked"


@dataclass(frozen=True)
class Vote:
    by: str
    at: datetime
    via: str
    verdict: Verdict
    note: str | None = None
    scope: Scope | None = None
    duration: timedelta | None = None
    person: Person | None = None  # None for a key that stands for nobody
    through: tuple[str, ...] = ()  # the user groups and schedules that held the voter
    fallback_for: tuple[str, ...] = ()  # the schedules whose fallback held the voter; these are not in `through`
    partly_shown: bool = False  # the voter was told that the form could not hold the whole request, and said yes
    stages: tuple[int, ...] = (0,)  # the vote counts for one of these
    claimed_reviewer: str | None = None  # who a key says decided; it gives no right
    override: bool = False  # the voter was no assignee
    # For a delegate's vote: whose seat it uses. `through` and `fallback_for` are then that person's.
    on_behalf_of: Person | None = None
    delegate_through: tuple[str, ...] = ()  # the user groups that held the delegate

    @property
    def seat(self) -> Person | None:
        """The person by whose right the vote counts."""
        return self.on_behalf_of or self.person

    @property
    def people(self) -> list[Person]:
        """Those who cannot vote again: the voter, and whoever they stood in for."""
        return [person for person in (self.person, self.on_behalf_of) if person]


@dataclass(frozen=True)
class Terms:
    """What voters have edited in the payload, or filled in on the form. Each value is JSON text."""

    revision: int
    payload_hash: str  # with the edits
    edits: Mapping[str, str] = field(default_factory=dict)  # by path
    values: Mapping[str, str] = field(default_factory=dict)  # the form's, by name
    replaced: Mapping[str, str] = field(default_factory=dict)  # the first answer, where it has been changed since
    editors: tuple[str, ...] = ()
    policy: Policy | None = None  # what the rules gave the changed payload, when it was changed


@dataclass(frozen=True)
class Decision:
    by: str
    at: datetime
    via: str
    note: str | None = None


@dataclass(frozen=True)
class Grant:
    scope: Scope
    state: GrantState = GrantState.ACTIVE
    expires_at: datetime | None = None
    ended_at: datetime | None = None
    ended_by: str | None = None
