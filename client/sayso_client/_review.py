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
class Answer:
    approval: Approval
    refusal: str | None = None  # why the step may not run
    edited: Any = None  # all its arguments, if a reviewer has changed some


def paused_step(place: Sequence[object], title: str, fields: Mapping[str, Any], editable: Collection[str] = ()) -> Step:
    """Its id follows from where the run paused and on what, so reviewing the same pause again posts no new card."""
    if fields.get("editable"):
        raise TypeError("This framework cannot apply a reviewer's edit, so leave `editable` out.")
    step = _json.digest(place, title, fields.get("action"), fields.get("payload"))
    return title, {"id": f"apr_{step}", **fields, "editable": offerable_paths(fields.get("payload"), editable) or None}


def review_steps(gate: Gate, steps: Sequence[Step]) -> Flow[list[Answer]]:
    """All cards go out together. Grants are used only after the last answer, so that one revoked meanwhile stops its
    step."""
    requests = [_build_request(number, *step) for number, step in enumerate(steps)]
    posted, ended, found = [], [], []
    for request in requests:
        posted.append((yield from gate.post(request)))
    for approval in posted:
        ended.append((yield from gate.wait(approval)))
        if ended[-1].data.get("superseded_by"):  # the newer batch may be too short to replace the rest
            yield from gate.withdraw()
    for request, approval in zip(requests, ended, strict=True):
        found.append((yield from _use(gate, request, approval)))
    return found


def _build_request(number: int, title: str, fields: Mapping[str, Any]) -> ApprovalRequest:
    """Each place in a batch has its own `supersede_key`, or the steps would replace each other."""
    if number and (key := fields.get("supersede_key")):
        fields = {**fields, "supersede_key": _json.digest(key, number)}
    return ApprovalRequest(title, fields)


def _use(gate: Gate, request: ApprovalRequest, approval: Approval) -> Flow[Answer]:
    if approval.status != "approved":
        return Answer(approval, describe_outcome(approval))
    try:
        yield from gate.use_grant(request, approval)
    except GrantUnavailable as refusal:
        return Answer(approval, refusal.detail)
    return Answer(approval, edited=request.payload if approval.edits else None)
