"""Where an approval stands among its stages, and how far it has been escalated. Stages are numbered from 0."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Self

from bot.domain.approvals import seats
from bot.domain.approvals.policy import Policy, Verdict
from bot.domain.approvals.votes import Status, Vote


@dataclass(frozen=True)
class Stages:
    """Which stages the votes so far have met. It is worked out from them, and never stored."""

    quorums: Sequence[int]
    seated: Sequence[Sequence[Vote]]  # the approving votes that count for each stage
    open: tuple[int, ...]  # the stages that are asked now, or were when the approval ended
    later: tuple[int, ...]  # the stages that wait for an earlier one

    @classmethod
    def of(cls, policy: Policy, votes: Sequence[Vote], status: Status) -> Self:
        quorums = policy.quorums
        yeses = [vote for vote in votes if vote.verdict is Verdict.APPROVE]
        if not policy.stages:  # the one stage is open until the approval is approved
            return cls(quorums, [yeses], open=() if status is Status.APPROVED else (0,), later=())
        choices = [vote.stages for vote in yeses]
        seated = [[yeses[number] for number in sorted(stage)] for stage in seats.share_out(quorums, choices)]
        unmet = () if status is Status.APPROVED else seats.with_room(quorums, choices)
        if policy.in_order:
            return cls(quorums, seated, open=unmet[:1], later=unmet[1:])
        return cls(quorums, seated, open=unmet, later=())

    @property
    def unmet(self) -> tuple[int, ...]:
        return self.open + self.later

    @property
    def reached(self) -> list[int]:
        """The stages that are open, or have been met."""
        return [number for number in range(len(self.quorums)) if number not in self.later]

    @property
    def current(self) -> int:
        """The first open stage, or the last stage once all are met."""
        return self.open[0] if self.open else len(self.quorums) - 1

    @property
    def votes_awaited(self) -> int:
        """How many more votes the open stages need."""
        return sum(self.quorums[number] - len(self.seated[number]) for number in self.open)


@dataclass(frozen=True)
class Escalation:
    """How far reminders and escalation steps have got. Both start afresh when a later stage opens."""

    steps: int = 0  # taken in the current stage
    steps_by_stage: Mapping[int, int] = field(default_factory=dict)  # the most that each closed stage came to
    stage_began_at: datetime | None = None  # None in the first stage, which began with the approval
    reminded_at: datetime | None = None

    @property
    def most_steps(self) -> int:
        """The most steps that any stage has taken."""
        return max([self.steps, *self.steps_by_stage.values()])
