"""Checking the payload paths in rules against the types of the actions that those rules match."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from bot.config.rules import RuleSettings
from bot.domain.common.errors import suggest
from bot.domain.edits import request_types, shapes
from bot.domain.edits.inputs import Input, InputKind
from bot.domain.edits.request_types import ConfiguredType, Types
from bot.domain.edits.shapes import Record
from bot.domain.rules.matching import Rule, names_action, shadows
from bot.schemas.validation import Path


def paths_that_cannot_work(
    settings: Sequence[RuleSettings], rules: Sequence[Rule], types: Types
) -> Iterator[tuple[Path, str]]:
    """Yield the place and the reason for each path that a type lacks, or that leads to the wrong kind of value."""
    for number, (written, rule) in enumerate(zip(settings, rules, strict=True)):
        for place, path in _paths_in(written):
            for configured in types.by_action.values():
                if _reaches(configured.action, rule, rules[:number]) and (fault := _fault(configured, place, path)):
                    yield ("rules", number, *place), fault


def _paths_in(rule: RuleSettings) -> Iterator[tuple[Path, str]]:
    for position, path in enumerate(rule.grants.same):
        yield ("grants", "same", position), path
    if rule.budget:
        for path in rule.budget.sum:
            yield ("budget", "sum", path), path
        for position, path in enumerate(rule.budget.by):
            yield ("budget", "by", position), path


def _reaches(action: str, rule: Rule, earlier: Sequence[Rule]) -> bool:
    """True if a rule names this action, and no earlier rule takes all such requests from it."""
    if not names_action(rule, action):
        return False
    for_this_action = replace(rule, match={**rule.match, "action": (action,)})
    return not any(shadows(each, for_this_action) for each in earlier)


def _fault(configured: ConfiguredType, place: Path, path: str) -> str | None:
    shape = request_types.shape_of(configured.type)
    steps = path.split(".")
    found = [shape, *shapes.along(shape, None, steps)]
    last = found[-1]
    if len(found) <= len(steps):
        if isinstance(last, Record) and last.takes_others:
            return None
        known = [".".join(each) for each, _ in shapes.inputs_in(shape)]
        return f"the type of {configured.action} has no {path}. {suggest(path, known)}"
    is_single = isinstance(last, Input) and last.kind is not InputKind.CHOICES
    if place[1] == "by" and not is_single:
        return f"in the type of {configured.action}, {path} holds several values; name one"
    is_number = isinstance(last, Input) and (last.is_numeric or last.kind is InputKind.CHOICE)
    if place[1] == "sum" and not is_number:
        return f"in the type of {configured.action}, {path} is no number; name an amount"
    return None
