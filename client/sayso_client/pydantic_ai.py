"""Answers Pydantic AI's deferred tool approvals with decisions from Sayso."""

from typing import Unpack

from pydantic_ai import DeferredToolRequests, DeferredToolResults, ToolApproved, ToolDenied

from sayso_client._api import Flow
from sayso_client._clients import AsyncSayso, Sayso, settings_of
from sayso_client._drivers import arun_flow, run_flow
from sayso_client._edits import Editable, describe_edits, paths_for_tool
from sayso_client._fields import Options
from sayso_client._gate import Gate
from sayso_client._review import paused_step, review_steps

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
    """The prompt for the next run, if anything was edited. Pydantic AI itself does not tell the model."""
    return " ".join(each["sayso_edit"] for each in results.metadata.values() if "sayso_edit" in each) or None


def _review(
    gate: Gate, requests: DeferredToolRequests, run_id: str, editable: Editable, options: Options
) -> Flow[DeferredToolResults]:
    # Not `validated_args`, which leave out some fields and turn others to text, so no edit could be built on them.
    steps = [
        paused_step(
            (run_id, call.tool_call_id),
            f"Run {call.tool_name}",
            {**options, "action": call.tool_name, "payload": call.args_as_dict(), "run": {"id": run_id}},
            paths_for_tool(editable, call.tool_name),
        )
        for call in requests.approvals
    ]
    results = DeferredToolResults()
    for call, answer in zip(requests.approvals, (yield from review_steps(gate, steps)), strict=True):
        name, approval = call.tool_call_id, answer.approval
        denial = answer.refusal and ToolDenied(f"The tool did not run. {answer.refusal}")
        results.approvals[name] = denial or ToolApproved(override_args=answer.edited)
        if approval.decided_by:
            results.answered_by[name] = approval.decided_by
        if answer.edited is not None:
            notice = f"Before {call.tool_name} ran (call {name}), a reviewer changed {describe_edits(approval.edits)}."
            results.metadata[name] = {"sayso_edit": notice}
    return results
