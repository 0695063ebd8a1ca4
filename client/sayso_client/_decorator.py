"""`requires_approval`: a gate in front of a function."""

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
from sayso_client._templates import fill_identifiers, placeholders_in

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
    """Make each call of the function wait for approval. A call that is not approved raises as `Sayso.require` does.

    The payload is the call's arguments, less those named in `omit`. `${name}` in the title is filled from the payload.
    A reviewer may change the values at the dotted paths in `editable`, and the function then gets the changed values.

    `${name}` in `id`, `supersede_key` and the run's id is filled from the arguments. A call with such an `id` stays
    pending if its wait is cut short, so that the same call after a restart waits for the same approval.
    """
    if callable(title):  # used bare, as `@requires_approval`
        return requires_approval(client=client, omit=omit, editable=editable, **fields)(title)
    omitted = {omit} if isinstance(omit, str) else set(omit)
    paths = paths_for_tool(editable, "")
    stays_pending = bool(placeholders_in(fields.get("id")))

    def decorate(function: F) -> F:
        name = _name_of(function)
        signature = inspect.signature(function)
        if inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function):
            raise TypeError(f"{name} is a generator, so it would run later than its approval. Call `require` in it.")
        _check_parameter_names(name, signature, omitted, paths, placeholders_in(fields.get("id")))

        def build_request(args: tuple[Any, ...], kwargs: dict[str, Any]) -> ApprovalRequest:
            call = _bind_with_defaults(signature, args, kwargs)
            payload = {key: value for key, value in call.arguments.items() if key not in omitted}
            has_placeholders = title and "${" in title
            defaults = {"action": name, "context": payload if has_placeholders else None}
            for path in misspelt_paths(payload, paths):
                warnings.warn(f"{name} has nothing at {path} to edit. Check `editable`.", stacklevel=3)
            filled = fill_identifiers(fields, call.arguments)
            return ApprovalRequest(
                title or f"Run {name}",
                {**defaults, **filled, "payload": payload, "editable": offerable_paths(payload, paths) or None},
            )

        def call_with_edits(edited_payload: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
            call = _bind_with_defaults(signature, args, kwargs)
            call.arguments.update(edited_payload)
            return function(*call.args, **call.kwargs)

        def gated(*args: Any, **kwargs: Any) -> Any:
            gate = Gate(settings_of(client))
            request = build_request(args, kwargs)
            approval = run_flow(gate.require(request), None if stays_pending else gate)
            if approval.edits:
                return call_with_edits(request.payload, args, kwargs)
            return function(*args, **kwargs)

        async def gated_async(*args: Any, **kwargs: Any) -> Any:
            gate = Gate(settings_of(client))
            request = build_request(args, kwargs)
            approval = await arun_flow(gate.require(request), None if stays_pending else gate)
            if approval.edits:
                return await call_with_edits(request.payload, args, kwargs)
            return await function(*args, **kwargs)

        wrapper = gated_async if inspect.iscoroutinefunction(function) else gated
        return cast(F, functools.wraps(function)(wrapper))

    return decorate


def _name_of(function: Callable[..., Any]) -> str:
    """Return the name of a function, of the one inside a `partial`, or of a callable object's class."""
    while isinstance(function, functools.partial) and not hasattr(function, "__name__"):
        function = function.func
    return getattr(function, "__name__", type(function).__name__)


def _check_parameter_names(
    name: str, signature: inspect.Signature, omitted: set[str], paths: list[str], placeholders: list[str]
) -> None:
    """Raise `TypeError` if `omit` or a placeholder names no parameter, or an editable path none that reviewers see."""
    parameters = set(signature.parameters)
    if unknown := omitted - parameters:
        raise TypeError(f"{name} has no parameter {', '.join(sorted(unknown))} to omit.")
    if unknown := {path.partition(".")[0] for path in placeholders} - parameters:
        raise TypeError(f"{name} has no parameter {', '.join(sorted(unknown))} to fill in.")
    editable = {path.partition(".")[0] for path in paths}
    if unknown := editable - (parameters - omitted):
        raise TypeError(f"{name} shows no parameter {', '.join(sorted(unknown))} to edit.")


def _bind_with_defaults(
    signature: inspect.Signature, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> inspect.BoundArguments:
    call = signature.bind(*args, **kwargs)
    call.apply_defaults()
    return call
