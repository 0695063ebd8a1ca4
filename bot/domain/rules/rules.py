"""From the operator's rules and what a caller asks for to one policy."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import timedelta
from fnmatch import fnmatchcase
from typing import Any

from bot.domain.approvals.approval import (
    CUT,
    TOOL_CALL,
    ApprovalRequest,
    Escalation,
    Policy,
    Stage,
    Verdict,
    Visibility,
)
from bot.domain.common import payload
from bot.domain.common.errors import BadRequest, Unavailable
from bot.domain.common.lazy import lazy
from bot.domain.people.assignees import Workspace
from bot.domain.people.person import Person
from bot.domain.rules.conditions import Condition
from bot.domain.rules.request_context import resolve_dynamic

VARIABLES = ("title", "reason", "action", "agent", "requester", "payload", "context", "run", *TOOL_CALL)


@dataclass(frozen=True)
class Rule:
    policy: Policy = field(default_factory=Policy)
    match: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # globs by field; any one is enough
    when: Condition | None = None
    # Where the rule leaves these two open, the caller chooses freely.
    timeout: timedelta | None = None
    visibility: Visibility | None = None


@dataclass(frozen=True)
class Asked:
    """A request as the rules see it. Its payload and context are parsed once, and only if a rule reads them."""

    request: ApprovalRequest
    key: str  # the one thing here that is not the caller's claim
    requester: Person | None

    @lazy
    def payload(self) -> Any:
        return payload.load_plain(self.request.payload)

    @lazy
    def context(self) -> Any:
        return payload.load_plain(self.request.context)


def glob_mismatch(rule: Rule, asked: Asked) -> str | None:
    """A field that came blank could have held anything, so it is no mismatch. A requester matches by any name."""
    request, requester = asked.request, asked.requester
    for name, globs in rule.match.items():
        value = asked.key if name == "key" else getattr(request, name)
        values = [value or "", *(requester.matched_names if requester and name == "requester" else ())]
        unknown = name in request.incomplete or (
            name == "requester" and requester and requester.may_have_more_names and _could_match_an_address(globs)
        )
        if not unknown and not _matches(values, globs):
            return f"{name} is {value or 'missing'}, not {' or '.join(globs)}"
    return None


def mismatch(rule: Rule, asked: Asked) -> str | None:
    """Why the rule does not apply, or None if it does. Doubt is an error: this rule may be stricter than the next,
    or more lenient."""
    request, requester = asked.request, asked.requester
    if why := glob_mismatch(rule, asked):
        return why
    reads = rule.when.reads if rule.when else set()
    for name in reads.union(rule.match).intersection(request.incomplete):
        was_cut = name == "reason" or (name == "title" and request.title.endswith(CUT))
        problem, fix = ("is too long", "Shorten it") if was_cut else ("is blank", "Fill it in, or leave it out")
        raise BadRequest(name, f"this {problem}, and {rule.policy.rule} goes by it. {fix}")
    if requester and requester.may_have_more_names:
        names = [request.requester or "", *requester.matched_names]
        if "requester" in reads or ("requester" in rule.match and not _matches(names, rule.match["requester"])):
            raise Unavailable(
                f"{rule.policy.rule} goes by who the requester is, who could not be looked up. Try again."
            )
    if rule.when is None:
        return None
    values = {name: getattr(request, name) for name in VARIABLES} | {
        "payload": asked.payload if "payload" in reads else None,
        "context": asked.context if "context" in reads else None,
        "run": asdict(request.run) if request.run else None,
    }
    try:
        if request.payload_withheld and "payload" in reads:
            raise ValueError("only the payload's hash was sent")
        if "payload_hash" in request.incomplete and request.payload == "null" and "payload" in reads:
            raise ValueError("there is no payload, and its hash is blank")
        return None if _holds(rule.when, values, requester) else f"`{rule.when.source}` is false"
    except ValueError as error:
        why = str(error)
        suspects = sorted(reads, key=lambda name: (not why.startswith(name), name != "payload", name))
        raise BadRequest(
            suspects[0] if suspects else "payload",
            f"{rule.policy.rule} needs `{rule.when.source}`, which cannot be evaluated for this request "
            f"({why}). Send the values that it reads, in the types that it expects",
        ) from None


def policy_for(workspace: Workspace, rules: Sequence[Rule], asked: Asked, configured: Collection[str] = ()) -> Policy:
    """The first matching rule's policy, tightened by what the caller asks for and never loosened.

    `configured` is whatever in `request.assign_to` a runtime's settings put there.
    """
    rule = next((rule for rule in rules if mismatch(rule, asked) is None), Rule())
    base, request = rule.policy, asked.request
    if base.decide is not Verdict.REJECT:
        _check_blanks(rule, request)
    visibilities = {rule.visibility, request.visibility}
    visibility: Visibility = "org" if "org" in visibilities and "team" not in visibilities else "team"
    if base.decide is Verdict.REJECT or (base.decide and not wants_people(request)):
        return Policy(rule=base.rule, decide=base.decide, message=base.message, visibility=visibility, configured=())

    def resolve(assignees: tuple[str, ...]) -> tuple[str, ...]:
        if any(assignee.startswith("dynamic:") for assignee in assignees):
            assignees = resolve_dynamic(assignees, asked.context)
        for assignee in assignees:
            try:
                workspace.check(assignee)
            except ValueError as error:
                raise BadRequest("assign_to", str(error)) from None
        return tuple(dict.fromkeys(map(workspace.main_assignee, assignees)))

    asked_for = resolve(request.assign_to)
    assignees = resolve(base.assignees) or asked_for
    if not assignees and not workspace.admins:
        raise BadRequest("assign_to", "no rule matches and there are no admins, so say who decides: user:EMAIL")
    note_min_length = max(base.note_min_length, request.note_min_length)
    wants_edits = any(not each.schema for each in request.editable)  # a runtime's params are editable unasked
    chosen = (*base.eventual_assignees, *(() if base.assignees else configured))
    policy = replace(
        base,
        assignees=assignees or workspace.admin_assignees,
        for_admins=not assignees,
        configured=tuple(workspace.main_assignee(name) for name in chosen if name.startswith("user:")),
        quorum=max(base.quorum, request.quorum or 1),
        timeout=min(filter(None, (rule.timeout, request.timeout)), default=base.timeout),
        visibility=visibility,
        decide=None,
        message=None,
        note_min_length=note_min_length,
        one_click=base.one_click and not (note_min_length or request.form or wants_edits),
        escalate=tuple(Escalation(step.after, resolve(step.to)) for step in base.escalate),
    )
    if not base.stages:
        return policy
    *earlier, last = (Stage(resolve(stage.assignees), stage.quorum) for stage in base.stages)
    return policy.with_stages([*earlier, replace(last, quorum=last.quorum + policy.quorum - base.quorum)])


def wants_people(request: ApprovalRequest) -> bool:
    """A caller may tighten a rule, and a yes from nobody is the loosest. A blank may have asked for people."""
    has_blank = not {"note", "form"}.isdisjoint(request.incomplete)
    return request.quorum is not None or request.note_min_length > 0 or request.form is not None or has_blank


def stricter_in(workspace: Workspace, new: Policy, old: Policy, *, a_voter_may_decide: bool) -> str | None:
    """What `new` asks that the votes which `old` collects would not give, if anything."""

    def deciders(policy: Policy, stage: int, after: timedelta) -> set[str]:
        steps = sum(step.after <= after for step in policy.escalate)
        return {*workspace.deciders(policy.assignees_after(steps, [stage])), *workspace.admins}

    def is_within(old_stage: int, new_stage: int) -> bool:
        """At every point: those whom `new` would ask only later may not decide it now."""
        moments = [timedelta(), *(step.after for step in old.escalate)]
        return all(deciders(old, old_stage, after) <= deciders(new, new_stage, after) for after in moments)

    if new.decide:
        return None if new.decide is Verdict.APPROVE else f"rejects it{f': {new.message}' if new.message else ''}"
    if new.quorum > old.quorum:
        return f"needs {new.quorum} approvals"
    if new.note_min_length > old.note_min_length:
        return "needs a longer note"
    if old.self_approval and not new.self_approval:
        return "does not let the requester decide"
    if new.warning not in (None, old.warning):
        return f"warns: {new.warning}"
    olds = iter(range(len(old.quorums)))
    is_met = (old.in_order or not new.in_order or not new.stages[1:]) and all(
        any(old.quorums[n] >= quorum and is_within(n, stage) for n in olds) for stage, quorum in enumerate(new.quorums)
    )
    if is_met or (new.for_admins and old.for_admins) or (new.quorum == 1 and a_voter_may_decide):
        return None
    return f"is decided by {' and '.join(new.assignees) if not new.for_admins else 'the admins'}"


def with_users_named(policy: Policy, emails: Mapping[str, str]) -> Policy:
    """With e-mails in place of the account ids in `user:` assignees."""

    def named(assignees: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(f"user:{emails[name]}" if name in emails else name for name in assignees))

    steps = tuple(Escalation(step.after, named(step.to)) for step in policy.escalate)
    stages = tuple(Stage(named(stage.assignees), stage.quorum) for stage in policy.stages)
    return replace(policy, assignees=named(policy.assignees), escalate=steps, stages=stages)


def unmatched_keys(rule: Rule, keys: Collection[str]) -> list[str]:
    """Its globs on `key` that none of these match, so that the rule is passed over in silence."""
    globs = (glob for glob in rule.match.get("key", ()) if not glob.lower().startswith("person:"))
    return [glob for glob in globs if not _matches(keys, [glob])]


def shadows(earlier: Rule, later: Rule) -> bool:
    """Whether every request that `later` would match is sure to meet `earlier` first."""

    def covers(globs: tuple[str, ...], narrower: str) -> bool:
        by_star = [glob for glob in globs if not set(glob) & set("?[")]  # only a star is sure to cover another
        return narrower.lower() in map(str.lower, globs) or _matches([narrower], by_star)

    same_condition = earlier.when is None or (later.when is not None and later.when.source == earlier.when.source)
    return same_condition and all(
        covers(globs, narrower) for name, globs in earlier.match.items() for narrower in later.match.get(name, ["*"])
    )


def _holds(condition: Condition, values: dict[str, object], requester: Person | None) -> bool:
    """Where the requester's names give different answers, the one counts that comes of recognising a name: the
    answer that someone who is nobody would not get."""
    if not requester or "requester" not in condition.reads:
        return bool(condition(values))
    answers = {
        bool(condition(values | {"requester": name})) for name in {values["requester"], *requester.matched_names}
    }
    return answers.pop() if len(answers) == 1 else not condition(values | {"requester": "nobody@nowhere.invalid"})


def _could_match_an_address(globs: Collection[str]) -> bool:
    return any(set(glob) & set("@*?") for glob in globs)


def _matches(values: Iterable[str], globs: Collection[str]) -> bool:
    # A name such as dependabot[bot] is meant to the letter, though it would also do as a glob.
    pairs = ((value.lower(), glob.lower()) for value in values for glob in globs)
    return any(fnmatchcase(value, glob) or fnmatchcase(value, glob.replace("[", "[[]")) for value, glob in pairs)


def _check_blanks(rule: Rule, request: ApprovalRequest) -> None:
    """A blank is often a variable that was not set. It counts as absent only where that loosens nothing."""
    if "requester" in request.incomplete and not rule.policy.self_approval:
        raise BadRequest("requester", "this is blank, so nobody would be barred. Say whom it is for, or leave it out")
    if "visibility" in request.incomplete and rule.visibility == "org":
        raise BadRequest("visibility", "this is blank, so everyone would see it. Write team or org, or leave it out")
