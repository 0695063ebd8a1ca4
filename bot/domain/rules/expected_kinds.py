"""What kind of value a condition expects at each place: `payload.amount > 1000` wants an object that holds a number."""

from collections.abc import Iterable, Iterator
from typing import Any

from jinja2 import nodes

from bot.domain.common import payload
from bot.domain.rules.expressions import BOOLEAN, LIST, NUMBER, OBJECT, TEXT, kind_of

PLAIN_TEXT = "text that spells no other kind"  # "none", but not "12" or "true"
Kinds = dict[str, set[str]]  # by path

_SCALARS = {TEXT, PLAIN_TEXT, NUMBER, BOOLEAN}
_ARITHMETIC = (nodes.Sub, nodes.Mul, nodes.Div, nodes.FloorDiv, nodes.Pow, nodes.Neg)
_TEXT_FILTERS = ("lower", "upper", "trim", "title", "capitalize", "replace")
_KINDS_BY_FILTER = {
    **dict.fromkeys(("selectattr", "rejectattr", "sum", "max", "min", "first", "last"), (LIST,)),
    **dict.fromkeys(("select", "reject", "map", "join"), (LIST, OBJECT)),
    **dict.fromkeys(("int", "float"), (NUMBER, TEXT)),
    **dict.fromkeys(("abs", "round"), (NUMBER,)),
    **dict.fromkeys(("length", "count"), (LIST, OBJECT, TEXT)),
}
_ORDERINGS = ("gt", "lt", "gteq", "lteq", "ge", "le", "greaterthan", "lessthan")
_KIND_BY_GUARD = {
    **dict.fromkeys(("number", "integer", "float"), NUMBER),
    "mapping": OBJECT,
    "string": TEXT,
    "boolean": BOOLEAN,
}


def expected_kinds(tree: nodes.Node) -> Kinds:
    """Return the kinds that a condition can make sense of, at each path that it reads.

    A guard such as `is number` counts as a use only of a value that the condition also does something with.
    """
    used = _kinds(tree, guards=False)
    return {path: kinds for path, kinds in _kinds(tree, guards=True).items() if path in used}


def _kinds(node: nodes.Node, *, guards: bool) -> Kinds:
    """Return the kinds that a node and everything below it expect, by path."""
    uses = [{path: set(kinds)} for operand, kinds in _uses(node, guards) if (path := path_of(operand))]
    uses += [_kinds(child, guards=guards) for child in node.iter_child_nodes()]
    expectations: dict[str, list[set[str]]] = {}
    for use in uses:
        for path, kinds in use.items():
            if TEXT in kinds:
                kinds = kinds | {PLAIN_TEXT}
            expectations.setdefault(path, []).append(kinds)
    return {path: _combined(node, each) for path, each in expectations.items()}


def _combined(node: nodes.Node, expectations: list[set[str]]) -> set[str]:
    """Return the kinds that suit several uses of one value.

    Both sides of an `and` must make sense of a value, and either side of an `or` may. Where no kind suits every use,
    a kind that suits any use will do.
    """
    common = set.intersection(*expectations)
    if common and not isinstance(node, nodes.Or | nodes.CondExpr):
        return common
    return set.union(*expectations)


def path_of(node: nodes.Node | None) -> str | None:
    """Return the path that a node reads, such as `payload.order.amount`, however it is written, or else None."""
    match node:
        case nodes.Name(name=name):
            return name
        case nodes.Filter(name="default" | "d", node=inner) | nodes.Or(left=inner, right=nodes.Literal()):
            return path_of(inner)
        case (
            nodes.Getitem(node=inner, arg=nodes.Const(value=key))
            | nodes.Call(node=nodes.Getattr(node=inner, attr="get"), args=[nodes.Const(value=key), *_])
        ):
            parent = path_of(inner)
            return f"{parent}.{key}" if parent else None
    return None


def spelt_kind(value: Any) -> str | None:
    """Return the other kind that a text spells out, as "12" does a number. Forms and shells send everything as text."""
    if not isinstance(value, str):
        return None
    try:
        kind = kind_of(payload.load_plain(value.lower()))
    except (ValueError, RecursionError):
        return None
    return None if kind == TEXT else kind


def constant_kinds(node: nodes.Node) -> set[str]:
    """Return the kinds that can safely be compared with a constant, or with a list of constants.

    Empty if the node is anything else.
    """
    constants = node.items if isinstance(node, nodes.List | nodes.Tuple) else [node]
    kinds: set[str] = set()
    for constant in constants:
        if not isinstance(constant, nodes.Const):
            return set()
        kind = kind_of(constant.value)
        if kind == NUMBER:
            kinds |= {NUMBER, PLAIN_TEXT}
        elif kind == BOOLEAN:
            kinds |= {BOOLEAN, NUMBER}
        elif kind == TEXT:
            kinds |= _SCALARS - {spelt_kind(constant.value)}  # 12 would silently differ from "12"
    return kinds


def _uses(node: nodes.Node, guards: bool) -> Iterator[tuple[nodes.Node | None, Iterable[str]]]:
    """Yield each operand of one node, with the kinds of value that the node can make sense of there."""
    match node:
        case nodes.Getitem(arg=nodes.Const(value=key)):
            yield node.node, [OBJECT if isinstance(key, str) else LIST]
        case nodes.Getattr(attr="get"):
            yield node.node, [OBJECT]
        case nodes.Getattr(attr=method):
            yield _without_text_filters(node.node), [TEXT, LIST] if method in ("count", "index") else [TEXT]
        case nodes.Filter(name=name) if name in _KINDS_BY_FILTER:
            yield node.node, _KINDS_BY_FILTER[name]
        case nodes.Test(name=name) if name in _KIND_BY_GUARD:
            if guards:
                yield node.node, [_KIND_BY_GUARD[name]]
        case nodes.Test(name="true" | "false"):
            yield node.node, [BOOLEAN]
        case nodes.Test(name="in" | "notin", args=[container]):
            if not isinstance(container, nodes.Literal):
                yield container, [LIST, OBJECT, TEXT]
            elif not isinstance(container, nodes.Const) and (kinds := constant_kinds(container)):
                yield _without_text_filters(node.node), kinds
        case nodes.Test(name="eq" | "ne" | "equalto" | "sameas", args=[other]):
            for operand, against in ((node.node, other), (other, node.node)):
                if isinstance(against, nodes.Const) and (kinds := constant_kinds(against)):
                    yield _without_text_filters(operand), kinds
        case nodes.Test(name=name, args=[other]) if name in _ORDERINGS:
            for operand, against in ((node.node, other), (other, node.node)):
                kind = kind_of(against.value) if isinstance(against, nodes.Const) else None
                for addend in _addends(operand):
                    yield addend, [kind] if kind else [NUMBER, TEXT]
        case _ if isinstance(node, _ARITHMETIC):
            for child in node.iter_child_nodes():
                yield child, [NUMBER]


def _addends(node: nodes.Node) -> list[nodes.Node]:
    """Return `a`, `b` and `c` for `a + b + c`, and any other node by itself."""
    if isinstance(node, nodes.Add):
        return [*_addends(node.left), *_addends(node.right)]
    return [node]


def _without_text_filters(node: nodes.Node | None) -> nodes.Node | None:
    """Return `payload.name` for `payload.name | trim | lower`."""
    while isinstance(node, nodes.Filter) and node.name in _TEXT_FILTERS:
        node = node.node
    return node
