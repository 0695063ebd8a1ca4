"""Several paused steps at once, as agent frameworks present them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sayso_client import _json
from sayso_client._api import Flow
from sayso_client._approval import Approval, describe_outcome
from sayso_client._edits import offerable_paths
from sayso_client._errors import GrantUnavailable
from sayso_client._gate import ApprovalRequest, Gate

Step = tuple[str, dict[str, Any]]  # a request's title and fields


@dataclass(frozen=True)
class StepResult:
    """How the review of one step ended."""

    approval: Approval
    refusal: str | None = None  # why the step may not run
    edited_payload: Any = None  # all the step's arguments, if a reviewer changed some


def paused_step(place: Sequence[object], title: str, fields: Mapping[str, Any], editable: Collection[str] = ()) -> Step:
    """Return the title and fields of the request for a paused step.

    The id follows from `place`, which says where the run paused, and from what the step does. So reviewing the same
    pause again posts no new card.
    """
    if fields.get("editable"):
        raise TypeError("This framework cannot apply a reviewer's edit, so leave `editable` out.")
    payload = fields.get("payload")
    digest = _json.digest(place, title, fields.get("action"), payload)
    return title, {"id": f"apr_{digest}", **fields, "editable": offerable_paths(payload, editable) or None}


def review_steps(gate: Gate, steps: Sequence[Step]) -> Flow[list[StepResult]]:
    """Ask about all the steps together, and return their results in order.

    Grants are used only after the last approval has ended, so that a grant revoked meanwhile stops its step.
    """
    requests = [_build_request(index, title, fields) for index, (title, fields) in enumerate(steps)]

    posted = []
    for request in requests:
        approval = yield from gate.post(request)
        posted.append(approval)

    ended = []
    for approval in posted:
        approval = yield from gate.wait(approval)
        ended.append(approval)
        if approval.data.get("superseded_by"):  # the newer batch may be too short to replace the rest of this one
            yield from gate.withdraw()

    results = []
    for request, approval in zip(requests, ended, strict=True):
        result = yield from _use_grant_if_approved(gate, request, approval)
        results.append(result)
    return results


def _build_request(index: int, title: str, fields: Mapping[str, Any]) -> ApprovalRequest:
    """Build the request for a batch's step, with its own `supersede_key`, or the steps would replace each other."""
    key = fields.get("supersede_key")
    if key and index > 0:
        fields = {**fields, "supersede_key": _json.digest(key, index)}
    return ApprovalRequest(title, fields)


def _use_grant_if_approved(gate: Gate, request: ApprovalRequest, approval: Approval) -> Flow[StepResult]:
    if approval.status != "approved":
        return StepResult(approval, refusal=describe_outcome(approval))
    try:
        yield from gate.use_grant(request, approval)
    except GrantUnavailable as error:
        return StepResult(approval, refusal=error.detail)
    if approval.edits:
        return StepResult(approval, edited_payload=request.payload)
    return StepResult(approval)
