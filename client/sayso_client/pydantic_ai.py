"""Answers Pydantic AI's deferred tool approvals with decisions from Sayso."""

from typing import Unpack

from pydantic_ai import DeferredToolRequests, DeferredToolResults, ToolApproved, ToolCallPart, ToolDenied

from sayso_client._api import Flow
from sayso_client._clients import AsyncSayso, Sayso, settings_of
from sayso_client._drivers import arun_flow, run_flow
from sayso_client._edits import Editable, describe_edits, paths_for_tool
from sayso_client._fields import Options
from sayso_client._gate import Gate
from sayso_client._review import Step, StepResult, paused_step, review_steps

__all__ = ["areview", "edit_notice", "review"]


def review(
    requests: DeferredToolRequests,
    *,
    run_id: str,
    client: Sayso | AsyncSayso | None = None,
    editable: Editable = (),
    **options: Unpack[Options],
) -> DeferredToolResults:
    """Ask about every call in `requests.approvals`, wait for the answers, and return the results to run again with."""
    gate = Gate(settings_of(client))
    return run_flow(_review(gate, requests, run_id, editable, options), gate)


async def areview(
    requests: DeferredToolRequests,
    *,
    run_id: str,
    client: Sayso | AsyncSayso | None = None,
    editable: Editable = (),
    **options: Unpack[Options],
) -> DeferredToolResults:
    """`review`, for asyncio."""
    gate = Gate(settings_of(client))
    return await arun_flow(_review(gate, requests, run_id, editable, options), gate)


def edit_notice(results: DeferredToolResults) -> str | None:
    """Return a prompt that tells the model of the reviewers' edits, or None if there were none.

    Pass it to the next run, since Pydantic AI itself does not tell the model.
    """
    notices = [metadata["sayso_edit"] for metadata in results.metadata.values() if "sayso_edit" in metadata]
    return " ".join(notices) or None


def _review(
    gate: Gate, requests: DeferredToolRequests, run_id: str, editable: Editable, options: Options
) -> Flow[DeferredToolResults]:
    steps = [_step_for(call, run_id, editable, options) for call in requests.approvals]
    results = yield from review_steps(gate, steps)
    deferred_results = DeferredToolResults()
    for call, result in zip(requests.approvals, results, strict=True):
        _record_result(deferred_results, call, result)
    return deferred_results


def _step_for(call: ToolCallPart, run_id: str, editable: Editable, options: Options) -> Step:
    # Not `validated_args`, which leave out some fields and make text of others, so no edit could be built on them.
    fields = {**options, "action": call.tool_name, "payload": call.args_as_dict(), "run": {"id": run_id}}
    paths = paths_for_tool(editable, call.tool_name)
    return paused_step((run_id, call.tool_call_id), f"Run {call.tool_name}", fields, paths)


def _record_result(deferred_results: DeferredToolResults, call: ToolCallPart, result: StepResult) -> None:
    """Record one call's decision, who made it, and the text for `edit_notice`."""
    call_id = call.tool_call_id
    if result.refusal is not None:
        deferred_results.approvals[call_id] = ToolDenied(f"The tool did not run. {result.refusal}")
    else:
        deferred_results.approvals[call_id] = ToolApproved(override_args=result.edited_payload)
    if result.approval.decided_by:
        deferred_results.answered_by[call_id] = result.approval.decided_by
    if result.edited_payload is not None:
        edits = describe_edits(result.approval.edits)
        notice = f"Before {call.tool_name} ran (call {call_id}), a reviewer changed {edits}."
        deferred_results.metadata[call_id] = {"sayso_edit": notice}
