"""Every character of an approval, in pages that fit a dialog."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

from templates import card
from templates.budget import Cost
from templates.fields import Field, Style
from templates.view import ApprovalView
from templates.words import say

_LONGEST_PIECE = 2500  # characters
_MOST_PIECES = 400


class Cursor(NamedTuple):
    field: int = 0
    character: int = 0


@dataclass(frozen=True)
class Page:
    fields: list[Field]
    next: Cursor | None


def details_page(view: ApprovalView, start: Cursor, cost: Cost, room: int) -> Page:
    """Slow for a large payload."""
    fields: list[Field] = []
    left = room
    for at, piece in _pieces(view, start, cost, room // 2):
        left -= cost(piece)
        if fields and (left < 0 or len(fields) == _MOST_PIECES):
            return Page(fields, at)
        fields.append(piece)
    return Page(fields, None)


def _pieces(view: ApprovalView, start: Cursor, cost: Cost, most: int) -> Iterator[tuple[Cursor, Field]]:
    for number, field in islice(enumerate(_fields(view)), start.field, None):
        at = start.character if number == start.field else 0
        while at < len(field.value):
            piece, length = _piece(field, at, cost, most)
            yield Cursor(number, at), piece
            at += length


def _piece(field: Field, at: int, cost: Cost, most: int) -> tuple[Field, int]:
    """Ends with a line where it can. Also gives the number of characters that it takes up."""
    length, label = _LONGEST_PIECE, say("continued", field.label) if at else field.label
    while True:
        text = field.value[at : at + length]
        if at + length < len(field.value) and (line := text.rfind("\n")) > 0:
            text = text[: line + 1]
        piece = replace(field, label=label, value=text).printable()
        if length < 20 or cost(piece) <= most:
            return piece, len(text)
        length //= 2


def _fields(view: ApprovalView) -> Iterator[Field]:
    yield from view.every_field()
    yield Field(Style.FACT, say("label", "id"), view.approval.id)
    yield from card.status_fields(view)
