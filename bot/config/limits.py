"""The settings that bound how far a yes reaches: budgets, grants, and the keys that a workspace can set once."""

import re
from datetime import timedelta
from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from bot.domain.approvals.budget import LONGEST_PERIOD, Budget
from bot.domain.approvals.policy import Delegates, Overriders, Scope
from bot.domain.common.durations import parse_duration
from bot.domain.common.paths import check_path
from bot.domain.people.assignees import Assignee, AssigneeKind, parse_assignee
from bot.schemas.validation import Duration, OneOrMany, ScopeKeyword, Strict, checked, refusal

ADMINS = "admins"
ANYONE = "anyone"


def _parse_overrider(value: Any) -> str:
    if isinstance(value, str) and value.strip().lower() == ADMINS:
        return ADMINS
    try:
        assignee = parse_assignee(value)
    except ValueError as error:
        raise ValueError(f"{error}. `admins` also does, and [] means nobody") from None
    if assignee.is_resolved_when_asked:
        raise ValueError("the request would choose who overrides; name a role, a team, a schedule or a user")
    return assignee


def _parse_delegate(value: Any) -> str:
    if isinstance(value, str) and value.strip().lower() == ANYONE:
        return ANYONE
    try:
        assignee = parse_assignee(value)
    except ValueError:
        assignee = None
    if not assignee or assignee.is_resolved_when_asked or assignee.kind is AssigneeKind.ON_CALL:
        raise ValueError("write role:NAME, team:NAME, user:EMAIL, or `anyone` for all whom the workspace names")
    return assignee


def _parse_limit(value: Any) -> Decimal:
    if not re.fullmatch(r"[0-9]{1,30}(\.[0-9]{1,30})?", str(value)) or not Decimal(str(value)):
        raise ValueError("write a plain number above 0, in the payload's own units, such as 500 or 99.50")
    return Decimal(str(value))


# An empty value counts as left out, so a rule needs a word to set the workspace's default aside.
_OR_NONE = BeforeValidator(lambda value: None if str(value).lower() in ("none", "never", "false") else value)
PayloadPath = Annotated[str, checked(check_path)]
PayloadPaths = Annotated[tuple[PayloadPath, ...], OneOrMany]
_Period = Annotated[
    timedelta,
    BeforeValidator(lambda value: parse_duration(value, LONGEST_PERIOD)),
    WithJsonSchema({"type": ["string", "number"], "examples": ["24h", "30d"]}),
]


class GrantSettings(Strict):
    scopes: Annotated[tuple[ScopeKeyword, ...], OneOrMany] = (Scope.ONCE,)
    max_duration: Duration = timedelta(hours=1)
    same: PayloadPaths = Field((), description="A lasting grant covers only requests with equal values at these paths.")

    @model_validator(mode="after")
    def _can_apply(self) -> Self:
        if self.same and set(self.scopes) <= {Scope.ONCE}:
            raise refusal("this bounds a lasting grant; add run or window to `scopes`, or remove it", "same")
        return self


class BudgetSettings(Strict):
    per: _Period = Field(description="The limits hold in any stretch of time that is this long.")
    count: int | None = Field(None, ge=1, description="The most requests.")
    sum: dict[PayloadPath, Annotated[Decimal, BeforeValidator(_parse_limit)]] = Field(
        {}, description="The most that the values at each payload path may add up to."
    )
    by: PayloadPaths = Field((), description="Each value at these paths has a budget of its own, as each key does.")

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.count is None and not self.sum:
            raise refusal("this limits nothing; add `count`, `sum` or both")
        return self

    def budget(self, name: str) -> Budget:
        return Budget(name, self.per, self.count, tuple(self.sum.items()), self.by)


class DefaultSettings(Strict):
    """The keys of a rule that a workspace can also set once, under `defaults`."""

    may_override: Annotated[tuple[Annotated[str, BeforeValidator(_parse_overrider)], ...], OneOrMany] = Field(
        (ADMINS,), description="Who may approve without being an assignee: assignees, or `admins`. [] is nobody."
    )
    use_within: Annotated[Duration | None, _OR_NONE] = Field(
        None, description="An unused `once` grant lapses this long after the yes. `none` sets a default aside."
    )
    known_requester: bool = Field(False, description="Refuse a request unless its requester is one of our people.")
    clock: Annotated[str | None, _OR_NONE] = Field(
        None, description="The `hours` in which the timeout, reminders and escalations count. `none` is real time."
    )
    delegates: Annotated[tuple[Annotated[str, BeforeValidator(_parse_delegate)], ...], OneOrMany] = Field(
        (), description="Who may stand in for a reviewer: roles, teams and users, or `anyone`. Default: nobody."
    )

    @property
    def allowed_delegates(self) -> Delegates:
        return Delegates(ANYONE in self.delegates, tuple(Assignee(each) for each in self.delegates if each != ANYONE))

    @property
    def overriders(self) -> Overriders:
        assignees = tuple(Assignee(each) for each in self.may_override if each != ADMINS)
        return Overriders(ADMINS in self.may_override, assignees)

    def over(self, defaults: "DefaultSettings") -> "DefaultSettings":
        """Return these keys, with the workspace's default for each that is left out here."""
        written = self.model_fields_set.intersection(DefaultSettings.model_fields)
        return defaults.model_copy(update={name: getattr(self, name) for name in written}) if written else defaults
