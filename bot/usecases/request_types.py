"""Checking a request against its action's type. Every way in does so through `judging.prepare`, before any rule."""

from dataclasses import replace
from typing import Any

import simplejson

from bot.core.judging_context import JudgingContext
from bot.core.threads import off_loop
from bot.domain.approvals.request import ApprovalRequest, RequestType
from bot.domain.common.errors import BadRequest
from bot.domain.common.texts import cut
from bot.domain.edits import request_types
from bot.domain.edits.request_types import NOTHING, Misfit
from bot.domain.masking.hidden_values import HiddenValues
from bot.domain.masking.masks import Masks
from templates.masker import Masker
from templates.payload import read_for_masks
from templates.typed import overlaps

_LONGEST_QUOTE = 80  # characters


async def with_type(core: JudgingContext, workspace: str, request: ApprovalRequest) -> ApprovalRequest:
    """Return the request with a copy of its action's type, if that has one. Raises BadRequest if it does not fit."""
    request_type = core.types_in(workspace).of(request.action)
    if not request_type:
        return request
    await check(core, workspace, request_type, request)
    return replace(request, type=request_type)


async def check(core: JudgingContext, workspace: str, request_type: RequestType, request: ApprovalRequest) -> None:
    """Raise BadRequest unless the payload fits the type. It names the field, what that must be, and what was sent."""
    if request.payload_withheld:
        raise BadRequest("payload", f"“{request_type.name}” has a type, so send the payload, and not only its hash")
    masks = core.workspace(workspace).masks
    await off_loop(len(request.payload), _check, request_type, request.payload, masks)


def _check(request_type: RequestType, text: str, masks: Masks) -> None:
    try:
        request_types.check(request_type, text)
    except Misfit as misfit:
        raise _refusal(misfit, text, masks) from None


def _refusal(misfit: Misfit, text: str, masks: Masks) -> BadRequest:
    """Return the error for a misfit. A runtime's goes on a card, so it shows no more than a card would."""
    reader = read_for_masks(text, masks, note_paths=True)
    mask = Masker(masks, HiddenValues([*reader.hidden, *reader.hidden_parts]))
    field = cut(mask(".".join(("payload", *misfit.steps))), 200)
    if misfit.sent is NOTHING:
        return BadRequest(field, misfit.reason)
    is_single = not isinstance(misfit.sent, dict | list)
    if is_single and overlaps(misfit.steps, reader.masked_at or ()):
        return BadRequest(field, f"{misfit.reason}; what was sent is masked")
    return BadRequest(field, f"{misfit.reason}; {cut(mask(_in_words(misfit.sent)), _LONGEST_QUOTE)} was sent")


def _in_words(value: Any) -> str:
    if isinstance(value, dict):
        return "an object"
    if isinstance(value, list):
        return f"a list of {len(value)}"
    return simplejson.dumps(value, ensure_ascii=False)
