"""The inputs of the form that Approve opens, for edits and for the caller's form. All that they hold is text."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from bot.domain.approvals.approval import Approval
from bot.domain.common import payload
from bot.domain.common.texts import cut, visible
from bot.domain.edits import forms
from bot.domain.edits.inputs import FORMATS, Input, InputKind, Typed
from bot.domain.edits.terms import Wanted
from templates.view import ApprovalView
from templates.words import say

_LONG = 100  # characters, past which a text gets several lines


@dataclass(frozen=True)
class Box:
    id: str  # also says what it was filled with, so that what comes back unchanged can be told
    label: str
    text: str = ""
    hint: str = ""
    required: bool = False
    options: tuple[str, ...] = ()  # labels; each stands for its position
    is_multiple: bool = False
    is_multiline: bool = False
    is_date: bool = False
    error: str = ""

    @property
    def size(self) -> int:
        """About what it takes in a dialog."""
        return (
            200 + len(self.label + self.hint) + len(self.text) * 6 // 5 + sum(30 + len(each) for each in self.options)
        )


def boxes_for(view: ApprovalView, room: int | None = None) -> tuple[tuple[Box, ...], str]:
    """With the words that go above them. The caller's form is always offered, whatever the `room`."""
    approval, edits, asked, missing = view.approval, list[Box](), list[Box](), list[str]()
    for at, found in enumerate(forms.inputs_of(approval.request.form)):
        value = payload.load(approval.terms.values.get(found.name, "null")) if approval.terms else found.default
        asked.append(_box(view, f"value_{at}", found, value))
    for at, path in enumerate(each.path for each in approval.request.editable):
        box = (
            _box(view, f"edit_{at}", view.editable[path], view.editable[path].default)
            if path in view.editable
            else None
        )
        if box and (room is None or sum(each.size for each in (*asked, *edits, box)) <= room):
            edits.append(box)
        else:
            missing.append(cut(view.masked(path), 60))
    about = [say("about_edits", approval)] * bool(edits) + [say("not_editable", missing)] * bool(missing)
    return (*edits, *asked), " ".join(about)


def changed(typed: Mapping[str, str]) -> dict[str, str]:
    """Those of a form's inputs that are boxes, and hold something other than they were filled with."""
    ours = {name: text for name, text in typed.items() if name.startswith(("edit_", "value_"))}
    return {name: text for name, text in ours.items() if name.rpartition("_")[2] != _mark(text)}


def wanted(approval: Approval, typed: Mapping[str, str], revision: int) -> Wanted:
    texts = _by_slot(changed(typed))
    given = [(slot, name, Typed(texts[slot])) for slot, name in _slots(approval) if slot in texts]
    edits, values = ({name: text for slot, name, text in given if slot.startswith(kind)} for kind in ("edit", "value"))
    return Wanted(edits, values, revision)


def refilled(boxes: tuple[Box, ...], typed: Mapping[str, str], errors: Mapping[str, str]) -> tuple[Box, ...]:
    """With what was typed in an earlier drawing of them. `errors` are by slot."""
    texts = _by_slot(changed(typed))
    return tuple(
        replace(box, text=texts.get(slot_of(box.id), box.text), error=errors.get(slot_of(box.id), "")) for box in boxes
    )


def errors_by_slot(approval: Approval, reasons: Mapping[str, str]) -> dict[str, str]:
    fields = {slot: f"{'edits' if slot.startswith('edit') else 'values'}.{name}" for slot, name in _slots(approval)}
    return {slot: say("sentence", reasons[name]) for slot, name in fields.items() if name in reasons}


def slot_of(box_id: str) -> str:
    return box_id.rpartition("_")[0]


def _slots(approval: Approval) -> Iterator[tuple[str, str]]:
    yield from ((f"value_{at}", each.name) for at, each in enumerate(forms.inputs_of(approval.request.form)))
    yield from ((f"edit_{at}", each.path) for at, each in enumerate(approval.request.editable))


def _by_slot(typed: Mapping[str, str]) -> dict[str, str]:
    return {slot_of(name): text for name, text in typed.items()}


def _mark(text: str) -> str:
    """Clients may trim a text, or change its line ends."""
    return payload.digest(text.strip().replace("\r\n", "\n"))[:16]


def _box(view: ApprovalView, slot: str, found: Input, value: object) -> Box:
    text, is_edit = found.as_typed(value).replace("\r\n", "\n"), slot.startswith("edit")
    is_text = found.kind is InputKind.TEXT and not found.format
    limits = say("limits", found) if found.format in (None, "date") else say("sentence", FORMATS[found.format])
    return Box(
        id=f"{slot}_{_mark(text)}",
        label=cut(view.masked(found.title or found.name), 200),
        text=text,
        hint=" ".join(filter(None, (cut(view.masked(found.description), 600), limits))),
        required=found.required and not (is_edit and (is_text or found.kind is InputKind.CHOICES)),
        options=tuple(_option(label) for _, label in found.choices),
        is_multiple=found.kind is InputKind.CHOICES,
        is_multiline=is_text and ("\n" in text or len(text) > _LONG or (found.most or 0) > 2 * _LONG),
        is_date=found.format == "date",
    )


def _option(label: str) -> str:
    is_whole = len(visible(label).encode("utf-16-le")) <= 2 * forms.LONGEST_CHOICE
    return visible(label) if is_whole else cut(label, forms.LONGEST_CHOICE - 10)
