"""Answers LangGraph interrupts with decisions from Sayso.

The asking happens outside the graph, between two invocations, so a node that runs again on resume asks nothing.
"""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack

from langgraph.types import Command, Interrupt, interrupt

from sayso_client import _json
from sayso_client._api import Flow
from sayso_client._clients import AsyncSayso, Sayso, settings_of
from sayso_client._drivers import arun_flow, run_flow
from sayso_client._edits import Editable, paths_for_tool
from sayso_client._fields import Options
from sayso_client._gate import Gate
from sayso_client._review import paused_step, review_steps

__all__ = ["approved", "areview", "review"]


def review(
    interrupts: Iterable[Interrupt[Any]],
    config: Mapping[str, Any],
    *,
    client: Sayso | AsyncSayso | None = None,
    editable: Editable = (),
    **options: Unpack[Options],
) -> Command[Any]:
    """Ask about every paused step, wait for the answers, and return the command that resumes the graph.

    Reviewers may change the arguments in `editable`, of tools that allow the decision `edit`.
    """
    gate = Gate(settings_of(client))
    return run_flow(_review(gate, interrupts, config, editable, options), gate)


async def areview(
    interrupts: Iterable[Interrupt[Any]],
    config: Mapping[str, Any],
    *,
    client: Sayso | AsyncSayso | None = None,
    editable: Editable = (),
    **options: Unpack[Options],
) -> Command[Any]:
    """`review`, for asyncio."""
    gate = Gate(settings_of(client))
    return await arun_flow(_review(gate, interrupts, config, editable, options), gate)


def approved(title: str, *, action: str | None = None, payload: object = None) -> bool:
    """In a node of your own: pause the graph until `review` has an answer."""
    step = {"title": title, "action": action, "payload": _json.plain(payload, ("payload",))}
    answer = interrupt({"type": "sayso_approval", "step": step})
    # The node has run again to get here, and may have worked out something other than what the reviewer saw.
    return bool(answer == {"type": "approve", "step": _json.digest(step)})


def _review(
    gate: Gate, interrupts: Iterable[Interrupt[Any]], config: Mapping[str, Any], editable: Editable, options: Options
) -> Flow[Command[Any]]:
    thread = str(config["configurable"]["thread_id"])
    if options.get("supersede_key"):  # a step's key follows its place, and parallel nodes pause in any order
        interrupts = sorted(interrupts, key=lambda pause: pause.id)
    paused = [(pause, index, step) for pause in interrupts for index, step in enumerate(_steps(pause.value))]
    if not paused:
        raise ValueError("There is no interrupt to review.")
    steps = [
        paused_step(
            (thread, pause.id, index),
            step["title"],
            {**options, **step, "run": {"id": thread}},
            paths_for_tool(editable, step["action"]) if _allows_edit(pause, index) else (),
        )
        for pause, index, step in paused
    ]
    resume: dict[str, Any] = {}
    for (pause, _, step), answer in zip(paused, (yield from review_steps(gate, steps)), strict=True):
        decision: dict[str, Any] = {"type": "approve"}
        if answer.refusal is not None:
            decision = {"type": "reject", "message": answer.refusal}
        elif answer.edited is not None:
            decision = {"type": "edit", "edited_action": {"name": step["action"], "args": answer.edited}}
        match pause.value.get("type"):
            case "sayso_approval":
                resume[pause.id] = decision | {"step": _json.digest(step)}
            case "tool_approval":
                resume[pause.id] = decision
            case _:
                resume.setdefault(pause.id, {"decisions": []})["decisions"].append(decision)
    return Command(resume=resume)


def _allows_edit(pause: Interrupt[Any], index: int) -> bool:
    match pause.value:
        case {"type": "tool_approval"}:
            schema = getattr(pause, "response_schema", None)
            return isinstance(schema, Mapping) and "EditedAction" in schema.get("$defs", ())
        case {"review_configs": list(configs)}:
            return "edit" in configs[index]["allowed_decisions"]
    return False


def _steps(value: object) -> list[dict[str, Any]]:
    match value:
        case {"type": "sayso_approval", "step": dict(step)}:
            return [step]
        case {"type": "tool_approval", "name": name, "args": args}:
            return [_tool_call(name, args)]
        case {"action_requests": list(calls)}:
            return [_tool_call(call["name"], call["args"]) for call in calls]
    raise ValueError("Pass only the interrupts of HumanInTheLoopMiddleware or `approved`; answer others yourself.")


def _tool_call(name: str, args: object) -> dict[str, Any]:
    # The middleware's description is left out: by default it repeats the arguments, where no secret would be masked.
    return {"title": f"Run {name}", "action": name, "payload": args}
