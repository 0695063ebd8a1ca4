"""Which of an approval's reviewers are away, and who stands in for whom."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Self

from bot.domain.people.assignees import Assignee
from bot.domain.people.person import Person


@dataclass(frozen=True)
class Delegation:
    """A delegate may vote in one reviewer's seat. An absence and a hand-over write the same entry."""

    principal: Person  # the reviewer
    delegate: Person
    stages: tuple[int, ...]  # for which the principal was asked
    until: datetime | None = None  # the end of the absence; None for a hand-over
    note: str | None = None
    set_by_another: bool = False  # it was not the principal who chose the delegate

    @property
    def is_hand_over(self) -> bool:
        return self.until is None

    @property
    def pair(self) -> tuple[str, str]:
        return self.principal.name, self.delegate.name


@dataclass(frozen=True)
class Availability:
    delegations: tuple[Delegation, ...] = ()  # at most one for each principal
    past_and_present: tuple[Assignee, ...] = ()  # every delegate so far; each may go on reading the card that they got
    away: Mapping[str, date] = field(default_factory=dict)  # the last day of each awaited reviewer who is away
    everyone_away: bool = False  # and none of them has a delegate

    def with_delegations(self, delegations: Sequence[Delegation]) -> Self:
        delegates = (Assignee.user(each.delegate.name) for each in delegations)
        everyone = tuple(dict.fromkeys((*self.past_and_present, *delegates)))
        return replace(self, delegations=tuple(delegations), past_and_present=everyone)


ALL_PRESENT = Availability()
