"""Everything about an approval, in pages that fit a dialog."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

from bot.domain import payload
from bot.domain.approval import Approval
from templates import card
from templates.fields import Field, payload_fields
from templates.text import cut, visible
from templates.words import say

_PIECE = 2500
_MOST_FIELDS = 250


@dataclass(frozen=True)
class Page:
    fields: list[Field]
    buttons: list[tuple[str, int]]  # each with the `start` that it leads to


def details_page(approval: Approval, start: int, build: Callable[[Field], object], budget: int) -> Page:
    """As many fields from `start` on as fit in `budget` bytes of JSON, each as `build` makes it."""
    fields: list[Field] = []
    back = [("first", 0)] if start else []
    for field in islice(_pieces(approval), start, None):
        budget -= len(payload.dump(build(field)))
        if fields and (budget < 0 or len(fields) == _MOST_FIELDS):
            return Page(fields, [("next", start + len(fields)), *back])
        fields.append(field)
    return Page(fields, back)


def _pieces(approval: Approval) -> Iterator[Field]:
    for label, value in _fields(approval):
        label, value = cut(label, 300), visible(value, multiline=True)
        for at in range(0, len(value), _PIECE):
            yield Field(say("continued", label) if at else label, value[at : at + _PIECE])


def _fields(approval: Approval) -> Iterator[Field]:
    question = approval.question
    yield Field(say("label", "title"), visible(question.title))
    yield Field(say("label", "id"), approval.id)
    yield Field(say("label", "status"), " ".join([say("status", approval) + ".", *card.remarks(approval)]))
    yield from (Field(label, visible(value)) for label, value in card.request_facts(approval))
    yield Field(say("label", "reviewers"), say("reviewers", approval))
    yield Field(say("label", "reason"), question.reason or "")
    yield from card.notes(approval)
    yield from (Field(f"▸ {label}", value) for label, value in payload_fields(question.payload))
