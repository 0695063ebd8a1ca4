"""How much of a request a page shows. Each knows whether it left anything out."""

from dataclasses import dataclass

from bot.domain.common.errors import NotFound
from templates.budget import fit_request
from templates.fields import Field
from templates.view import ApprovalView

_GLANCE = 2500  # characters, with a line counted as at least forty
_PART_FIELDS, _PART_TEXT = 2_000, 2_000_000


@dataclass(frozen=True)
class Content:
    fields: list[Field]
    more: bool  # there is more to read, so Approve is not offered here


def glance(view: ApprovalView) -> Content:
    """Return as much of a request as the queue shows."""
    fitted = fit_request(view, _cost, _GLANCE, brief=True)
    return Content(fitted.fields, not fitted.is_whole)


def part(view: ApprovalView, wanted: int) -> Content:
    """Counted from 1. All but huge payloads have a single part. Slow: call it off the event loop."""
    number, size = 1, 0
    fields: list[Field] = []
    for field in view.every_field():
        if len(fields) >= _PART_FIELDS or size > _PART_TEXT:
            if number == wanted:
                return Content(fields, more=True)
            number, size, fields = number + 1, 0, view.head()[: 1 + bool(view.approval.policy.warning)]
        fields.append(field.printable() if number == wanted else field)
        size += len(field.label) + len(field.value)
    if number != wanted:
        raise NotFound
    return Content(fields, more=False)


def _cost(field: Field) -> int:
    return len(field.label) + len(field.value) + 40 * (field.value.count("\n") + 1)
