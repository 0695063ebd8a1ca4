"""Whether a rule matches a request. Doubt is an error, since the next rule may be stricter or more lenient."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime, timedelta
from fnmatch import fnmatchcase
from typing import Any, Self

from bot.domain.approvals.approval import Creator, Requesters
from bot.domain.approvals.policy import Policy, Verdict
from bot.domain.approvals.request import TOOL_CALL, ApprovalRequest, Visibility
from bot.domain.common import payload
from bot.domain.common.errors import BadRequest, Unavailable
from bot.domain.common.hours import Hours
from bot.domain.common.lazy import lazy
from bot.domain.common.texts import CUT
from bot.domain.edits import request_types
from bot.domain.people.assignees import Assignee
from bot.domain.people.person import Person
from bot.domain.rules.conditions import Condition

VARIABLES = ("title", "reason", "action", "agent", "requester", "payload", "context", "run", *TOOL_CALL)


@dataclass(frozen=True)
class Rule:
    policy: Policy = field(default_factory=Policy)
    match: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # globs by field; any one is enough
    when: Condition | None = None
    # Where the rule leaves these two open, the caller chooses freely.
    timeout: timedelta | None = None
    visibility: Visibility | None = None
    # The rest of `match`.
    requester_in: tuple[Assignee, ...] = ()  # any one is enough
    during: Hours | None = None
    outside: Hours | None = None


@dataclass(frozen=True)
class RuleInput:
    """A request as the rules see it. Its payload and context are parsed once, and only if a rule reads them."""

    request: ApprovalRequest
    key: str  # the one thing here that is not the caller's claim
    requesters: Requesters
    asked_at: datetime

    @classmethod
    def of(cls, request: ApprovalRequest, creator: Creator, requesters: Requesters, asked_at: datetime) -> Self:
        """Return the input for a request. The owner of a personal key is its requester, whoever is claimed."""
        if creator.person:
            request = replace(request, requester=creator.person)
        return cls(request, creator.key, requesters, asked_at)

    @property
    def requester(self) -> Person | None:
        return self.requesters.main

    @lazy
    def payload(self) -> Any:
        return payload.load_plain(self.request.payload)

    def payload_for(self, condition: Condition) -> Any:
        """Return the payload as this condition sees it. Only the case of a type's currency codes can differ."""
        if not self.request.type or not request_types.has_currency_field(self.request.type):
            return self.payload
        return request_types.for_condition(request_types.shape_of(self.request.type), self.payload, condition.source)

    @lazy
    def context(self) -> Any:
        return payload.load_plain(self.request.context)


def mismatch(rule: Rule, given: RuleInput) -> str | None:
    """Return why the rule does not apply, or None if it does. Raises an error where that cannot be told."""
    if why := sure_mismatch(rule, given):
        return why
    reads = rule.when.reads if rule.when else set()
    _check_complete(rule, given.request, reads.union(rule.match))
    _check_names_looked_up(rule, given, reads)
    if rule.when and not _condition_holds(rule, rule.when, given):
        return f"`{rule.when.source}` is false"
    return _doubt_about_groups(rule, given)


def sure_mismatch(rule: Rule, given: RuleInput) -> str | None:
    """Return which part of the rule's `match` the request surely does not meet, if any."""
    if why := _glob_mismatch(rule, given):
        return why
    if rule.during and not rule.during.include(given.asked_at):
        return f"the time is outside the hours {rule.during.name}"
    if rule.outside and rule.outside.include(given.asked_at):
        return f"the time is during the hours {rule.outside.name}"
    if rule.requester_in and all(given.requesters.groups.get(each) is False for each in rule.requester_in):
        return f"the requester is not in {' or '.join(rule.requester_in)}"
    return None


def groups_to_look_up(rules: Iterable[Rule], given: RuleInput) -> list[Assignee]:
    """Return the assignees of each `requester_in` that could matter to this request, also once it is edited."""
    possible = (rule for rule in rules if rule.requester_in and not sure_mismatch(rule, given))
    return list(dict.fromkeys(assignee for rule in possible for assignee in rule.requester_in))


def _doubt_about_groups(rule: Rule, given: RuleInput) -> str | None:
    """Deal with a `requester_in` that the requester was neither found in, nor found to be outside.

    A rule that approves outright is skipped, so that people can still decide while a schedule is down. Any other may
    be stricter than the next, even by its budget, so it is an error.
    """
    if not rule.requester_in or any(map(given.requesters.groups.get, rule.requester_in)):
        return None
    _check_complete(rule, given.request, {"requester"})
    doubt = f"it is not known whether the requester was in {' or '.join(rule.requester_in)} when they asked"
    if rule.policy.decide is Verdict.APPROVE:
        return doubt
    raise Unavailable(f"{rule.policy.rule} cannot be judged, as {doubt}. Ask again.")


def _glob_mismatch(rule: Rule, given: RuleInput) -> str | None:
    """Return which of the rule's globs the request surely does not match, if any.

    A field that came blank could have held anything, so it is no mismatch. A requester matches by any of their names.
    """
    request, requester = given.request, given.requester
    for name, globs in rule.match.items():
        if name in request.incomplete:
            continue
        value = given.key if name == "key" else getattr(request, name)
        values = [value or ""]
        if name == "requester" and requester:
            if requester.may_have_more_names and _could_match_an_address(globs):
                continue
            values += requester.matched_names
        if not _matches(values, globs):
            return f"{name} is {value or 'missing'}, not {' or '.join(globs)}"
    return None


def names_action(rule: Rule, action: str) -> bool:
    """True if one of the rule's globs on `action` matches this one. False for a rule that has none."""
    return _matches([action], rule.match.get("action", ()))


def unmatched_keys(rule: Rule, keys: Collection[str]) -> list[str]:
    """Return the rule's globs on `key` that match none of these keys, so that the rule is passed over in silence."""
    globs = (glob for glob in rule.match.get("key", ()) if not glob.lower().startswith("person:"))
    return [glob for glob in globs if not _matches(keys, [glob])]


def unreachable_rules(rules: Sequence[Rule]) -> Iterator[tuple[int, Rule]]:
    """Yield the position of each rule that is never reached, with the first rule that shadows it.

    Most rules name actions to the letter, and such a rule can shadow only one that names the same. So that the time
    does not grow with the square of their number, only those are compared.
    """
    by_action: dict[str, list[int]] = {}
    for_any_action: list[int] = []
    for position, rule in enumerate(rules):
        actions = [glob.lower() for glob in rule.match.get("action", ["*"])]
        candidates = (rules[each] for each in sorted([*for_any_action, *by_action.get(actions[0], ())]))
        if earlier := next((each for each in candidates if shadows(each, rule)), None):
            yield position, earlier
        if any("*" in action for action in actions):
            for_any_action.append(position)
        else:
            for action in actions:
                by_action.setdefault(action, []).append(position)


def shadows(earlier: Rule, later: Rule) -> bool:
    """True if every request that `later` would match is sure to meet `earlier` first."""

    def covers(globs: tuple[str, ...], narrower: str) -> bool:
        by_star = [glob for glob in globs if not set(glob) & set("?[")]  # only a star is sure to cover another
        return narrower.lower() in map(str.lower, globs) or _matches([narrower], by_star)

    if earlier.when and (not later.when or later.when.source != earlier.when.source):
        return False
    if earlier.during not in (None, later.during) or earlier.outside not in (None, later.outside):
        return False
    if earlier.requester_in and not (later.requester_in and set(later.requester_in) <= set(earlier.requester_in)):
        return False
    return all(
        covers(globs, narrower) for name, globs in earlier.match.items() for narrower in later.match.get(name, ["*"])
    )


def _check_complete(rule: Rule, request: ApprovalRequest, used: set[str]) -> None:
    """Refuse a request in which a field that the rule goes by came blank, or had to be cut."""
    for name in sorted(used.intersection(request.incomplete)):
        if name == "reason" or (name == "title" and request.title.endswith(CUT)):
            raise BadRequest(name, f"this is too long, and {rule.policy.rule} goes by it. Shorten it")
        raise BadRequest(name, f"this is blank, and {rule.policy.rule} goes by it. Fill it in, or leave it out")


def _check_names_looked_up(rule: Rule, given: RuleInput, reads: set[str]) -> None:
    """Raise Unavailable if the rule's answer could turn on a name of the requester's that was not looked up."""
    requester = given.requester
    if not requester or not requester.may_have_more_names:
        return
    names = [given.request.requester or "", *requester.matched_names]
    if "requester" in reads or ("requester" in rule.match and not _matches(names, rule.match["requester"])):
        raise Unavailable(f"{rule.policy.rule} goes by who the requester is, who could not be looked up. Try again.")


def _condition_holds(rule: Rule, condition: Condition, given: RuleInput) -> bool:
    try:
        return _evaluate(condition, _variables(given, condition), given.requester)
    except ValueError as error:
        why = str(error)
        suspects = sorted(condition.reads, key=lambda name: (not why.startswith(name), name != "payload", name))
        raise BadRequest(
            suspects[0] if suspects else "payload",
            f"{rule.policy.rule} needs `{condition.source}`, which cannot be evaluated for this request "
            f"({why}). Send the values that it reads, in the types that it expects",
        ) from None


def _variables(given: RuleInput, condition: Condition) -> dict[str, object]:
    request, reads = given.request, condition.reads
    if "payload" in reads and request.payload_withheld:
        raise ValueError("only the payload's hash was sent")
    if "payload" in reads and request.payload == "null" and "payload_hash" in request.incomplete:
        raise ValueError("there is no payload, and its hash is blank")
    return {name: getattr(request, name) for name in VARIABLES} | {
        "payload": given.payload_for(condition) if "payload" in reads else None,
        "context": given.context if "context" in reads else None,
        "run": asdict(request.run) if request.run else None,
    }


def _evaluate(condition: Condition, variables: dict[str, object], requester: Person | None) -> bool:
    """Evaluate a condition under each of the requester's names.

    Where the names give different answers, the answer that comes of recognising a name counts: that is the one which
    a complete stranger would not get.
    """

    def for_name(name: object) -> bool:
        return bool(condition(variables | {"requester": name}))

    if not requester or "requester" not in condition.reads:
        return bool(condition(variables))
    answers = {for_name(name) for name in {variables["requester"], *requester.matched_names}}
    if len(answers) == 1:
        return answers.pop()
    return not for_name("nobody@nowhere.invalid")


def _could_match_an_address(globs: Collection[str]) -> bool:
    return any(set(glob) & set("@*?") for glob in globs)


def _matches(values: Iterable[str], globs: Collection[str]) -> bool:
    # A name such as dependabot[bot] is meant to the letter, though it would also do as a glob.
    pairs = ((value.lower(), glob.lower()) for value in values for glob in globs)
    return any(fnmatchcase(value, glob) or fnmatchcase(value, glob.replace("[", "[[]")) for value, glob in pairs)
