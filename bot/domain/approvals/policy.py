"""The policy: how one approval is decided.

A new policy key is a field of `Policy`, with a default, and a setting in bot/config/rules.py that `RuleSettings.rule`
copies here. An edit or a grant must not be a way round it, so Sayso does not start until policy_keys.py says how the
two treat it. docs/architecture.md, "Adding a policy key", has every step.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from enum import StrEnum

from bot.domain.approvals.budget import Budget
from bot.domain.approvals.request import Visibility
from bot.domain.common.hours import Hours
from bot.domain.common.lazy import lazy
from bot.domain.people.assignees import Assignee

MAX_QUORUM = 20
MAX_STAGES = 10


class Verdict(StrEnum):
    APPROVE = "approve"
    REJECT = "reject"


class Scope(StrEnum):
    """How far a grant reaches, narrowest first."""

    ONCE = "once"
    RUN = "run"
    WINDOW = "window"


@dataclass(frozen=True)
class EscalationStep:
    after: timedelta
    to: tuple[Assignee, ...]


@dataclass(frozen=True)
class Stage:
    assignees: tuple[Assignee, ...]
    quorum: int = 1


@dataclass(frozen=True)
class Overriders:
    """Who may approve without being an assignee. They are also asked when too few assignees are left."""

    admins: bool = True  # and keys that stand for no person
    assignees: tuple[Assignee, ...] = ()


@dataclass(frozen=True)
class Delegates:
    """Who may stand in for a reviewer. By default nobody may."""

    anyone: bool = False  # whom the workspace names
    assignees: tuple[Assignee, ...] = ()

    def __bool__(self) -> bool:
        return self.anyone or bool(self.assignees)


@dataclass(frozen=True)
class Policy:
    """How one approval is decided. It is fixed when the approval is created.

    With `stages`, `assignees` and `quorum` are those of all stages together.
    """

    assignees: tuple[Assignee, ...] = ()
    rule: str | None = None
    quorum: int = 1
    timeout: timedelta = timedelta(hours=24)
    visibility: Visibility = "team"
    note_min_length: int = 0
    one_click: bool = False
    self_approval: bool = False
    scopes: tuple[Scope, ...] = (Scope.ONCE,)
    max_duration: timedelta = timedelta(hours=1)
    remind_every: timedelta | None = None
    escalate: tuple[EscalationStep, ...] = ()
    warning: str | None = None
    decide: Verdict | None = None  # the rule's own answer, in place of people's
    message: str | None = None  # the note that goes with `decide`
    for_admins: bool = False  # nobody was assigned, so `assignees` are the admins of the day
    configured: tuple[Assignee, ...] = ()  # the `user:` assignees that the configuration chose, and not the caller
    stages: tuple[Stage, ...] = ()
    in_order: bool = True
    may_override: Overriders = Overriders()
    reject_only: bool = False  # the admins have it as a last resort, under a rule that lets no admin approve
    same: tuple[str, ...] = ()  # the payload paths at which a lasting grant keeps to its values
    use_within: timedelta | None = None
    budget: Budget | None = None  # within it the rule approves by itself, and past it the rest of this policy holds
    known_requester: bool = False
    clock: Hours | None = None
    delegates: Delegates = Delegates()
    no_manager: str | None = None  # why a `manager:` among the assignees stands for nobody

    def deciding(self, verdict: Verdict) -> "Policy":
        """Return the policy of a request that the rule decides by itself. The keys that are about people fall away."""
        return Policy(
            rule=self.rule, decide=verdict, message=self.message, visibility=self.visibility, use_within=self.use_within
        )

    def time_after(self, moment: datetime, duration: timedelta) -> datetime:
        """Return when a timeout, a reminder or an escalation that is counted from this moment falls due."""
        if self.clock:
            return self.clock.add(moment, duration)
        return moment + duration

    def with_stages(self, stages: Sequence[Stage]) -> "Policy":
        assignees = tuple(dict.fromkeys(assignee for stage in stages for assignee in stage.assignees))
        return replace(self, stages=tuple(stages), assignees=assignees, quorum=sum(stage.quorum for stage in stages))

    @lazy
    def all_stages(self) -> tuple[Stage, ...]:
        """The stages, where a policy that lists none counts as a single one."""
        return self.stages or (Stage(self.assignees, self.quorum),)

    @lazy
    def quorums(self) -> tuple[int, ...]:
        return tuple(stage.quorum for stage in self.all_stages)

    def assignees_after(self, steps: int, stages: Iterable[int] | None = None) -> tuple[Assignee, ...]:
        """Return the assignees of `stages` (by default, of all), and those whom so many escalation steps add."""
        if stages is None:
            assignees = list(self.assignees)
        else:
            assignees = [assignee for number in stages for assignee in self.all_stages[number].assignees]
        for step in self.escalate[:steps]:
            assignees += step.to
        return tuple(dict.fromkeys(assignees))

    @property
    def steps_in_time(self) -> int:
        """How many escalation steps come before the deadline."""
        return sum(step.after < self.timeout for step in self.escalate)

    @property
    def eventual_assignees(self) -> tuple[Assignee, ...]:
        """The assignees once every escalation step has been taken."""
        return self.assignees_after(len(self.escalate))
