"""What a yes is given to: the payload with its edits, and the form's values. Every counted vote is for the same."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.votes import Terms
from bot.domain.common import payload
from bot.domain.common.errors import BadInputs, Outdated, suggest
from bot.domain.edits import editable, forms
from bot.domain.edits.inputs import Input, InputKind, Typed

MAX_SIZE = 12_000  # characters of edits and values together, which every later form and card must show
CHANGED_SINCE_OPENED = "Someone else has changed this since you opened it. Look at it again, then approve."


@dataclass(frozen=True)
class Wanted:
    """A form names the `revision` that it showed, and sends its changes. A program sends all that it approves."""

    edits: Mapping[str, Any] = field(default_factory=dict)
    values: Mapping[str, Any] = field(default_factory=dict)
    revision: int | None = None


class ValueChange(NamedTuple):
    path: str  # `payload.PATH` for an edit, or `values.NAME` for a field of the form
    before: str  # JSON text, as is `after`
    after: str


def propose(approval: Approval, wanted: Wanted, by: str, offered: Collection[str]) -> Terms | None:
    """The terms that this yes is for: the approval's own, unless it changes them. Slow for a large payload.

    `offered` is the editable paths that people can be shown whole.
    """
    if wanted.revision not in (None, approval.revision):
        raise Outdated(CHANGED_SINCE_OPENED)
    old, problems = approval.terms or Terms(0, approval.request.payload_hash), dict[str, str]()
    is_stated = wanted.revision is None  # so nothing is taken to have been seen
    edits = _edits(approval, wanted.edits, {} if is_stated else old.edits, offered, problems)
    values = _values(approval, wanted.values, old.values if approval.terms and not is_stated else None, problems)
    if is_stated and approval.terms:
        _check_stated(old, wanted, values)
    if not problems and sum(len(str(payload.load(text))) for text in (*edits.values(), *values.values())) > MAX_SIZE:
        longest = max(
            [("edits", *each) for each in edits.items()] + [("values", *each) for each in values.items()],
            key=lambda each: len(each[2]),
        )
        problems[".".join(longest[:2])] = f"shorten this: together, the answers may have {MAX_SIZE:,} characters"
    if problems:
        raise BadInputs(problems)
    if (edits, values) == (old.edits, old.values) and (approval.terms or not approval.request.form):
        return approval.terms
    replaced = {name: old.values.get(name, "null") for name in (*old.values, *values) if approval.terms} | dict(
        old.replaced
    )
    replaced = {name: first for name, first in replaced.items() if first != values.get(name, "null")}
    editors = tuple(dict.fromkeys([*old.editors, by])) if edits or replaced else ()
    new = Terms(old.revision + 1, old.payload_hash, edits, values, replaced, editors)
    if edits == old.edits:
        return new
    return replace(new, payload_hash=payload.hash_of(payload.load(replace(approval, terms=new).payload)))


def payload_values(approval: Approval) -> dict[str, Any]:
    """The form's values that a runtime will add to the payload, and that the rules must therefore see in it."""
    values, names = (
        approval.terms.values if approval.terms else {},
        approval.source.payload_fields if approval.source else (),
    )
    return {name: payload.load(values[name]) for name in names if name in values}


def changes(approval: Approval, since: Terms | None = None) -> list[ValueChange]:
    """Each edited path or changed answer, with its JSON before and after: `since` those terms, or from the start."""
    terms, request = approval.terms, approval.request
    if not terms:
        return []
    sent = {e.path: request.payload[e.start : e.end] for e in request.editable}
    before, after = sent | dict(since.edits if since else {}), sent | dict(terms.edits)
    found = [ValueChange(f"payload.{path}", before[path], after[path]) for path in sent]
    first = since.values if since else {**terms.values, **terms.replaced}
    names = (each.name for each in forms.inputs_of(request.form))
    found += [ValueChange(f"values.{name}", first.get(name, "null"), terms.values.get(name, "null")) for name in names]
    return [change for change in found if change.before != change.after]


def _edits(
    approval: Approval,
    given: Mapping[str, Any],
    base: Mapping[str, str],
    offered: Collection[str],
    problems: dict[str, str],
) -> dict[str, str]:
    request, edits = approval.request, dict(base)
    known, standing = {each.path: each for each in request.editable}, approval.terms.edits if approval.terms else {}
    for path, value in given.items():
        at = f"edits.{path[:200]}"
        if path not in known:
            problems[at] = f"the caller did not mark this as editable. {suggest(path, known)}"
        elif path not in offered and path in standing and payload.load(standing[path]) == value:
            edits[path] = standing[path]  # masked since it was made, and a program must still repeat it
        elif path not in offered or not (found := editable.input_for(request, known[path])):
            problems[at] = "this value is masked, or cannot be shown whole in a form, so it cannot be edited"
        else:
            try:
                new = _edited(found, value)
            except ValueError as error:
                problems[at] = str(error)
                continue
            current = standing.get(path, "null")
            edits[path] = current if payload.load(current) == new else payload.dump(new)
            if new == found.default:
                del edits[path]
    return edits


def _edited(found: Input, value: Any) -> Any:
    original = found.default
    if not isinstance(value, Typed):
        new = found.read(value)
        return new if isinstance(new, str) else editable.like_the_original(new, original)
    if found.kind is InputKind.TEXT:
        # Clients may trim a text, and a script needs its last line break and its first indent.
        start, end = original[: len(original) - len(original.lstrip())], original[len(original.rstrip()) :]
        value = start + value.strip().replace("\r\n", "\n") + end if value.strip() else ""
    elif found.kind is InputKind.CHOICES and not value:
        value = []
    return editable.like_the_original(found.read(value), original)


def _values(
    approval: Approval, given: Mapping[str, Any], base: Mapping[str, str] | None, problems: dict[str, str]
) -> dict[str, str]:
    inputs, values = {each.name: each for each in forms.inputs_of(approval.request.form)}, {}
    for name in given.keys() - inputs.keys():
        is_editable = any(each.path == name for each in approval.request.editable)
        hint = "Send it under `edits`." if is_editable else suggest(name, inputs)
        problems[f"values.{name[:200]}"] = f"the form has no such field. {hint}"
    for name, found in inputs.items():
        value = given.get(name, found.default if base is None else payload.load(base.get(name, "null")))
        is_blank = value == [] or (isinstance(value, str) and not value.strip() and value not in dict(found.choices))
        try:
            value = found.read(None if is_blank else value)
        except ValueError as error:
            problems[f"values.{name}"] = str(error)
            continue
        if value is not None:
            values[name] = payload.dump(value)
            if approval.terms and payload.load(approval.terms.values.get(name, "null")) == value:
                values[name] = approval.terms.values[name]  # 2.50 for 2.5 is no change
    return values


def _check_stated(old: Terms, wanted: Wanted, values: Mapping[str, str]) -> None:
    """A program may have read the approval before it was changed, so its yes counts only for what it spells out."""
    unsaid = [f"edits.{path}" for path in old.edits if path not in wanted.edits]
    names = (name for name in (*old.values, *values) if name not in wanted.values)
    unsaid += dict.fromkeys(f"values.{name}" for name in names if old.values.get(name) != values.get(name))
    if unsaid:
        raise Outdated(
            f"An earlier voter has set {', '.join(unsaid)}. Read the approval, and send the `edits` and `values` "
            "that you approve: its own to agree, or others to change them."
        )
