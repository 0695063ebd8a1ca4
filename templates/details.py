"""Details: every character of an approval, in pages that fit a dialog."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

from templates import card
from templates.budget import Cost, Layout
from templates.dialog import FIRST_PAGE, Button, Cursor, Dialog, Draft
from templates.document import exact_payload_fields, fact_field
from templates.fields import Field, Style
from templates.view import ApprovalView
from templates.words import say

_LONGEST_PIECE = 2500  # characters
_MOST_PIECES = 400


@dataclass(frozen=True)
class Page:
    fields: list[Field]
    next: Cursor | None


def details_dialog(
    view: ApprovalView, start: Cursor, layout: Layout, draft: Draft | None = None, *, may_reveal: bool = False
) -> Dialog:
    """Return one page of Details. With the `draft` of the form that led here, it has a way back. Slow if large."""
    page = details_page(view, start, layout.cost, layout.dialog)
    revealed = view.document.is_revealed
    buttons = []
    if page.next:
        buttons.append(Button("next", page.next, revealed))
    if start != FIRST_PAGE:
        buttons.append(Button("first", FIRST_PAGE, revealed))
    if may_reveal and view.document.can_be_revealed:
        buttons.append(Button("reveal", FIRST_PAGE, revealed=True))
    if draft:
        buttons.append(Button("back"))
    return Dialog(
        name="details",
        subject=view.approval.uid,
        draft=draft,
        preface=say("revealed") if revealed else "",
        fields=tuple(page.fields),
        postscript=say("more_pages") if page.next else "",
        buttons=tuple(buttons),
    )


def details_page(view: ApprovalView, start: Cursor, cost: Cost, room: int) -> Page:
    """Return as much from `start` on as fits the room, and where the next page starts."""
    fields: list[Field] = []
    left = room
    for at, piece in _pieces(view, start, cost, room // 2):
        left -= cost(piece)
        if fields and (left < 0 or len(fields) == _MOST_PIECES):
            return Page(fields, at)
        fields.append(piece)
    return Page(fields, None)


def _pieces(view: ApprovalView, start: Cursor, cost: Cost, most: int) -> Iterator[tuple[Cursor, Field]]:
    """Yield every field from `start` on, a long one in several pieces, each with where it starts."""
    for number, field in islice(enumerate(_fields(view)), start.field, None):
        at = start.character if number == start.field else 0
        while at < len(field.value):
            piece, length = _piece(field, at, cost, most)
            yield Cursor(number, at), piece
            at += length


def _piece(field: Field, at: int, cost: Cost, most: int) -> tuple[Field, int]:
    """Return a piece of a field that ends with a line where it can, and how many characters it takes up."""
    length = _LONGEST_PIECE
    label = say("continued", field.label) if at else field.label
    while True:
        text = field.value[at : at + length]
        if at + length < len(field.value) and (line_end := text.rfind("\n")) > 0:
            text = text[: line_end + 1]
        piece = replace(field, label=label, value=text).printable()
        if length < 20 or cost(piece) <= most:
            return piece, len(text)
        length //= 2


def _fields(view: ApprovalView) -> Iterator[Field]:
    approval, mask = view.approval, view.document.mask
    request = approval.request
    yield from view.every_field()
    if request.type and request.action:
        yield fact_field("action", request.action, mask)
    if request.run:
        yield fact_field("run", " › ".join(filter(None, (request.run.id, request.run.step))), mask)
    yield Field(Style.FACT, say("label", "id"), mask(approval.id))
    yield from card.status_fields(view)
    if request.type and not approval.erasure:
        yield Field(Style.HEADING, say("exact_payload"), say("as_a_program_reads_it"))
        yield from exact_payload_fields(approval, view.document)
