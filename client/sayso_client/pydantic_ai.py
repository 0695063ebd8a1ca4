"""Answers Pydantic AI's deferred tool approvals with decisions from Sayso."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import Any, Unpack

from pydantic import BaseModel
from pydantic_ai import (
    DeferredToolRequests,
    DeferredToolResults,
    Tool,
    ToolApproved,
    ToolCallPart,
    ToolDefinition,
    ToolDenied,
)

from sayso_client._aliases import input_names, loosely
from sayso_client._api import Flow
from sayso_client._arguments import Schema, describe_undeclared, tell_model, undeclared_sentence
from sayso_client._clients import AsyncSayso, Sayso, settings_of
from sayso_client._drivers import arun_flow, run_flow
from sayso_client._edits import Editable, describe_edits, paths_for_tool
from sayso_client._fields import Options
from sayso_client._gate import Gate
from sayso_client._review import Step, StepResult, paused_step, review_steps

__all__ = ["areview", "edit_notice", "review"]

_Tools = Iterable[Tool[Any] | ToolDefinition]
_NamesTaken = Callable[[frozenset[str], frozenset[str]], dict[str, str]]  # `_names_taken`, with a cache


def review(
    requests: DeferredToolRequests,
    *,
    run_id: str,
    client: Sayso | AsyncSayso | None = None,
    editable: Editable = (),
    tools: _Tools = (),
    **options: Unpack[Options],
) -> DeferredToolResults:
    """Ask about every call in `requests.approvals`, wait for the answers, and return the results to run again with.

    A call with an argument that its tool would ignore is refused. That is judged by the tool's schema if it is among
    `tools`, and otherwise by what Pydantic AI's validation kept.
    """
    gate = Gate(settings_of(client))
    return run_flow(_review(gate, requests, run_id, editable, tools, options), gate)


async def areview(
    requests: DeferredToolRequests,
    *,
    run_id: str,
    client: Sayso | AsyncSayso | None = None,
    editable: Editable = (),
    tools: _Tools = (),
    **options: Unpack[Options],
) -> DeferredToolResults:
    """`review`, for asyncio."""
    gate = Gate(settings_of(client))
    return await arun_flow(_review(gate, requests, run_id, editable, tools, options), gate)


def edit_notice(results: DeferredToolResults) -> str | None:
    """Return a prompt that tells the model of the reviewers' edits, or None if there were none.

    Pass it to the next run, since Pydantic AI itself does not tell the model.
    """
    notices = [metadata["sayso_edit"] for metadata in results.metadata.values() if "sayso_edit" in metadata]
    return " ".join(notices) or None


def _review(
    gate: Gate, requests: DeferredToolRequests, run_id: str, editable: Editable, tools: _Tools, options: Options
) -> Flow[DeferredToolResults]:
    definitions = [tool.tool_def if isinstance(tool, Tool) else tool for tool in tools]
    schemas = {definition.name: definition.parameters_json_schema for definition in definitions}
    deferred_results = DeferredToolResults()
    calls = []
    for call in requests.approvals:
        if refusal := _describe_ignored(call, schemas, requests.validated_args.get(call.tool_call_id)):
            deferred_results.approvals[call.tool_call_id] = ToolDenied(f"The tool did not run. {refusal}")
        else:
            calls.append(call)
    results = yield from review_steps(gate, [_step_for(call, run_id, editable, options) for call in calls])
    for call, result in zip(calls, results, strict=True):
        _record_result(deferred_results, call, result)
    return deferred_results


def _describe_ignored(call: ToolCallPart, schemas: Mapping[str, Schema], kept: dict[str, Any] | None) -> str | None:
    """Name the arguments that the call's tool would ignore, if any. `kept` are its arguments after validation."""
    sent = call.args_as_dict()
    if call.tool_name in schemas:
        return describe_undeclared(schemas[call.tool_name], sent)
    if kept is None:
        return None
    names_taken = cache(_names_taken)  # for this call only, since more models may be defined later
    readings = [kept]
    match list(kept.values()):
        case [dict(fields)]:  # a tool whose only parameter is a model takes that model's fields unwrapped
            readings.insert(0, fields)
        case _ if len(sent) <= len(kept):
            # Pydantic AI refuses a parameter that the function lacks, so one that is missing here has an alias.
            sent = {name: value for name, value in sent.items() if name in kept}
    fewest: list[str] = min((list(_dropped(sent, reading, (), names_taken)) for reading in readings), key=len)
    return tell_model(fewest)


def _dropped(sent: object, kept: object, path: tuple[str, ...], names_taken: _NamesTaken) -> Iterator[str]:
    """Yield a sentence for each object, at any depth, that lost some of its fields in validation."""
    if isinstance(sent, list) and isinstance(kept, list) and len(sent) == len(kept):
        for index, (sent_item, kept_item) in enumerate(zip(sent, kept, strict=True)):
            yield from _dropped(sent_item, kept_item, (*path, str(index)), names_taken)
    if not isinstance(sent, dict) or not isinstance(kept, dict):
        return
    differing = [name for name in sent if name not in kept or kept[name] != sent[name]]
    if not differing:
        return
    taken = names_taken(frozenset(sent), frozenset(kept)) or {name: name for name in kept}
    not_sent = {name: value for name, value in kept.items() if name not in sent}
    lost = [name for name in differing if name not in taken and not _was_renamed(name, sent[name], not_sent)]
    if lost:
        yield undeclared_sentence(path, lost, taken)
    for name in differing:
        if name in taken:
            yield from _dropped(sent[name], kept.get(taken[name]), (*path, name), names_taken)


def _names_taken(sent: frozenset[str], dumped: frozenset[str]) -> dict[str, str]:
    """Map the input names of each model that could turn the keys `sent` into those `dumped` to their keys in a dump.

    `validated_args` hold dumps, which lack excluded fields and rename aliased ones, and do not name their classes.
    So every model that the program has defined is tried. The result is empty if none fits.
    """
    taken: dict[str, str] = {}
    for model in _subclasses(BaseModel):
        fields = model.model_fields
        keys = {name: field.serialization_alias or name for name, field in fields.items()}
        shown = {keys[name] for name, field in fields.items() if not field.exclude}
        shown |= {field.alias or name for name, field in model.model_computed_fields.items()}
        sometimes_shown = {keys[name] for name, field in fields.items() if field.exclude_if}
        if not shown - sometimes_shown <= dumped <= shown:
            continue
        if all(sent.intersection(input_names(model, name)) for name, field in fields.items() if field.is_required()):
            for name in fields:
                taken |= dict.fromkeys(input_names(model, name), keys[name])
    return taken


def _subclasses(base: type[BaseModel]) -> Iterator[type[BaseModel]]:
    for subclass in base.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)


def _was_renamed(name: str, value: object, not_sent: Mapping[str, object]) -> bool:
    """Return True if the value was kept under another name, as that of an alias is.

    A flag, a zero or a null may equal another field's default by chance, so for those the names must be alike too.
    """
    for other_name, other_value in not_sent.items():
        is_alike = loosely(other_name) == loosely(name)
        if other_value == value and (is_alike or value not in (True, False, None)):
            return True
    return False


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
