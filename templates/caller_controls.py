"""The controls that a caller adds to the approve form: one for each editable value, and for each field of its form.

Such a control's id is its slot, such as `edit_0`, and a digest of the text that it was filled with. So what comes
back unchanged can be told from an edit, even if the approval has changed in between.

If filled controls come back blank, the form is drawn again with a question: do they keep their values, or become empty?
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from bot.domain.approvals.approval import Approval
from bot.domain.common import payload
from bot.domain.common.texts import cut
from bot.domain.edits import forms
from bot.domain.edits.formats import new_typography
from bot.domain.edits.inputs import FormText, Input, InputKind
from bot.domain.edits.terms import ProposedTerms
from templates.controls import control_for
from templates.dialog import TICKED, Control, ControlKind
from templates.document import Document
from templates.view import ApprovalView
from templates.words import say

_EDIT, _VALUE = "edit_", "value_"
_IF_BLANK = "if_blank_"  # and then a digest of the controls that the question is about
_KEEP, _EMPTY = "keep", "empty"
_AS_TYPED = "as_typed"  # the box by which a reviewer keeps curled quotes in a command


def caller_controls(view: ApprovalView, room: int | None) -> tuple[list[Control], str]:
    """Return the controls, and the words that go above them. The caller's form is offered whatever the `room`."""
    approval, document = view.approval, view.document
    values = []
    for number, found in enumerate(forms.inputs_as_shown(approval)):
        value = payload.load(approval.terms.values.get(found.name, "null")) if approval.terms else found.default
        values.append(_value_control(document, f"{_VALUE}{number}", found, value, is_answered=bool(approval.terms)))
    edits: list[Control] = []
    not_offered = []
    for number, part in enumerate(approval.request.editable):
        if part.path in document.editable:
            found = document.editable[part.path]
            control = _control(document, f"{_EDIT}{number}", found, found.default)
            if room is None or room_taken([*values, *edits, control]) <= room:
                edits.append(control)
                continue
        not_offered.append(cut(document.mask(part.path), 60))
    sentences = []
    if edits:
        sentences.append(say("about_edits", approval))
    if not_offered:
        sentences.append(say("not_editable", not_offered))
    return [*edits, *values], " ".join(sentences)


def room_taken(controls: Iterable[Control]) -> int:
    """Return about how many characters these controls take in a dialog."""
    return sum(
        200 + len(each.label + each.hint) + len(each.text) * 6 // 5 + sum(30 + len(o) for o in each.options.values())
        for each in controls
    )


def slot_of(control_id: str) -> str:
    """Return the part of a control's id that stays the same when it is filled with another text."""
    return control_id.rpartition("_")[0] if _is_callers(control_id) else control_id


def without_unchanged(typed: Mapping[str, str]) -> dict[str, str]:
    """Return what was typed, without the caller's controls that still hold what they were filled with."""
    return {name: text for name, text in typed.items() if not (_is_callers(name) and name.endswith(_digest(text)))}


def typed_by_slot(typed: Mapping[str, str]) -> dict[str, str]:
    return {slot_of(name): text for name, text in without_unchanged(typed).items()}


def wanted(approval: Approval, typed: Mapping[str, str], revision: int) -> ProposedTerms:
    """Return the edits and values that a submitted form asks for."""
    texts = typed_by_slot(typed)
    blank_slots = [slot for slot, text in texts.items() if not text.strip() and _is_callers(slot)]
    answer = typed.get(_question_id(name for name in typed if slot_of(name) in blank_slots))
    if answer == _KEEP:
        texts = {slot: text for slot, text in texts.items() if slot not in blank_slots}
    edits = {path: FormText(texts[slot]) for slot, path in _edit_slots(approval) if slot in texts}
    values = {name: FormText(texts[slot]) for slot, name in _value_slots(approval) if slot in texts}
    return ProposedTerms(edits, values, revision, answer == _EMPTY, typed.get(_AS_TYPED) == TICKED)


def question_about_blanks(emptied: Sequence[Control], typed: Mapping[str, str]) -> Control:
    """Return the question about the caller's controls that came back blank, with any answer to this very question."""
    control_id = _question_id(control.id for control in emptied)
    labels = cut(", ".join(f"“{control.label}”" for control in emptied), 300)
    return Control(
        id=control_id,
        kind=ControlKind.RADIO,
        label=say("if_blank", labels),
        text=typed.get(control_id, ""),
        required=True,
        options={_KEEP: say("keep_blanks"), _EMPTY: say("empty_blanks")},
        from_caller=True,
    )


def has_new_typography(control: Control, text: str) -> bool:
    """True if a command that was typed into this control has gained curled quotes or long dashes."""
    return control.is_code and bool(new_typography(control.text, text))


def question_about_typography(typed: Mapping[str, str]) -> Control:
    options = {TICKED: say("keep_typography")}
    return Control(_AS_TYPED, ControlKind.CHECKBOX, say("typography"), typed.get(_AS_TYPED, ""), options=options)


def is_open_question(control: Control) -> bool:
    """True for a question about blanks or typography that has no answer yet."""
    return control.id.startswith((_IF_BLANK, _AS_TYPED)) and not control.text


def _question_id(control_ids: Iterable[str]) -> str:
    return _IF_BLANK + _digest(" ".join(sorted(control_ids)))


def errors_by_slot(approval: Approval, reasons: Mapping[str, str]) -> dict[str, str]:
    """Return the reasons of a `BadInputs`, each as a sentence for its control."""
    fields = {slot: f"edits.{path}" for slot, path in _edit_slots(approval)}
    fields |= {slot: f"values.{name}" for slot, name in _value_slots(approval)}
    return {slot: say("sentence", reasons[name]) for slot, name in fields.items() if name in reasons}


def _edit_slots(approval: Approval) -> Iterator[tuple[str, str]]:
    return ((f"{_EDIT}{number}", part.path) for number, part in enumerate(approval.request.editable))


def _value_slots(approval: Approval) -> Iterator[tuple[str, str]]:
    return ((f"{_VALUE}{number}", each.name) for number, each in enumerate(forms.inputs_as_shown(approval)))


def _is_callers(control_id: str) -> bool:
    return control_id.startswith((_EDIT, _VALUE))


def _digest(text: str) -> str:
    """Return a digest that holds if a client trims the text, or changes its line ends."""
    return payload.digest(text.strip().replace("\r\n", "\n"))[:16]


def _value_control(document: Document, slot: str, found: Input, value: object, *, is_answered: bool) -> Control:
    """Return the control for a field of the form. A masked value is not filled in, and stays if nothing is entered."""
    is_only_an_option = bool(found.choices) and not is_answered  # which everyone can see anyway
    if value is None or is_only_an_option or not document.write_value.masks_answer(found.name, payload.dump(value)):
        return _control(document, slot, found, value)
    control = _control(document, slot, found, None)
    return replace(control, required=False, hint=f"{say('masked_answer')} {control.hint}".strip())


def _control(document: Document, slot: str, found: Input, value: object) -> Control:
    control = control_for(slot, found, value, document.mask)
    is_free_text = found.kind is InputKind.TEXT and not found.format
    may_be_emptied = slot.startswith(_EDIT) and (is_free_text or found.kind is InputKind.CHOICES)
    return replace(control, id=f"{slot}_{_digest(control.text)}", required=found.required and not may_be_emptied)
