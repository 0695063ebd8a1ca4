"""The settings of rules."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Annotated, Self

from pydantic import Field, model_validator

from bot.config.limits import BudgetSettings, DefaultSettings, GrantSettings
from bot.domain.approvals.policy import MAX_QUORUM, MAX_STAGES, EscalationStep, Policy, Scope, Stage, Verdict
from bot.domain.approvals.request import Visibility
from bot.domain.approvals.votes import MAX_NOTE
from bot.domain.common.durations import LONGEST, format_duration
from bot.domain.common.hours import Hours
from bot.domain.common.payload import digest
from bot.domain.people.assignees import GROUP_PREFIXES
from bot.domain.rules.conditions import Condition
from bot.domain.rules.matching import VARIABLES, Rule
from bot.schemas.validation import (
    Assignees,
    Duration,
    OneOrMany,
    Path,
    Strict,
    Strings,
    checked,
    keyword,
    refusal,
)

# The settings that cannot go with each `decide`. An approving rule keeps the others, for callers that ask for people.
_CONFLICTS_WITH_DECIDE = {
    Verdict.APPROVE: {"quorum", "stages", "note", "grants"},
    Verdict.REJECT: {
        *("quorum", "note", "grants", "assign_to", "timeout", "warning", "one_click", "self_approval"),
        *("remind_every", "escalate", "stages", "budget", *DefaultSettings.model_fields),
    },
}
_GLOB_FIELDS = ("action", "agent", "requester", "key")
_NOT_A_GLOB = re.compile(r",|\||^\^|\$$|\\\.")  # a comma, or the signs of a regular expression: | ^ $ \.


@lru_cache(maxsize=10_000)
def _condition(source: str) -> Condition:
    """Compile a `when` once. That takes milliseconds, each load needs it several times, and a reload changes few."""
    return Condition(source, VARIABLES)


class MatchSettings(Strict):
    action: Strings = ()
    agent: Strings = ()
    requester: Strings = ()
    key: Strings = Field((), description="The API key's name, or runtime:NAME. The others are the caller's claims.")
    requester_in: Assignees = Field((), description="The requester is in one of these when they ask.")
    during: str | None = Field(None, description="The request is asked within these `hours`.")
    outside: str | None = Field(None, description="The request is asked outside these `hours`.")

    @property
    def globs(self) -> dict[str, tuple[str, ...]]:
        return {name: getattr(self, name) for name in _GLOB_FIELDS if getattr(self, name)}

    @model_validator(mode="after")
    def _none_empty(self) -> Self:
        for name in self.model_fields_set:
            if not getattr(self, name):
                raise refusal("this is empty, which would match everything; fill it in, or remove it", name)
        if not all(map(str.strip, self.key)):
            raise refusal("this is blank, which would match nothing; write a key's name", "key")
        if any(assignee.is_resolved_when_asked for assignee in self.requester_in):
            raise refusal("the request would choose this; name a role, a team, a schedule or a user", "requester_in")
        if self.during and self.during == self.outside:
            raise refusal("no time is both during and outside the same hours; keep one of the two", "outside")
        return self


class NoteSettings(Strict):
    min_length: int = Field(0, ge=0, le=MAX_NOTE)


class EscalationSettings(Strict):
    after: Duration = Field(description="Counted from when the approval was asked for, or the stage's turn came.")
    to: Assignees = Field(min_length=1)


class StageSettings(Strict):
    assign_to: Assignees = Field(min_length=1)
    quorum: int = Field(1, ge=1, le=MAX_QUORUM)


class RuleSettings(DefaultSettings):
    name: str | None = Field(None, max_length=100)
    match: MatchSettings = Field(MatchSettings(), description="Globs. All fields must match, in any case.")
    when: Annotated[str, checked(_condition)] | None = None
    decide: Annotated[Verdict, keyword(approved="approve", rejected="reject", deny="reject")] | None = Field(
        None, description="Ends the request at once, with no card."
    )
    message: str | None = Field(None, min_length=1, max_length=MAX_NOTE, description="The note for `decide`.")
    warning: str | None = Field(
        None, min_length=1, max_length=300, description="Stands at the top of the card and form."
    )
    assign_to: Assignees = ()
    quorum: int = Field(1, ge=1, le=MAX_QUORUM)
    stages: tuple[StageSettings, ...] = Field((), max_length=MAX_STAGES, description="Instead of assign_to and quorum.")
    in_order: bool = Field(True, description="False asks all stages at once.")
    timeout: Duration | None = None
    visibility: Visibility | None = None
    note: NoteSettings = NoteSettings()
    one_click: bool = Field(False, description="Approve decides at once, with no form.")
    self_approval: bool = False
    grants: GrantSettings = GrantSettings()
    budget: BudgetSettings | None = Field(None, description="With `decide: approve`. Past it, people decide.")
    remind_every: Duration | None = None
    escalate: Annotated[tuple[EscalationSettings, ...], OneOrMany] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_decide()
        self._check_stages()
        if self.one_click and (self.note.min_length or set(self.grants.scopes) - {Scope.ONCE}):
            raise refusal("skips the form, so it cannot go with note.min_length or a choice of grants", "one_click")
        return self

    def _check_decide(self) -> None:
        if self.message and not self.decide:
            raise refusal("this is the note for `decide`; add that, or write `warning` for the card", "message")
        if self.budget and not self.decide:
            raise refusal("this limits what a rule approves by itself; add `decide: approve`, or remove it", "budget")
        if not self.decide:
            return
        if self.budget and self.decide is Verdict.APPROVE:  # the other keys are for the people who decide past it
            if "grants" in self.model_fields_set:
                raise refusal("a lasting grant would be a way round the budget; remove one of the two", "grants")
        elif conflicts := self.model_fields_set & _CONFLICTS_WITH_DECIDE[self.decide]:
            reason = f"`decide: {self.decide}` asks nobody, so this cannot apply; remove one of the two"
            raise refusal(reason, min(conflicts))

    def _check_stages(self) -> None:
        written = self.model_fields_set
        if "stages" in written and not self.stages:
            raise refusal("this is empty, so the caller would choose who decides; list a stage, or remove it", "stages")
        for name in ("assign_to", "quorum"):
            if self.stages and name in written:
                raise refusal("with `stages`, each stage has its own; move this into one", name)
        if "in_order" in written and not self.stages:
            raise refusal("this is about `stages`; add those, or remove it", "in_order")
        total = sum(stage.quorum for stage in self.stages)
        if total > MAX_QUORUM:
            raise refusal(f"these need {total} people together; lower that to at most {MAX_QUORUM}", "stages")

    def warnings(self) -> Iterator[tuple[Path, str]]:
        """Yield the path and the reason for each setting that is allowed, but cannot do what it seems to."""
        longest_timeout = self.timeout or LONGEST  # with none, a caller may choose any
        usual_timeout = self.timeout or Policy.timeout
        limit = f"the timeout of {format_duration(usual_timeout)}"
        for number, step in enumerate(self.escalate):
            if step.after >= usual_timeout:
                when = "never fires" if step.after >= longest_timeout else "fires only if a caller asks for longer"
                yield ("escalate", number, "after"), f"this is not before {limit}, so the step {when}"
        if self.decide is Verdict.APPROVE and not self.match.key:
            yield ("decide",), "any key gets this yes by claiming to match; add `key` under `match`"
        if self.budget and not self.assign_to and not self.stages:
            yield ("budget",), "past this, the caller chooses who decides; add `assign_to`"
        if self.remind_every and self.remind_every >= usual_timeout:
            yield ("remind_every",), f"this is not less than {limit}, so nobody is reminded"
        if self.when and not _condition(self.when).reads:
            reason = "this reads nothing of the request, so it is the same for all; is it in two sets of quotes?"
            yield ("when",), reason
        yield from self._glob_warnings()

    def _glob_warnings(self) -> Iterator[tuple[Path, str]]:
        for name, globs in self.match.globs.items():
            for glob in globs:
                if _NOT_A_GLOB.search(glob):
                    yield ("match", name), f"{glob!r} is one glob, not a list or a regular expression; write [a, b*]"
                elif name == "requester" and glob.startswith(GROUP_PREFIXES):
                    yield ("match", name), f"{glob!r} is a group, and this matches only names; write `requester_in`"

    def rule(self, name: str | None, defaults: DefaultSettings, hours: Mapping[str, Hours]) -> Rule:
        """Return the rule that these settings describe, under this name. A rule that rejects needs no defaults."""
        limits = self if self.decide is Verdict.REJECT else self.over(defaults)
        steps = sorted(self.escalate, key=lambda step: step.after)
        policy = Policy(
            assignees=self.assign_to,
            rule=name,
            quorum=self.quorum,
            warning=self.warning,
            decide=None if self.budget else self.decide,  # a budget says yes only once it is spent
            message=self.message,
            note_min_length=self.note.min_length,
            one_click=self.one_click,
            self_approval=self.self_approval,
            scopes=self.grants.scopes,
            max_duration=self.grants.max_duration,
            remind_every=self.remind_every,
            escalate=tuple(EscalationStep(step.after, step.to) for step in steps),
            in_order=self.in_order,
            may_override=limits.overriders,
            delegates=limits.allowed_delegates,
            same=self.grants.same,
            use_within=limits.use_within,
            budget=self.budget.budget(self._budget_name()) if self.budget else None,
            known_requester=limits.known_requester,
            clock=hours[limits.clock] if limits.clock else None,
        )
        if self.stages:
            policy = policy.with_stages([Stage(stage.assign_to, stage.quorum) for stage in self.stages])
        globs = self.match.globs
        if "requester" in globs:
            globs["requester"] = tuple(glob.removeprefix("user:") for glob in globs["requester"])
        when = _condition(self.when) if self.when else None
        during, outside = (hours[each] if each else None for each in (self.match.during, self.match.outside))
        return Rule(policy, globs, when, self.timeout, self.visibility, self.match.requester_in, during, outside)

    def _budget_name(self) -> str:
        """Return what the budget's spending is stored under. A rule with no name goes by what it matches."""
        return self.name or digest(self.match.model_dump_json(exclude_defaults=True), self.when)
