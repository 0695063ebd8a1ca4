"""Answers LangGraph interrupts with decisions from Sayso.

The asking happens outside the graph, between two invocations, so a node that runs again on resume asks nothing.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, Unpack

from langchain_core.tools import BaseTool, Tool, tool
from langchain_core.utils.function_calling import convert_to_openai_tool
from langgraph.types import Command, Interrupt, interrupt
from pydantic import BaseModel

from sayso_client import _json
from sayso_client._aliases import input_names, loosely
from sayso_client._api import Flow
from sayso_client._arguments import Schema, describe_undeclared
from sayso_client._clients import AsyncSayso, Sayso, settings_of
from sayso_client._drivers import arun_flow, run_flow
from sayso_client._edits import Editable, paths_for_tool
from sayso_client._fields import Options
from sayso_client._gate import Gate
from sayso_client._review import Step, StepResult, paused_step, review_steps

__all__ = ["approved", "areview", "review"]

_Tools = Iterable[BaseTool | Callable[..., Any] | Mapping[str, Any]]  # as `create_agent` takes them


class _Paused(NamedTuple):
    """One step that waits for review. An interrupt in the middleware's `batched` mode holds several."""

    pause: Interrupt[Any]
    position: int  # among the interrupt's steps
    step: dict[str, Any]  # title, action and payload


def review(
    interrupts: Iterable[Interrupt[Any]],
    config: Mapping[str, Any],
    *,
    client: Sayso | AsyncSayso | None = None,
    editable: Editable = (),
    tools: _Tools = (),
    **options: Unpack[Options],
) -> Command[Any]:
    """Ask about every paused step, wait for the answers, and return the command that resumes the graph.

    Reviewers may change the arguments in `editable`, of tools that allow the decision `edit`. Pass the agent's `tools`,
    so that a call with an argument that its tool would ignore is refused: an interrupt seldom says what a tool takes.
    """
    gate = Gate(settings_of(client))
    return run_flow(_review(gate, interrupts, config, editable, tools, options), gate)


async def areview(
    interrupts: Iterable[Interrupt[Any]],
    config: Mapping[str, Any],
    *,
    client: Sayso | AsyncSayso | None = None,
    editable: Editable = (),
    tools: _Tools = (),
    **options: Unpack[Options],
) -> Command[Any]:
    """`review`, for asyncio."""
    gate = Gate(settings_of(client))
    return await arun_flow(_review(gate, interrupts, config, editable, tools, options), gate)


def approved(title: str, *, action: str | None = None, payload: object = None) -> bool:
    """Pause the graph, from a node of your own, until `review` has a decision. Return whether the step may run."""
    step = {"title": title, "action": action, "payload": _json.plain(payload, ("payload",))}
    answer = interrupt({"type": "sayso_approval", "step": step})
    # The node has run again to get here, and may have worked out something other than what the reviewer saw.
    return bool(answer == {"type": "approve", "step": _json.digest(step)})


def _review(
    gate: Gate,
    interrupts: Iterable[Interrupt[Any]],
    config: Mapping[str, Any],
    editable: Editable,
    tools: _Tools,
    options: Options,
) -> Flow[Command[Any]]:
    thread_id = str(config["configurable"]["thread_id"])
    if options.get("supersede_key"):  # a step's key follows its position, and parallel nodes pause in any order
        interrupts = sorted(interrupts, key=lambda pause: pause.id)
    all_paused = []
    for pause in interrupts:
        for position, step in enumerate(_steps_in(pause.value)):
            all_paused.append(_Paused(pause, position, step))
    if not all_paused:
        raise ValueError("There is no interrupt to review.")
    schemas = _schemas_by_name(tools)
    refusals = [_describe_ignored(paused, schemas) for paused in all_paused]
    to_ask = [paused for paused, refusal in zip(all_paused, refusals, strict=True) if not refusal]
    results = yield from review_steps(gate, [_step_for(paused, thread_id, editable, options) for paused in to_ask])
    decisions = []
    for paused, refusal in zip(all_paused, refusals, strict=True):
        if refusal:
            decisions.append({"type": "reject", "message": f"Nobody was asked. {refusal}"})
        else:
            decisions.append(_decision(paused.step, results.pop(0)))
    return _resume_command(all_paused, decisions)


def _schemas_by_name(tools: _Tools) -> dict[str, Schema]:
    """Return the JSON Schema of each tool's arguments. A provider's own tool, which is a mapping, has none."""
    schemas: dict[str, Schema] = {}
    for given in tools:
        if isinstance(given, Mapping):
            continue
        made = given if isinstance(given, BaseTool) else tool(given)
        schemas[made.name] = _schema_of(made)
    return schemas


def _schema_of(made: BaseTool) -> Schema:
    """Return a schema of what the tool reads, which is not always what the model is shown."""
    if isinstance(made, Tool) and not made.args_schema:  # it takes its one input under any name
        return {"additionalProperties": True}
    shown = made.tool_call_schema
    if isinstance(shown, dict):
        return shown
    model = made.args_schema
    if not (isinstance(model, type) and issubclass(model, BaseModel) and issubclass(shown, BaseModel)):
        return dict(convert_to_openai_tool(made)["function"].get("parameters", {}))

    # The shown schema has lost the aliases, the exclusions and `extra` of the model that validates the call.
    schema = shown.model_json_schema()
    properties = {}
    for name, field_schema in schema.get("properties", {}).items():
        if name not in model.model_fields:
            properties[name] = field_schema
        elif not model.model_fields[name].exclude:  # LangChain gives the tool only what the model dumps
            properties |= dict.fromkeys(input_names(model, name), field_schema)
    return schema | {"properties": properties, "additionalProperties": model.model_config.get("extra") == "allow"}


def _describe_ignored(paused: _Paused, schemas: Mapping[str, Schema]) -> str | None:
    """Name the arguments that the step's tool would ignore. Return None if there are none, or its schema is unknown."""
    pause, _, step = paused
    if pause.value.get("type") == "sayso_approval":
        return None
    if step["action"] in schemas:
        return describe_undeclared(schemas[step["action"]], step["payload"])
    # In `per_call` mode, the schema of the decision `edit` holds the tool's own.
    response_schema: Any = getattr(pause, "response_schema", None)
    match response_schema:
        case {"$defs": {"EditedAction": {"properties": {"args": {"$ref": _} | {"properties": _} as schema}}}}:
            return _describe_ignored_by_interrupt(schema, response_schema, step["payload"])
    return None


def _describe_ignored_by_interrupt(schema: Schema, root: Schema, arguments: dict[str, Any]) -> str | None:
    """Judge a call by the schema in its interrupt, allowing for what LangChain gets wrong there."""
    own = root["$defs"].get(schema.get("$ref", "").removeprefix("#/$defs/"), schema)
    if set(own.get("properties", ())) == {"args", "config", "kwargs"}:  # of a plain `Tool`: those of its `_run` method
        return None
    # Aliases are not shown. If a name that is like a missing, required one is no alias, the tool will not run at all.
    missing = {loosely(name): name for name in own.get("required", ()) if name not in arguments}
    renamed = {missing.pop(loosely(name), name): value for name, value in arguments.items()}
    return describe_undeclared(schema, renamed, root)


def _step_for(paused: _Paused, thread_id: str, editable: Editable, options: Options) -> Step:
    pause, position, step = paused
    fields = {**options, **step, "run": {"id": thread_id}}
    paths = paths_for_tool(editable, step["action"]) if _allows_edit(pause, position) else []
    return paused_step((thread_id, pause.id, position), step["title"], fields, paths)


def _resume_command(all_paused: list[_Paused], decisions: list[dict[str, Any]]) -> Command[Any]:
    """Return the command that gives each interrupt its decisions, in the shape that its kind expects."""
    resume: dict[str, Any] = {}
    for (pause, _, step), decision in zip(all_paused, decisions, strict=True):
        match pause.value.get("type"):
            case "sayso_approval":  # from `approved`
                resume[pause.id] = decision | {"step": _json.digest(step)}
            case "tool_approval":  # the middleware's `per_call` mode
                resume[pause.id] = decision
            case _:  # the middleware's `batched` mode
                resume.setdefault(pause.id, {"decisions": []})["decisions"].append(decision)
    return Command(resume=resume)


def _decision(step: dict[str, Any], result: StepResult) -> dict[str, Any]:
    """Return a step's result in the format of HumanInTheLoopMiddleware."""
    if result.refusal is not None:
        return {"type": "reject", "message": result.refusal}
    if result.edited_payload is not None:
        return {"type": "edit", "edited_action": {"name": step["action"], "args": result.edited_payload}}
    return {"type": "approve"}


def _allows_edit(pause: Interrupt[Any], position: int) -> bool:
    """Return whether the middleware accepts the decision `edit` for this step of the interrupt."""
    match pause.value:
        case {"type": "tool_approval"}:
            schema = getattr(pause, "response_schema", None)
            return isinstance(schema, Mapping) and "EditedAction" in schema.get("$defs", ())
        case {"review_configs": list(configs)}:
            return "edit" in configs[position]["allowed_decisions"]
    return False


def _steps_in(value: object) -> list[dict[str, Any]]:
    """Return the title, action and payload of each step in an interrupt's value."""
    match value:
        case {"type": "sayso_approval", "step": dict(step)}:
            return [step]
        case {"type": "tool_approval", "name": name, "args": args}:
            return [_tool_call_step(name, args)]
        case {"action_requests": list(calls)}:
            return [_tool_call_step(call["name"], call["args"]) for call in calls]
    raise ValueError("Pass only the interrupts of HumanInTheLoopMiddleware or `approved`; answer others yourself.")


def _tool_call_step(name: str, args: object) -> dict[str, Any]:
    # The middleware's description is left out: by default it repeats the arguments, where no secret would be masked.
    return {"title": f"Run {name}", "action": name, "payload": args}
