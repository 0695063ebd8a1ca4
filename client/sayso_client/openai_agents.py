"""Answers the OpenAI Agents SDK's `needs_approval` pauses with decisions from Sayso."""

from contextlib import suppress
from typing import Any, Unpack

from agents import RunState, ToolApprovalItem

from sayso_client import _json
from sayso_client._api import Flow
from sayso_client._clients import AsyncSayso, Sayso, settings_of
from sayso_client._drivers import arun_flow, run_flow
from sayso_client._fields import Options
from sayso_client._gate import Gate
from sayso_client._review import Step, paused_step, review_steps

__all__ = ["areview", "review"]


def review(
    state: RunState[Any, Any], *, run_id: str, client: Sayso | AsyncSayso | None = None, **options: Unpack[Options]
) -> RunState[Any, Any]:
    """Ask about every paused tool call, wait for the answers, and return `state` with them recorded."""
    gate = Gate(settings_of(client))
    return run_flow(_review(gate, state, run_id, options), gate)


async def areview(
    state: RunState[Any, Any], *, run_id: str, client: Sayso | AsyncSayso | None = None, **options: Unpack[Options]
) -> RunState[Any, Any]:
    """`review`, for asyncio."""
    gate = Gate(settings_of(client))
    return await arun_flow(_review(gate, state, run_id, options), gate)


def _review(gate: Gate, state: RunState[Any, Any], run_id: str, options: Options) -> Flow[RunState[Any, Any]]:
    calls = state.get_interruptions()
    steps = [_step_for(call, run_id, options) for call in calls]
    results = yield from review_steps(gate, steps)
    for call, result in zip(calls, results, strict=True):
        if result.refusal is None:
            state.approve(call)
        else:
            state.reject(call, rejection_message=f"The tool did not run. {result.refusal}")
    return state


def _step_for(call: ToolApprovalItem, run_id: str, options: Options) -> Step:
    name = call.qualified_name or "tool"
    fields = {"agent": call.agent.name, **options, "action": name, "payload": _payload(call), "run": {"id": run_id}}
    return paused_step((run_id, call.agent.name, call.call_id), f"Run {name}", fields)


def _payload(call: ToolApprovalItem) -> object:
    """Return the call's arguments, or the whole raw call if they are not a JSON object."""
    with suppress(ValueError):
        arguments = _json.loads(call.arguments or "")
        if isinstance(arguments, dict):
            return arguments
    return call.raw_item  # shell and patch calls have no arguments, and a model can write broken ones
