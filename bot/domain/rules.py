"""From the operator's rules and a caller's wishes to one policy."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import timedelta
from fnmatch import fnmatchcase

from bot.domain import payload
from bot.domain.approval import Approval, Escalation, Policy, Question, Visibility
from bot.domain.assignees import Workspace
from bot.domain.conditions import Expression
from bot.domain.errors import BadRequest
from bot.domain.request_context import resolve_dynamic

VARIABLES = ("title", "reason", "action", "agent", "requester", "payload", "context", "run")


@dataclass(frozen=True)
class Rule:
    policy: Policy = field(default_factory=Policy)
    match: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # globs by field; any one is enough
    when: Expression | None = None
    # Where the rule leaves these two open, the caller chooses freely.
    timeout: timedelta | None = None
    visibility: Visibility | None = None


def glob_mismatch(rule: Rule, question: Question) -> str | None:
    for name, globs in rule.match.items():
        value = getattr(question, name)
        if not any(fnmatchcase((value or "").lower(), glob.lower()) for glob in globs):
            return f"{name} is {value or 'missing'}, not {' or '.join(globs)}"
    return None


def mismatch(rule: Rule, question: Question) -> str | None:
    """Why the rule does not apply, or None if it does."""
    if (why := glob_mismatch(rule, question)) or rule.when is None:
        return why
    values = {name: getattr(question, name) for name in VARIABLES} | {
        "payload": payload.load_plain(question.payload),
        "context": payload.load_plain(question.context),
        "run": asdict(question.run) if question.run else None,
    }
    try:
        if question.payload_withheld and "payload" in rule.when.reads:
            raise ValueError("only the payload's hash was sent")
        return None if rule.when(values) else f"`{rule.when.source}` is false"
    except ValueError as error:
        # Neither answer is safe to assume: this rule may be stricter than the next, or more lenient.
        raise BadRequest(
            "payload",
            f"{rule.policy.rule} needs `{rule.when.source}`, which cannot be evaluated for this request "
            f"({error}). Send the values that it reads, in the types that it expects",
        ) from None


def policy_for(workspace: Workspace, rules: Sequence[Rule], question: Question) -> Policy:
    """The first matching rule's policy, tightened by the caller's wishes and never loosened."""
    rule = next((rule for rule in rules if mismatch(rule, question) is None), Rule())
    base = rule.policy

    def resolve(assignees: tuple[str, ...]) -> tuple[str, ...]:
        if any(assignee.startswith("dynamic:") for assignee in assignees):
            assignees = resolve_dynamic(assignees, payload.load(question.context))
        for assignee in assignees:
            try:
                workspace.check(assignee)
            except ValueError as error:
                raise BadRequest("assign_to", str(error)) from None
        return assignees

    wished = resolve(question.assign_to)
    assignees = resolve(base.assignees) or wished or workspace.admin_assignees
    if not assignees:
        raise BadRequest("assign_to", "no rule matches and there are no admins, so say who decides: user:EMAIL")
    note_min_length = max(base.note_min_length, question.note_min_length)
    visibilities = {rule.visibility, question.visibility}
    return replace(
        base,
        assignees=assignees,
        quorum=max(base.quorum, question.quorum or 1),
        timeout=min(filter(None, (rule.timeout, question.timeout)), default=base.timeout),
        visibility="org" if "org" in visibilities and "team" not in visibilities else "team",
        note_min_length=note_min_length,
        one_click=base.one_click and not note_min_length,
        escalate=tuple(Escalation(step.after, resolve(step.to)) for step in base.escalate),
    )


def possible_deciders(workspace: Workspace, approval: Approval) -> list[str]:
    """Every member who could come to vote before the deadline."""
    policy = approval.policy
    steps = sum(step.after < policy.timeout for step in policy.escalate)
    assignees = [*policy.assignees_after(steps), *workspace.admin_assignees]
    return workspace.deciders(name for assignee in assignees for name in workspace.rosters.get(assignee, [assignee]))


def check_quorum(approval: Approval, people: Collection[str]) -> None:
    count = len(set(people) - approval.barred)
    aside = " (the requester does not count)" if approval.barred.intersection(people) else ""
    if count == 0:
        raise BadRequest("assign_to", f"nobody could decide this{aside}; assign it to someone else")
    if count < approval.policy.quorum:
        raise BadRequest(
            "quorum",
            f"{approval.policy.quorum} different people must approve, but only {count} could{aside}; "
            "lower the quorum or add people",
        )
