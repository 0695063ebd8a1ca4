"""A caller's `form`: the flat JSON Schema that MCP elicitation uses, read as inputs."""

import re
from dataclasses import replace
from functools import lru_cache

from bot.domain.approvals.approval import Approval
from bot.domain.common import payload
from bot.domain.common.errors import BadRequest
from bot.domain.edits import request_types, schemas
from bot.domain.edits.inputs import Input
from bot.domain.edits.schemas import MAX_CHOICES

# Together, these leave room for the request in a Teams dialog.
MAX_FIELDS = 20
MAX_SIZE = 5000  # characters


@lru_cache(maxsize=256)
def inputs_of(form: str | None) -> tuple[Input, ...]:
    """Return the inputs of a form, which is given as JSON text. Raises BadRequest, which names the wrong place."""
    if form is None:
        return ()
    schema = payload.load(form)
    size = len(re.sub(r"\\u....", "?", form))  # an escape counts as one character
    if size > MAX_SIZE or len(schemas.properties_of(schema, ("form",))) > MAX_FIELDS:
        raise BadRequest("form", f"keep it to {MAX_FIELDS} properties and {MAX_SIZE:,} characters")
    inputs = schemas.read_form(schema)
    if sum(len(each.choices) for each in inputs) > MAX_CHOICES + 2 * MAX_FIELDS:  # a boolean has two choices
        raise BadRequest("form", f"offer at most {MAX_CHOICES} options in all; ask for a text instead")
    return inputs


def inputs_as_shown(approval: Approval) -> tuple[Input, ...]:
    """Return the inputs of an approval's form, as reviewers see and fill them.

    A runtime such as Airflow adds some answers to the payload. Where the request's type says that such a field is
    money, its input takes the type's label and currency, so that nobody types whole units into a box for cents.
    """
    request = approval.request
    inputs = inputs_of(request.form)
    if not request.type or not approval.source or not approval.source.payload_fields:
        return inputs
    payload_fields = approval.source.payload_fields
    described = request_types.shape_of(request.type).fields_for(payload.load(approval.payload) or {})

    def as_described(found: Input) -> Input:
        typed = described.get(found.name) if found.name in payload_fields else None
        if not isinstance(typed, Input) or not typed.money or not typed.money.currency or not found.is_numeric:
            return found
        return replace(found, title=typed.title or found.title, money=typed.money)

    return tuple(map(as_described, inputs))


def check_new(form: str | None) -> None:
    """Refuse a form that is wrong, or that nobody could answer. One that is stored must open all the same."""
    for each in inputs_of(form):
        schemas.check_can_be_met(each, ("form", "properties", each.name))
