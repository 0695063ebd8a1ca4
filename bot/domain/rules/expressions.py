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

# The kinds of JSON value, as error messages name them.
OBJECT = "an object"
LIST = "a list"
TEXT = "text"
NUMBER = "a number"
BOOLEAN = "true or false"


def kind_of(value: Any) -> str | None:
    """Return a value's kind, or None for null and for whatever is not JSON."""
    if isinstance(value, bool):
        return BOOLEAN
    if isinstance(value, int | float | Decimal):
        return NUMBER
    if isinstance(value, str):
        return TEXT
    if isinstance(value, Mapping):
        return OBJECT
    if isinstance(value, list | tuple):
        return LIST
    return None


def _raise_if_undefined(value: Any) -> None:
    """Raise Jinja's own error for an undefined value, which names what is missing."""
    if isinstance(value, Undefined):
        bool(value)  # raises


class _Sandbox(ImmutableSandboxedEnvironment):
    """Jinja's sandbox, made strict about JSON's kinds, and charged for what it builds."""

    intercepted_binops = frozenset({"*", "%", "**"})

    def getattr(self, obj: Any, attribute: str) -> Any:
        """Return a method that the expression calls. `_DotsAsKeys` turns every other dot into `getitem`."""
        if attribute == "get" and (obj is None or kind_of(obj)):
            return lambda key, default=None: self._get(obj, key, default)
        if isinstance(obj, Mapping):
            return self.getitem(obj, attribute)
        method = super().getattr(obj, attribute)
        if attribute in costs.METHODS and hasattr(obj, attribute):
            return costs.bounded(attribute, method, obj)
        return method

    def _get(self, obj: Any, key: Any, default: Any) -> Any:
        found = self.getitem(obj, key)
        return default if isinstance(found, Undefined) else found

    def getitem(self, obj: Any, argument: Any) -> Any:
        """Return an object's key or a list's item. Null counts as an empty object."""
        _raise_if_undefined(obj)
        _raise_if_undefined(argument)
        if obj is None or isinstance(obj, Mapping):
            if obj and argument in obj:
                return obj[argument]
            return self.undefined(hint=f"there is no key {argument!r}")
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


class _DotsAsKeys(NodeTransformer):
    """Turns `payload.title` into `payload["title"]`, so that it never means a method of a text or of a list."""

    def visit_Call(self, node: nodes.Call) -> nodes.Node:  # noqa: N802
        called = node.node
        self.generic_visit(node)
        if isinstance(called, nodes.Getattr):  # a dot that is called stays a method
            node.node = called
        return node

    def visit_Getattr(self, node: nodes.Getattr) -> nodes.Node:  # noqa: N802
        self.generic_visit(node)
        return nodes.Getitem(node.node, nodes.Const(node.attr), "load")


def _number(value: Any) -> float:
    number = float(value)
    if isinstance(value, bool) or not math.isfinite(number):
        raise ValueError(f"{value!r} is not a number")
    return number


@pass_environment
def _sum(environment: Environment, values: Iterable[Any], attribute: str | int | None = None, start: Any = 0) -> Any:
    """Jinja's `sum` filter, except that it joins lists in linear time."""
    values = map(make_attrgetter(environment, attribute), values)
    if not isinstance(start, list):
        return sum(values, start)
    joined = list(start)  # `sum` would copy it for each item
    for value in values:
        joined += [] + value  # noqa: RUF005  (only a list may be added)
    return joined


@pass_environment
def _unique(environment: Environment, values: Iterable[Any], *args: Any, **kwargs: Any) -> Iterator[Any]:
    """Jinja's `unique` filter, held to the time limit: a caller can choose numbers whose hashes collide."""
    return sync_do_unique(environment, costs.timed(values), *args, **kwargs)


def new_sandbox() -> ImmutableSandboxedEnvironment:
    sandbox = _Sandbox(undefined=StrictUndefined)
    # Jinja's own `float` and `int` turn nonsense into 0, which would slip under any threshold.
    sandbox.filters.update(float=_number, int=lambda value: int(_number(value)), sum=_sum, unique=_unique)
    for name in costs.FILTERS:
        sandbox.filters[name] = costs.bounded(name, sandbox.filters[name])
    del sandbox.globals["lipsum"]
    return sandbox


class Expression:
    """An operator's expression, which may read the variables in `names`. Call it with their values.

    Raises ValueError, when built or when evaluated, with a reason that the operator can act on.
    """

    sandbox = new_sandbox()

    def __init__(self, source: str, names: tuple[str, ...]) -> None:
        self.source = source
        try:
            self.sandbox.compile_expression(source)  # for its errors
            tree = Parser(self.sandbox, source, state="variable").parse_expression()
            tree = self.rewrite(_DotsAsKeys().visit(tree))
            template = nodes.Template([nodes.Assign(nodes.Name("result", "store"), tree)])
            template.set_lineno(1).set_environment(self.sandbox)
            self.reads = meta.find_undeclared_variables(template)
            self._evaluate = TemplateExpression(self.sandbox.from_string(template), undefined_to_none=False)
        except TemplateSyntaxError as error:
            raise ValueError(f"this is not an expression: {error.message}") from None
        if unknown := self.reads.difference(names):
            name = unknown.pop()
            raise ValueError(f"there is no variable {name}. {suggest(name, names)}")

    def rewrite(self, tree: nodes.Expr) -> nodes.Expr:
        """Return the syntax tree to compile. A subclass adds its checks here."""
        return tree

    def __call__(self, values: Mapping[str, Any]) -> Any:
        try:
            with costs.budgeted():
                result = self._evaluate(**values)
            _raise_if_undefined(result)
        except Exception as error:  # an expression can fail in any way that Python can
            raise ValueError(str(error)) from None
        return result
