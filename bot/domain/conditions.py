"""Sandboxed Jinja expressions over a request. What cannot be evaluated is an error, never "false"."""

import math
from collections.abc import Mapping
from typing import Any

from jinja2 import StrictUndefined, TemplateSyntaxError, Undefined, meta
from jinja2.sandbox import ImmutableSandboxedEnvironment

from bot.domain.errors import suggest


class _Sandbox(ImmutableSandboxedEnvironment):
    def getattr(self, obj: Any, attribute: str) -> Any:
        # `payload.items` must be the payload's own key, and missing if there is none: never the dict's method.
        if isinstance(obj, Mapping) and (attribute in obj or attribute != "get"):
            return self.getitem(obj, attribute)
        return super().getattr(obj, attribute)

    def getitem(self, obj: Any, argument: Any) -> Any:
        if isinstance(obj, Mapping):
            return obj[argument] if argument in obj else self.undefined(hint=f"there is no key {argument!r}")
        return super().getitem(obj, argument)


def _number(value: Any) -> float:
    if not math.isfinite(number := float(value)):
        raise ValueError(f"{value!r} is not a number")
    return number


_SANDBOX = _Sandbox(undefined=StrictUndefined)
# Jinja's own `float` and `int` turn nonsense into 0, which would slip under any threshold.
_SANDBOX.filters.update(float=_number, int=lambda value: int(_number(value)))


class Expression:
    """Raises ValueError, when built or when evaluated, with a reason that the operator can act on."""

    def __init__(self, source: str, names: tuple[str, ...]) -> None:
        self.source = source
        try:
            self._evaluate = _SANDBOX.compile_expression(source, undefined_to_none=False)
            self.reads = meta.find_undeclared_variables(_SANDBOX.parse(f"{{{{ {source} }}}}"))
        except TemplateSyntaxError as error:
            raise ValueError(f"this is not an expression: {error.message}") from None
        for name in self.reads.difference(names):
            raise ValueError(f"there is no variable {name}. {suggest(name, names)}")

    def __call__(self, values: Mapping[str, Any]) -> Any:
        try:
            result = self._evaluate(**values)
            if isinstance(result, Undefined):
                bool(result)  # raises, naming what is missing
        except Exception as error:  # an expression can fail in any way that Python can
            raise ValueError(str(error)) from None
        return result
