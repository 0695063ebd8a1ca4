"""A gate in front of a function."""

import functools
import inspect
import warnings
from collections.abc import Callable, Collection
from typing import Any, TypeVar, Unpack, cast, overload

from sayso_client._clients import AsyncSayso, Sayso, settings_of
from sayso_client._drivers import arun_flow, run_flow
from sayso_client._edits import misspelt_paths, offerable_paths, paths_for_tool
from sayso_client._fields import StepFields
from sayso_client._gate import ApprovalRequest, Gate

F = TypeVar("F", bound=Callable[..., Any])


@overload
def requires_approval(title: F, /) -> F: ...
@overload
def requires_approval(
    title: str | None = None,
    *,
    client: Sayso | AsyncSayso | None = None,
    omit: Collection[str] = (),
    editable: Collection[str] = (),
    **fields: Unpack[StepFields],
) -> Callable[[F], F]: ...
def requires_approval(
    title: Any = None,
    *,
    client: Sayso | AsyncSayso | None = None,
    omit: Collection[str] = (),
    editable: Collection[str] = (),
    **fields: Unpack[StepFields],
) -> Any:
    """Each call runs only once approved, and otherwise raises as `Sayso.require` does.

    The payload is the call's arguments, less those named in `omit`. `${name}` in the title is filled from them.
    A reviewer may change those at the dotted paths in `editable`, and the function then gets the changed ones.
    """
    if callable(title):
        return requires_approval(client=client, omit=omit, editable=editable, **fields)(title)
    omitted = {omit} if isinstance(omit, str) else set(omit)
    paths = paths_for_tool(editable, "")

    def decorate(function: F) -> F:
        name, signature = function.__name__, inspect.signature(function)
        if inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function):
            raise TypeError(f"{name} is a generator, so it would run later than its approval. Call `require` in it.")
        if unknown := omitted - set(signature.parameters):
            raise TypeError(f"{name} has no parameter {', '.join(sorted(unknown))} to omit.")
        if unknown := {path.partition(".")[0] for path in paths} - (set(signature.parameters) - omitted):
            raise TypeError(f"{name} shows no parameter {', '.join(sorted(unknown))} to edit.")

        def build_request(args: tuple[Any, ...], kwargs: dict[str, Any]) -> ApprovalRequest:
            call = signature.bind(*args, **kwargs)
            call.apply_defaults()
            shown = {key: value for key, value in call.arguments.items() if key not in omitted}
            defaults = {"action": name, "context": shown if title and "${" in title else None}
            for path in misspelt_paths(shown, paths):
                warnings.warn(f"{name} has nothing at {path} to edit. Check `editable`.", stacklevel=3)
            return ApprovalRequest(
                title or f"Run {name}",
                {**defaults, **fields, "payload": shown, "editable": offerable_paths(shown, paths) or None},
            )

        def call_as_approved(payload: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
            call = signature.bind(*args, **kwargs)
            call.apply_defaults()
            call.arguments.update(payload)
            return function(*call.args, **call.kwargs)

        def gated(*args: Any, **kwargs: Any) -> Any:
            gate, asked = Gate(settings_of(client)), build_request(args, kwargs)
            approval = run_flow(gate.require(asked), gate)
            return call_as_approved(asked.payload, args, kwargs) if approval.edits else function(*args, **kwargs)

        async def gated_async(*args: Any, **kwargs: Any) -> Any:
            gate, asked = Gate(settings_of(client)), build_request(args, kwargs)
            approval = await arun_flow(gate.require(asked), gate)
            return await (
                call_as_approved(asked.payload, args, kwargs) if approval.edits else function(*args, **kwargs)
            )

        return cast(F, functools.wraps(function)(gated_async if inspect.iscoroutinefunction(function) else gated))

    return decorate
