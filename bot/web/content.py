"""How much of a request a page shows, and whether that leaves anything out."""

from dataclasses import dataclass
from itertools import islice

from bot.domain.common.errors import NotFound
from templates.budget import fit_request
from templates.document import exact_payload_fields
from templates.fields import Field
from templates.view import ApprovalView

_GLANCE = 2500  # characters, with a line counted as at least forty
_FIELDS_A_PART = 2_000
_CHARACTERS_A_PART = 2_000_000


@dataclass(frozen=True)
class Content:
    fields: list[Field]
    more: bool  # there is more to read, so Approve is not offered here


def glance(view: ApprovalView) -> Content:
    """Return as much of a request as the queue shows."""
    fitted = fit_request(view, _cost, _GLANCE, brief=True)
    return Content(fitted.fields, not fitted.is_whole)


def part(view: ApprovalView, wanted: int) -> Content:
    """Return the part of a request that has this number, counted from 1. All but huge payloads have a single part.

    This is slow, so call it off the event loop.
    """
    number = 1
    size = 0
    fields: list[Field] = []
    for field in view.every_field():
        if len(fields) >= _FIELDS_A_PART or size > _CHARACTERS_A_PART:
            if number == wanted:
                return Content(fields, more=True)
            number += 1
            size = 0
            fields = _warning_and_title(view)
        fields.append(field.printable() if number == wanted else field)
        size += len(field.label) + len(field.value)
    if number != wanted:
        raise NotFound
    return Content(fields, more=False)


def exact_payload(view: ApprovalView) -> Content:
    """Return a payload that has a type as a program reads it, as far as one part holds it. Slow if it is large."""
    fields = list(islice(exact_payload_fields(view.approval, view.document), _FIELDS_A_PART + 1))
    return Content([field.printable() for field in fields[:_FIELDS_A_PART]], more=len(fields) > _FIELDS_A_PART)


def _warning_and_title(view: ApprovalView) -> list[Field]:
    """Return the fields that are repeated at the top of every part."""
    count = 2 if view.approval.policy.warning else 1
    return view.head()[:count]


def _cost(field: Field) -> int:
    return len(field.label) + len(field.value) + 40 * (field.value.count("\n") + 1)
