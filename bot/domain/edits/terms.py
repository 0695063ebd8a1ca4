"""The terms of a yes: the payload with its edits, and the form's values. Every counted vote is for the same terms."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.votes import Terms
from bot.domain.common import payload
from bot.domain.common.errors import BadInputs, Outdated, suggest
from bot.domain.edits import editable, forms
from bot.domain.edits.formats import new_typography
from bot.domain.edits.inputs import FormText, Input, InputKind
from bot.domain.edits.numbers import is_number, shifted

MAX_SIZE = 12_000  # characters of edits and values together, which every later form and card must show
CHANGED_SINCE_OPENED = "Someone else has changed this since you opened it. Look at it again, then approve."

_Problems = dict[str, str]  # the reason for a refusal, by `edits.PATH` or `values.NAME`


@dataclass(frozen=True)
class ProposedTerms:
    """The edits and form values that come with a yes.

    A form names the `revision` that it showed, and sends only its changes. A program names no revision, and sends all
    that it approves.

    A client that fails to send an input sends the same as one whose input was cleared. So a form's blank counts only if
    the reviewer has confirmed it.
    """

    edits: Mapping[str, Any] = field(default_factory=dict)
    values: Mapping[str, Any] = field(default_factory=dict)
    revision: int | None = None
    confirms_blanks: bool = False
    confirms_typography: bool = False  # the reviewer means the curled quotes and long dashes in an edited command


class ValueChange(NamedTuple):
    path: str  # `payload.PATH` for an edit, or `values.NAME` for a field of the form
    before: str  # JSON text, as is `after`
    after: str


def propose(approval: Approval, wanted: ProposedTerms, by: str, offered: Mapping[str, Input]) -> Terms | None:
    """Return the terms that a yes is for: the approval's own, unless the yes changes them. Slow for a large payload.

    `offered` has the input of each editable path that people can be shown whole. Raises Outdated or BadInputs.
    """
    if wanted.revision not in (None, approval.revision):
        raise Outdated(CHANGED_SINCE_OPENED)
    old = approval.terms or Terms(0, approval.request.payload_hash)
    from_a_program = wanted.revision is None  # which is not taken to have seen the earlier terms
    seen = None if from_a_program else approval.terms
    edits, edit_problems = _read_edits(approval, wanted.edits, seen, offered)
    values, value_problems = _read_values(approval, wanted.values, seen)
    if from_a_program and approval.terms:
        _check_spelt_out(old, wanted, values)
    problems = _unconfirmed_blanks(wanted) | _unconfirmed_typography(wanted, offered) | edit_problems | value_problems
    if problems:
        raise BadInputs(problems)
    _check_size(edits, values)

    is_first_answer = bool(approval.request.form) and not approval.terms
    if edits == old.edits and values == old.values and not is_first_answer:
        return approval.terms
    replaced = _replaced_answers(approval.terms, values)
    editors = tuple(dict.fromkeys([*old.editors, by])) if edits or replaced else ()
    new = Terms(_next_revision(old, edits, values), old.payload_hash, edits, values, replaced, editors)
    if edits == old.edits:
        return new
    return replace(new, payload_hash=payload.hash_of(payload.load(_with_edits(approval, edits))))


def _with_edits(approval: Approval, edits: Mapping[str, str]) -> str:
    """Return the payload with these edits in place of its own."""
    return replace(approval, terms=Terms(0, "", edits)).payload


def _next_revision(old: Terms, edits: Mapping[str, str], values: Mapping[str, str]) -> int:
    """Return a number of up to nine digits for new terms. It is never 0, which stands for the request as it was asked.

    It is made from the terms, and not by counting. After a restore, a count would give other terms the number that an
    open form still carries.
    """
    return 1 + int(payload.digest(old.revision, edits, values), 16) % 999_999_999


def payload_values(approval: Approval) -> dict[str, Any]:
    """Return the form's values that a runtime will add to the payload, and that the rules must therefore see in it."""
    if not approval.terms or not approval.source:
        return {}
    values = approval.terms.values
    return {name: payload.load(values[name]) for name in approval.source.payload_fields if name in values}


def changes(approval: Approval, since: Terms | None = None) -> list[ValueChange]:
    """Return each edited path and changed answer: `since` those earlier terms, or else from the start."""
    terms = approval.terms
    if not terms:
        return []
    request = approval.request
    if since:
        earlier_edits = since.edits
        earlier_values = since.values
    else:
        earlier_edits = {}
        earlier_values = {**terms.values, **terms.replaced}
    found = []
    for part in request.editable:
        sent = request.payload[part.start : part.end]
        before = earlier_edits.get(part.path, sent)
        found.append(ValueChange(f"payload.{part.path}", before, terms.edits.get(part.path, sent)))
    for input_ in forms.inputs_of(request.form):
        before = earlier_values.get(input_.name, "null")
        found.append(ValueChange(f"values.{input_.name}", before, terms.values.get(input_.name, "null")))
    return [change for change in found if change.before != change.after]


def _unconfirmed_blanks(wanted: ProposedTerms) -> _Problems:
    if wanted.confirms_blanks:
        return {}
    given = {f"edits.{path}": value for path, value in wanted.edits.items()}
    given |= {f"values.{name}": value for name, value in wanted.values.items()}
    return {
        at: "this came back blank; fill it in, or say below what that means"
        for at, value in given.items()
        if isinstance(value, FormText) and not value.strip()
    }


def _unconfirmed_typography(wanted: ProposedTerms, offered: Mapping[str, Input]) -> _Problems:
    """Point out where a keyboard seems to have curled the quotes of a command, or joined its dashes."""
    problems = {}
    for path, typed in wanted.edits.items():
        found = offered.get(path)
        if not found or not found.is_code or not isinstance(typed, FormText) or wanted.confirms_typography:
            continue
        if signs := new_typography(found.default, typed):
            problems[f"edits.{path}"] = (
                f"this now holds {' '.join(signs)}, which a program does not read as quotes or dashes. Your keyboard "
                "may have put them in. Type the plain signs again, or tick the box below to keep these"
            )
    return problems


def _read_edits(
    approval: Approval, given: Mapping[str, Any], seen: Terms | None, offered: Mapping[str, Input]
) -> tuple[dict[str, str], _Problems]:
    """Return the edits as JSON text by path, and what is wrong with any. `given` goes on top of the terms `seen`."""
    parts = {part.path: part for part in approval.request.editable}
    current = approval.terms.edits if approval.terms else {}
    edits = dict(seen.edits) if seen else {}
    problems = {}
    amounts = {path for path, found in offered.items() if found.money}
    for path, value in sorted(given.items(), key=lambda edit: edit[0] in amounts):  # a currency before its amounts
        at = f"edits.{path[:200]}"
        if path not in parts:
            problems[at] = f"the caller did not mark this as editable. {suggest(path, parts)}"
            continue
        if not isinstance(value, FormText) and path in current and payload.load(current[path]) == value:
            edits[path] = current[path]  # a program must repeat it, even if it could not be made today
            continue
        so_far = _with_edits(approval, edits) if path in amounts else approval.request.payload
        input_ = editable.input_for(approval.request, parts[path], so_far) if path in offered else None
        if not input_:
            problems[at] = "this value is masked, or cannot be shown whole in a form, so it cannot be edited"
            continue
        try:
            new = _edited_value(input_, value)
            if by_runtime := editable.described_by_runtime(parts[path]):  # which holds beside a type
                _check_for_runtime(replace(by_runtime, money=input_.money), new, is_typed=isinstance(value, FormText))
        except ValueError as error:
            problems[at] = str(error)
            continue
        if new == input_.default:  # back to what the caller sent
            edits.pop(path, None)
        else:
            edits[path] = _as_json(new, current.get(path))
    return edits, problems


def _check_for_runtime(by_runtime: Input, value: Any, *, is_typed: bool) -> None:
    """Raise ValueError unless a value fits a runtime's own schema. A person hears its bounds in the units they type."""
    if is_typed and by_runtime.money and by_runtime.is_numeric and is_number(value):
        by_runtime.as_people_type_it().check(shifted(value, -by_runtime.money.minor_places))
    by_runtime.check(value)


def _edited_value(input_: Input, given: Any) -> Any:
    """Return one edit as a checked value, in its original's style. A program's text is taken to the letter."""
    original = input_.default
    if not isinstance(given, FormText):
        new = input_.read(given)
        return new if isinstance(new, str) else editable.like_the_original(new, input_)
    if input_.kind is InputKind.TEXT and not input_.format:
        given = _with_margins_of(original, given)
    elif input_.kind is InputKind.CHOICES and not given:
        given = []
    return editable.like_the_original(input_.read(given), input_)


def _with_margins_of(original: str, typed: str) -> str:
    """Return a typed text with the white space that its original had at each end. A blank text stays blank.

    Clients may trim a text, and a script needs its last line break and its first indent.
    """
    if not typed.strip():
        return ""
    leading = original[: len(original) - len(original.lstrip())]
    trailing = original[len(original.rstrip()) :]
    return leading + typed.strip().replace("\r\n", "\n") + trailing


def _read_values(approval: Approval, given: Mapping[str, Any], seen: Terms | None) -> tuple[dict[str, str], _Problems]:
    """Return the form's answers as JSON text by name, and what is wrong with any.

    An answer that is not `given` is taken from the terms `seen`, or else is the field's default.
    """
    inputs = {each.name: each for each in forms.inputs_as_shown(approval)}
    current = approval.terms.values if approval.terms else {}
    values = {}
    problems = {}
    for name in given.keys() - inputs.keys():
        is_editable = any(part.path == name for part in approval.request.editable)
        hint = "Send it under `edits`." if is_editable else suggest(name, inputs)
        problems[f"values.{name[:200]}"] = f"the form has no such field. {hint}"
    for name, input_ in inputs.items():
        if name in given:
            answer = given[name]
        elif seen:
            answer = payload.load(seen.values.get(name, "null"))
        else:
            answer = input_.default
        try:
            value = input_.read(None if _is_blank(input_, answer) else answer)
        except ValueError as error:
            problems[f"values.{name}"] = str(error)
            continue
        if value is not None:
            values[name] = _as_json(value, current.get(name))
    return values, problems


def _is_blank(input_: Input, answer: Any) -> bool:
    """True for an empty list, and for a blank text that is not itself one of the input's choices."""
    if isinstance(answer, str):
        return not answer.strip() and answer not in dict(input_.choices)
    return bool(answer == [])


def _as_json(value: Any, current: str | None) -> str:
    """Return a value as JSON text. The `current` text is kept if it means the same, so 2.50 for 2.5 is no change."""
    if current is not None and payload.load(current) == value:
        return current
    return payload.dump(value)


def _replaced_answers(old: Terms | None, values: Mapping[str, str]) -> dict[str, str]:
    """Return the first answer to each field whose answer in `values` differs from it."""
    if not old:
        return {}
    first_answers = {name: old.values.get(name, "null") for name in (*old.values, *values)}
    first_answers.update(old.replaced)
    return {name: first for name, first in first_answers.items() if first != values.get(name, "null")}


def _check_size(edits: Mapping[str, str], values: Mapping[str, str]) -> None:
    """Raise BadInputs about the longest edit or answer, if together they are longer than `MAX_SIZE`."""
    texts = {f"edits.{path}": text for path, text in edits.items()}
    texts |= {f"values.{name}": text for name, text in values.items()}
    if sum(len(str(payload.load(text))) for text in texts.values()) > MAX_SIZE:
        longest = max(texts, key=lambda name: len(texts[name]))
        raise BadInputs({longest: f"shorten this: together, the answers may have {MAX_SIZE:,} characters"})


def _check_spelt_out(old: Terms, wanted: ProposedTerms, values: Mapping[str, str]) -> None:
    """Raise Outdated if a program's yes leaves out something that an earlier voter has set.

    A program may have read the approval before it was changed, so its yes counts only for what it spells out.
    """
    unsaid = [f"edits.{path}" for path in old.edits if path not in wanted.edits]
    for name in dict.fromkeys([*old.values, *values]):
        if name not in wanted.values and old.values.get(name) != values.get(name):
            unsaid.append(f"values.{name}")
    if unsaid:
        raise Outdated(
            f"An earlier voter has set {', '.join(unsaid)}. Read the approval, and send the `edits` and `values` "
            "that you approve: its own to agree, or others to change them."
        )
