"""A rule's `when`: an expression that refuses a value of the wrong shape, where Jinja would answer "false".

The way a condition uses a value shows what it expects: `payload.amount > 1000` wants an object that holds a number.
Every read is checked against that, so no guard in front of it can send a misshapen request on to the next rule.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from jinja2 import nodes
from jinja2.visitor import NodeTransformer

from bot.domain import payload
from bot.domain.expressions import BOOLEAN, LIST, NUMBER, OBJECT, TEXT, Expression, kind_of, new_sandbox

_SCALARS = (TEXT, NUMBER, BOOLEAN)
_ARITHMETIC = (nodes.Sub, nodes.Mul, nodes.Div, nodes.FloorDiv, nodes.Pow)
_CASE_FILTERS = ("lower", "upper", "trim", "title", "capitalize", "string", "replace")
_FILTERED = {
    **dict.fromkeys(("selectattr", "rejectattr", "sum", "max", "min"), (LIST,)),
    **dict.fromkeys(("select", "reject", "map"), (LIST, OBJECT)),
    **dict.fromkeys(("int", "float"), (NUMBER, TEXT)),
    **dict.fromkeys(("abs", "round"), (NUMBER,)),
    **dict.fromkeys(("length", "count"), (LIST, OBJECT, TEXT)),
}


def _expect(value: Any, path: str, kinds: tuple[str, ...]) -> Any:
    if (kind := kind_of(value)) and kind not in kinds:
        raise ValueError(f"{path} is {kind}, not {' or '.join(kinds)}")
    return value


def _spelt(value: Any) -> str | None:
    """The kind of value that a text spells out, if any: forms and shells send everything as text."""
    try:
        return kind_of(payload.load_plain(value.lower())) if isinstance(value, str) else None
    except (ValueError, RecursionError):
        return None


def _equal(left: Any, right: Any) -> bool:
    kinds = {kind_of(left), kind_of(right)}
    if len(kinds) == 2 and None not in kinds:
        texts = [value for value in (left, right) if isinstance(value, str)]
        spelt = any(_spelt(text) in kinds - {TEXT} for text in texts)
        if spelt or kinds & {OBJECT, LIST} or kinds == {TEXT, BOOLEAN}:
            raise ValueError(f"{kind_of(left)} is compared with {kind_of(right)}")
    return bool(left == right)


def _within(item: Any, container: Any) -> bool:
    if container is None:
        return False
    if isinstance(container, str) and kind_of(item) == TEXT:
        return item in container
    if isinstance(container, str | Mapping) and kind_of(item) not in (TEXT, None):
        raise ValueError(f"{kind_of(item)} is looked for in {kind_of(container)}")
    items = list(container)
    return item in items or any(_equal(item, each) for each in items)


def _ordered(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], bool]:
    def checked(left: Any, right: Any) -> bool:
        kinds = {kind_of(left), kind_of(right)}
        if BOOLEAN in kinds or (kinds == {TEXT} and _spelt(left) == _spelt(right) == NUMBER and _differ(left, right)):
            raise ValueError(f"{left!r:.40} and {right!r:.40} are not both numbers")
        return bool(compare(left, right))

    return checked


def _differ(left: str, right: str) -> bool:
    """As text, "90" comes after "1000"."""
    return (left < right) != (float(left) < float(right))


def _truth(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() == "false":
        raise ValueError(f"{value!r} is text, not true or false")
    return value


def _length(value: Any) -> int:
    if _spelt(value) in (LIST, OBJECT):
        raise ValueError("JSON inside a text cannot be counted")
    return len(value)


_COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    **dict.fromkeys(("eq", "==", "equalto"), _equal),
    **dict.fromkeys(("ne", "!="), lambda left, right: not _equal(left, right)),
    **dict.fromkeys(("gt", ">", "greaterthan"), _ordered(operator.gt)),
    **dict.fromkeys(("lt", "<", "lessthan"), _ordered(operator.lt)),
    **dict.fromkeys(("gteq", "ge", ">="), _ordered(operator.ge)),
    **dict.fromkeys(("lteq", "le", "<="), _ordered(operator.le)),
    "in": _within,
    "notin": lambda item, container: not _within(item, container),
}


class Condition(Expression):
    sandbox = new_sandbox()
    sandbox.tests.update(_COMPARISONS)
    sandbox.tests.update(true=lambda value: _equal(value, True), false=lambda value: _equal(value, False))
    sandbox.filters.update(expect=_expect, truth=_truth, length=_length, count=_length)

    def rewrite(self, tree: nodes.Expr) -> nodes.Expr:
        tree = _AsTests().visit(tree)
        uses: defaultdict[str, list[set[str]]] = defaultdict(list)
        for node in (tree, *tree.find_all(nodes.Expr)):
            for operand, kinds in _uses(node):
                if path := _path(operand):
                    uses[path].append(set(kinds))
        # Where no one kind would suit every use, the condition is written for several.
        expected = {path: set.intersection(*kinds) or set.union(*kinds) for path, kinds in uses.items()}
        return _filtered(_Checked(expected).visit(tree), "truth")


class _AsTests(NodeTransformer):
    """`a > b` becomes `a is gt(b)`, so that operators, tests and `selectattr` all compare in one way."""

    def visit_Compare(self, node: nodes.Compare) -> nodes.Node:  # noqa: N802
        self.generic_visit(node)
        lefts = [node.expr, *(operand.expr for operand in node.ops)]
        first, *rest = (
            nodes.Test(left, o.op, [o.expr], [], None, None) for left, o in zip(lefts, node.ops, strict=False)
        )
        chained: nodes.Expr = first
        for test in rest:
            chained = nodes.And(chained, test)
        return chained


class _Checked(NodeTransformer):
    def __init__(self, expected: Mapping[str, set[str]]) -> None:
        self._expected = expected

    def generic_visit(self, node: nodes.Node, *args: Any, **kwargs: Any) -> nodes.Node:
        if isinstance(node, nodes.Filter) and node.name == "expect":  # the middle of `a < b < c` comes by twice
            return node
        path = _path(node)
        super().generic_visit(node)
        if isinstance(node, nodes.And | nodes.Or):
            node.left = _filtered(node.left, "truth")
        elif isinstance(node, nodes.Not):
            node.node = _filtered(node.node, "truth")
        elif isinstance(node, nodes.CondExpr):
            node.test = _filtered(node.test, "truth")
        if path and path in self._expected and isinstance(node, nodes.Name | nodes.Getitem | nodes.Call):
            return _filtered(node, "expect", path, tuple(sorted(self._expected[path])))
        return node


def _filtered(node: nodes.Expr, name: str, *arguments: object) -> nodes.Expr:
    return nodes.Filter(node, name, [nodes.Const(argument) for argument in arguments], [], None, None)


def _path(node: nodes.Node | None) -> str | None:
    """`payload.order.amount`, for any way of writing it."""
    match node:
        case nodes.Name(name=name):
            return name
        case nodes.Filter(name="default" | "d", node=inner) | nodes.Or(left=inner, right=nodes.Literal()):
            return _path(inner)
        case (
            nodes.Getitem(node=inner, arg=nodes.Const(value=key))
            | nodes.Call(node=nodes.Getattr(node=inner, attr="get"), args=[nodes.Const(value=key), *_])
        ):
            return f"{above}.{key}" if (above := _path(inner)) else None
    return None


def _uses(node: nodes.Node) -> Iterator[tuple[nodes.Node | None, tuple[str, ...]]]:
    """The kinds of value that this step can make sense of, for each of its operands."""
    match node:
        case nodes.Getitem(arg=nodes.Const(value=key)):
            yield node.node, (OBJECT,) if isinstance(key, str) else (LIST, TEXT)
        case nodes.Getattr(attr=method):
            yield node.node, (OBJECT,) if method == "get" else (TEXT, LIST) if method in ("count", "index") else (TEXT,)
        case nodes.Filter(name=name) if name in _FILTERED:
            yield node.node, _FILTERED[name]
        case nodes.BinExpr() if isinstance(node, _ARITHMETIC):
            yield from ((operand, (NUMBER,)) for operand in (node.left, node.right))
        case nodes.Test(name="in" | "notin", args=[container]):
            if not isinstance(container, nodes.Literal):
                yield container, (LIST, OBJECT, TEXT)
            elif isinstance(container, nodes.List | nodes.Tuple) and all(map(_scalar_kind, container.items)):
                yield _without_case(node.node), _SCALARS
        case nodes.Test(name=name, args=[other]) if name in _COMPARISONS:
            for operand, against in ((node.node, other), (other, node.node)):
                if kind := _scalar_kind(against):
                    is_equality = name in ("eq", "==", "equalto", "ne", "!=")
                    yield (_without_case(operand), _SCALARS) if is_equality else (operand, (kind,))


def _scalar_kind(node: nodes.Node) -> str | None:
    node = node.node if isinstance(node, nodes.Neg) else node
    return kind_of(node.value) if isinstance(node, nodes.Const) else None


def _without_case(node: nodes.Node | None) -> nodes.Node | None:
    while isinstance(node, nodes.Filter) and node.name in _CASE_FILTERS:
        node = node.node
    return node
