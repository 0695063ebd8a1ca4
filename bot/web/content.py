"""How much of a request a page shows. Each view knows whether it left anything out."""

from dataclasses import dataclass
from itertools import islice

from bot.domain.approval import Question
from bot.domain.errors import NotFound
from templates.fields import Field, payload_fields
from templates.text import Truncator

_GLANCE_FIELDS = 10
_GLANCE_PAYLOAD = 20_000  # characters; the queue is drawn every few seconds, so it does not parse more
# Each label repeats its whole path, so a mebibyte of payload can make gigabytes of fields.
_PART_FIELDS, _PART_TEXT = 2_000, 2_000_000


@dataclass(frozen=True)
class Content:
    reason: str
    fields: list[Field]
    more: bool  # there is more to read, so Approve is not offered here


def glance(question: Question) -> Content:
    truncator = Truncator()
    reason = truncator.cut((question.reason or "").strip(), 600, lines=8)
    if len(question.payload) > _GLANCE_PAYLOAD:
        return Content(reason, [], more=True)
    fields = list(islice(payload_fields(question.payload), _GLANCE_FIELDS + 1))
    shown = [
        Field(truncator.cut(name, 100), truncator.cut(text, 400, lines=8)) for name, text in fields[:_GLANCE_FIELDS]
    ]
    return Content(reason, shown, truncator.used or len(shown) < len(fields))


def part(question: Question, wanted: int) -> Content:
    """Counted from 1. All but huge payloads have a single part. Slow: call it off the event loop."""
    reason, number, size = (question.reason or "").strip(), 1, 0
    fields: list[Field] = []
    for field in payload_fields(question.payload):
        if len(fields) == _PART_FIELDS or size > _PART_TEXT:
            if number == wanted:
                return Content(reason, fields, more=True)
            number, size, fields = number + 1, 0, []
        fields.append(field)
        size += len(field.label) + len(field.value)
    if number != wanted:
        raise NotFound
    return Content(reason, fields, more=False)
