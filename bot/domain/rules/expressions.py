"""Sandboxed Jinja expressions over JSON. What cannot be evaluated is an error, never "false"."""

import math
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any

from jinja2 import Environment, StrictUndefined, TemplateSyntaxError, Undefined, meta, nodes, pass_environment
from jinja2.environment import TemplateExpression
from jinja2.filters import make_attrgetter, sync_do_unique
from jinja2.parser import Parser
from jinja2.runtime import Context
from jinja2.sandbox import ImmutableSandboxedEnvironment
from jinja2.visitor import NodeTransformer

from bot.domain.common.errors import suggest
from bot.domain.rules import expression_costs as costs

OBJECT, LIST, TEXT, NUMBER, BOOLEAN = "an object", "a list", "text", "a number", "true or false"


def kind_of(value: Any) -> str | None:
    """None for null, and for whatever is not JSON."""
    types = {BOOLEAN: bool, NUMBER: int | float | Decimal, TEXT: str, OBJECT: Mapping, LIST: list | tuple}
    return next((kind for kind, each in types.items() if isinstance(value, each)), None)


class _Sandbox(ImmutableSandboxedEnvironment):
    intercepted_binops = frozenset("*%") | {"**"}

    def getattr(self, obj: Any, attribute: str) -> Any:
        """Only for methods that are called. `_Keys` turns every other dot into `getitem`."""
        if attribute == "get" and (obj is None or kind_of(obj)):
            return lambda key, default=None: (
                default if isinstance(found := self.getitem(obj, key), Undefined) else found
            )
        if isinstance(obj, Mapping):
            return self.getitem(obj, attribute)
        method = super().getattr(obj, attribute)
        return (
            costs.bounded(attribute, method, obj) if attribute in costs.METHODS and hasattr(obj, attribute) else method
        )

    def getitem(self, obj: Any, argument: Any) -> Any:
        if isinstance(obj, Undefined) or isinstance(argument, Undefined):
            bool(obj), bool(argument)  # raises, naming what is missing
        if obj is None or isinstance(obj, Mapping):
            return obj[argument] if obj and argument in obj else self.undefined(hint=f"there is no key {argument!r}")
        if isinstance(argument, str) or kind_of(obj) not in (LIST, TEXT):
            raise ValueError(f"{argument!r} is read from {kind_of(obj)}, which is not an object")
        return super().getitem(obj, argument)

    def call_binop(self, context: Context, operator: str, left: Any, right: Any) -> Any:
        if operator == "*" and {kind_of(left), kind_of(right)} & {TEXT, LIST}:  # Python would repeat it
            raise ValueError("only numbers can be multiplied")
        if operator == "%" and isinstance(left, str):
            costs.spend(costs.printf(left, right))
        if operator == "**":
            costs.spend(costs.power(left, right))
        return super().call_binop(context, operator, left, right)

    # `select`, `map` and their kin come through these two for each item.
    def call_filter(self, *args: Any, **kwargs: Any) -> Any:
        result = super().call_filter(*args, **kwargs)
        costs.spend(len(result) if isinstance(result, str | list) else 0)
        return result

    def call_test(self, *args: Any, **kwargs: Any) -> Any:
        costs.spend()
        return super().call_test(*args, **kwargs)


class _Keys(NodeTransformer):
    """`payload.title` is the payload's own key whatever the payload is: never a method of text or of a list."""

    def visit_Call(self, node: nodes.Call) -> nodes.Node:  # noqa: N802
        method = node.node
        self.generic_visit(node)
        node.node = method if isinstance(method, nodes.Getattr) else node.node
        return node

    def visit_Getattr(self, node: nodes.Getattr) -> nodes.Node:  # noqa: N802
        self.generic_visit(node)
        return nodes.Getitem(node.node, nodes.Const(node.attr), "load")


def _number(value: Any) -> float:
    if isinstance(value, bool) or not math.isfinite(number := float(value)):
        raise ValueError(f"{value!r} is not a number")
    return number


@pass_environment
def _sum(environment: Environment, values: Iterable[Any], attribute: str | int | None = None, start: Any = 0) -> Any:
    values = map(make_attrgetter(environment, attribute), values)
    if not isinstance(start, list):
        return sum(values, start)
    joined = list(start)  # `sum` would copy it for each item
    for value in values:
        joined += [] + value  # noqa: RUF005  (only a list may be added)
    return joined


@pass_environment
def _unique(environment: Environment, values: Iterable[Any], *args: Any, **kwargs: Any) -> Iterator[Any]:
    return sync_do_unique(environment, costs.timed(values), *args, **kwargs)  # numbers can be chosen to collide


def new_sandbox() -> ImmutableSandboxedEnvironment:
    sandbox = _Sandbox(undefined=StrictUndefined)
    # Jinja's own `float` and `int` turn nonsense into 0, which would slip under any threshold.
    sandbox.filters.update(float=_number, int=lambda value: int(_number(value)), sum=_sum, unique=_unique)
    sandbox.filters.update(
        {name: costs.bounded(name, f) for name, f in sandbox.filters.items() if name in costs.FILTERS}
    )
    del sandbox.globals["lipsum"]
    return sandbox


class Expression:
    """Raises ValueError, when built or when evaluated, with a reason that the operator can act on."""

    sandbox = new_sandbox()

    def __init__(self, source: str, names: tuple[str, ...]) -> None:
        self.source = source
        try:
            self.sandbox.compile_expression(source)  # for its errors
            tree = self.rewrite(_Keys().visit(Parser(self.sandbox, source, state="variable").parse_expression()))
            template = nodes.Template([nodes.Assign(nodes.Name("result", "store"), tree)])
            template.set_lineno(1).set_environment(self.sandbox)
            self.reads = meta.find_undeclared_variables(template)
            self._evaluate = TemplateExpression(self.sandbox.from_string(template), undefined_to_none=False)
        except TemplateSyntaxError as error:
            raise ValueError(f"this is not an expression: {error.message}") from None
        for name in self.reads.difference(names):
            raise ValueError(f"there is no variable {name}. {suggest(name, names)}")

    def rewrite(self, tree: nodes.Expr) -> nodes.Expr:
        return tree

    def __call__(self, values: Mapping[str, Any]) -> Any:
        try:
            with costs.budgeted():
                result = self._evaluate(**values)
            if isinstance(result, Undefined):
                bool(result)  # raises, naming what is missing
        except Exception as error:  # an expression can fail in any way that Python can
            raise ValueError(str(error)) from None
        return result
