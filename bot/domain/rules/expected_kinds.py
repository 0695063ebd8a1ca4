"""What kind of value a condition expects at each place: `payload.amount > 1000` wants an object that holds a number."""

from collections.abc import Iterable, Iterator
from typing import Any

from jinja2 import nodes

from bot.domain.common import payload
from bot.domain.rules.expressions import BOOLEAN, LIST, NUMBER, OBJECT, TEXT, kind_of

WORDS = "text that spells no other kind"
Kinds = dict[str, set[str]]  # by path

_SCALARS = {TEXT, WORDS, NUMBER, BOOLEAN}
_ARITHMETIC = (nodes.Sub, nodes.Mul, nodes.Div, nodes.FloorDiv, nodes.Pow, nodes.Neg)
_CASE_FILTERS = ("lower", "upper", "trim", "title", "capitalize", "replace")
_FILTERED = {
    **dict.fromkeys(("selectattr", "rejectattr", "sum", "max", "min", "first", "last"), (LIST,)),
    **dict.fromkeys(("select", "reject", "map", "join"), (LIST, OBJECT)),
    **dict.fromkeys(("int", "float"), (NUMBER, TEXT)),
    **dict.fromkeys(("abs", "round"), (NUMBER,)),
    **dict.fromkeys(("length", "count"), (LIST, OBJECT, TEXT)),
}
_ORDERINGS = ("gt", "lt", "gteq", "lteq", "ge", "le", "greaterthan", "lessthan")
_GUARDS = {"number": NUMBER, "integer": NUMBER, "float": NUMBER, "mapping": OBJECT, "string": TEXT, "boolean": BOOLEAN}


def expected_kinds(tree: nodes.Node) -> Kinds:
    """A guard such as `is number` counts as a use only of a value that the condition also does something with."""
    used = _kinds(tree, guards=False)
    return {path: kinds for path, kinds in _kinds(tree, guards=True).items() if path in used}


def _kinds(node: nodes.Node, *, guards: bool) -> Kinds:
    """Both sides of an `and` must make sense of a value, and either side of an `or` may."""
    own = [{path: set(kinds)} for operand, kinds in _uses(node, guards) if (path := path_of(operand))]
    parts = [*own, *(_kinds(child, guards=guards) for child in node.iter_child_nodes())]
    merged: Kinds = {}
    for path in {path for part in parts for path in part}:
        each = [part[path] | ({WORDS} if TEXT in part[path] else set()) for part in parts if path in part]
        common = set() if isinstance(node, nodes.Or | nodes.CondExpr) else set.intersection(*each)
        merged[path] = common or set.union(*each)
    return merged


def path_of(node: nodes.Node | None) -> str | None:
    """`payload.order.amount`, for any way of writing it."""
    match node:
        case nodes.Name(name=name):
            return name
        case nodes.Filter(name="default" | "d", node=inner) | nodes.Or(left=inner, right=nodes.Literal()):
            return path_of(inner)
        case (
            nodes.Getitem(node=inner, arg=nodes.Const(value=key))
            | nodes.Call(node=nodes.Getattr(node=inner, attr="get"), args=[nodes.Const(value=key), *_])
        ):
            return f"{above}.{key}" if (above := path_of(inner)) else None
    return None


def spelt_kind(value: Any) -> str | None:
    """The kind of value that a text spells out, if any: forms and shells send everything as text."""
    try:
        kind = kind_of(payload.load_plain(value.lower())) if isinstance(value, str) else None
    except (ValueError, RecursionError):
        return None
    return None if kind == TEXT else kind


def constant_kinds(node: nodes.Node) -> set[str]:
    """What can plainly be told from these constants, or from this one. Empty if it is anything else."""
    constants = node.items if isinstance(node, nodes.List | nodes.Tuple) else [node]
    kinds: set[str] = set()
    for constant in constants:
        if not isinstance(constant, nodes.Const):
            return set()
        by_kind = {NUMBER: {NUMBER, WORDS}, BOOLEAN: {BOOLEAN, NUMBER}, TEXT: _SCALARS - {spelt_kind(constant.value)}}
        kinds |= by_kind.get(kind_of(constant.value) or "", set())
    return kinds


def _uses(node: nodes.Node, guards: bool) -> Iterator[tuple[nodes.Node | None, Iterable[str]]]:
    """The kinds of value that this step can make sense of, for each of its operands."""
    match node:
        case nodes.Getitem(arg=nodes.Const(value=key)):
            yield node.node, [OBJECT if isinstance(key, str) else LIST]
        case nodes.Getattr(attr="get"):
            yield node.node, [OBJECT]
        case nodes.Getattr(attr=method):
            yield _without_case(node.node), [TEXT, LIST] if method in ("count", "index") else [TEXT]
        case nodes.Filter(name=name) if name in _FILTERED:
            yield node.node, _FILTERED[name]
        case nodes.Test(name=name) if name in _GUARDS:
            yield from [(node.node, [_GUARDS[name]])] * guards
        case nodes.Test(name="true" | "false"):
            yield node.node, [BOOLEAN]
        case nodes.Test(name="in" | "notin", args=[container]):
            if not isinstance(container, nodes.Literal):
                yield container, [LIST, OBJECT, TEXT]
            elif not isinstance(container, nodes.Const) and (kinds := constant_kinds(container)):
                yield _without_case(node.node), kinds
        case nodes.Test(name="eq" | "ne" | "equalto" | "sameas", args=[other]):
            for operand, against in ((node.node, other), (other, node.node)):
                if isinstance(against, nodes.Const) and (kinds := constant_kinds(against)):
                    yield _without_case(operand), kinds
        case nodes.Test(name=name, args=[other]) if name in _ORDERINGS:
            for operand, against in ((node.node, other), (other, node.node)):
                kind = kind_of(against.value) if isinstance(against, nodes.Const) else None
                yield from ((term, [kind] if kind else [NUMBER, TEXT]) for term in _terms(operand))
        case _ if isinstance(node, _ARITHMETIC):
            yield from ((operand, [NUMBER]) for operand in node.iter_child_nodes())


def _terms(node: nodes.Node) -> list[nodes.Node]:
    return [*_terms(node.left), *_terms(node.right)] if isinstance(node, nodes.Add) else [node]


def _without_case(node: nodes.Node | None) -> nodes.Node | None:
    while isinstance(node, nodes.Filter) and node.name in _CASE_FILTERS:
        node = node.node
    return node
