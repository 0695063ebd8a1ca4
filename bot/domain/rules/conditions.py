"""A rule's `when`: an expression that refuses a value of the wrong shape, where Jinja would answer "false".

Every read is checked against what `expected_kinds` finds, so no guard in front of it can send a misshapen request on to
the next rule. Where two values of the request meet, as in `selectattr`, the comparison itself checks them.
"""

import copy
import operator
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import reduce
from typing import Any

from jinja2 import nodes
from jinja2.visitor import NodeTransformer

from bot.domain.rules.expected_kinds import WORDS, constant_kinds, expected_kinds, path_of, spelt_kind
from bot.domain.rules.expressions import BOOLEAN, LIST, NUMBER, OBJECT, TEXT, Expression, kind_of, new_sandbox

_OFF = ("false", "no", "n", "off", "0", "null", "none", "undefined")


def _expect(value: Any, path: str, kinds: tuple[str, ...]) -> Any:
    kind = kind_of(value)
    if kind and kind not in kinds and not (kind == TEXT and WORDS in kinds and not spelt_kind(value)):
        raise ValueError(f"{path} is {kind}, not {' or '.join(each for each in kinds if each != WORDS)}")
    return value


def _equal(left: Any, right: Any) -> bool:
    kinds = {kind_of(left), kind_of(right)}
    if len(kinds) == 2 and None not in kinds:
        spelt = {spelt_kind(left), spelt_kind(right)} & kinds
        if spelt or kinds & {OBJECT, LIST} or kinds == {TEXT, BOOLEAN}:
            raise ValueError(f"{kind_of(left)} is compared with {kind_of(right)}")
    return bool(left == right)


def _within(item: Any, container: Any) -> bool:
    if container is None:
        raise ValueError("null holds nothing to look in")
    if isinstance(container, str | Mapping) and kind_of(item) not in (TEXT, None):
        raise ValueError(f"{kind_of(item)} is looked for in {kind_of(container)}")
    container = container if isinstance(container, str | Mapping) else list(container)
    if item in container:
        return True
    if isinstance(item, str) and _is_among_its_words(item, container):
        raise ValueError(f"{item!r:.40} is looked for in {kind_of(container)}, and is only part of the text in it")
    return isinstance(container, list) and any(_equal(item, each) for each in container)


def _is_among_its_words(text: str, container: Any) -> bool:
    """As `rm -rf` is in a command that came as a list of words, or in an object where a text was expected."""
    if isinstance(container, Mapping):
        could_be_a_key = re.fullmatch(r"[a-z_][\w.-]*", text) and not all(map(str.isdecimal, container))
        container = () if could_be_a_key else container.values()
    words = "" if isinstance(container, str) else " ".join(each for each in container if isinstance(each, str))
    return bool(text.strip()) and f" {text.strip()} " in f" {' '.join(words.split())} "


def _one_of(value: Any, constants: Sequence[Any]) -> bool:
    """For a value that `_expect` has already judged against these constants."""
    if value not in constants and spelt_kind(value) in (OBJECT, LIST) and any(f'"{c}"' in value for c in constants):
        raise ValueError(f"{value!r:.40} is JSON inside a text")
    return value in constants


def _ordered(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], bool]:
    def checked(left: Any, right: Any) -> bool:
        as_text = spelt_kind(left) == spelt_kind(right) == NUMBER  # where "90" comes after "1000"
        if BOOLEAN in (kind_of(left), kind_of(right)) or (as_text and (left < right) != (float(left) < float(right))):
            raise ValueError(f"{left!r:.40} and {right!r:.40} are not both numbers")
        return bool(compare(left, right))

    return checked


def _truth(value: Any, is_a_switch: bool = True) -> Any:
    """A text that a condition also uses as text may well be "NO", or "0"."""
    if isinstance(value, str) and value.strip().lower() in (_OFF if is_a_switch else ("false",)):
        raise ValueError(f"{value!r} is text, not true or false")
    return value


def _is_number(value: Any) -> bool:
    if spelt_kind(value) == NUMBER:
        raise ValueError(f"{value!r:.40} is text, not a number")
    return kind_of(value) == NUMBER


_TESTS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("eq", "==", "equalto"), _equal),
    **dict.fromkeys(("ne", "!="), lambda left, right: not _equal(left, right)),
    **dict.fromkeys(("gt", ">", "greaterthan"), _ordered(operator.gt)),
    **dict.fromkeys(("lt", "<", "lessthan"), _ordered(operator.lt)),
    **dict.fromkeys(("gteq", "ge", ">="), _ordered(operator.ge)),
    **dict.fromkeys(("lteq", "le", "<="), _ordered(operator.le)),
    "in": _within,
    "notin": lambda item, container: not _within(item, container),
    "truthy": _truth,
    "checked_number": _is_number,
    "plain_eq": lambda value, constant: _one_of(value, [constant]),
    "plain_ne": lambda value, constant: not _one_of(value, [constant]),
    "plain_in": _one_of,
    "plain_notin": lambda value, constants: not _one_of(value, constants),
}


class Condition(Expression):
    sandbox = new_sandbox()
    sandbox.tests.update(_TESTS)
    sandbox.filters.update(expect=_expect, truth=_truth, or_empty=lambda value: {} if value is None else value)
    sandbox.filters.update(letter=sandbox.getitem)

    def rewrite(self, tree: nodes.Expr) -> nodes.Expr:
        tree = _AsTests().visit(tree)
        compared = (
            test.node for test in [tree, *tree.find_all(nodes.Test)] if isinstance(test, nodes.Test) and test.args
        )
        return _Checked(expected_kinds(tree), set(map(path_of, compared))).as_truth(tree)


class _AsTests(NodeTransformer):
    """`a > b` becomes `a is gt(b)`, so that operators, tests and `selectattr` all compare in one way."""

    def visit_Compare(self, node: nodes.Compare) -> nodes.Node:  # noqa: N802
        self.generic_visit(node)
        tests: list[nodes.Expr] = []
        for left, operand in zip([node.expr, *(each.expr for each in node.ops)], node.ops, strict=False):
            value = _as_letter(copy.deepcopy(left), operand.expr)
            tests.append(nodes.Test(value, operand.op, [operand.expr], [], None, None))
        return reduce(nodes.And, tests)


def _as_letter(node: nodes.Expr, against: nodes.Expr) -> nodes.Expr:
    """`iban[0] == "D"` may index a text, where `argv[0] == "rm"` wants a list."""
    others = against.items if isinstance(against, nodes.List | nodes.Tuple) else [against]
    if all(isinstance(each, nodes.Const) and isinstance(each.value, str) and len(each.value) == 1 for each in others):
        match node:
            case nodes.Getitem(node=text, arg=nodes.Const(value=int(at))):
                return _filtered(text, "letter", at)
            case nodes.Filter(node=nodes.Expr() as text, name="first" | "last" as end):
                return _filtered(text, "letter", 0 if end == "first" else -1)
    return node


class _Checked(NodeTransformer):
    def __init__(self, expected: Mapping[str, set[str]], compared: Collection[str | None]) -> None:
        self._expected, self._compared = expected, compared

    def as_truth(self, node: nodes.Expr) -> nodes.Expr:
        is_a_switch = (path := path_of(node)) is not None and path not in (*self._expected, *self._compared)
        return _filtered(self.visit(node), "truth", is_a_switch)

    def generic_visit(self, node: nodes.Node, *args: Any, **kwargs: Any) -> nodes.Node:
        path = path_of(node)
        match node:
            case nodes.And() | nodes.Or() if not path:
                node.left, node.right = self.as_truth(node.left), self.as_truth(node.right)
                return node
            case nodes.Not():
                node.node = self.as_truth(node.node)
                return node
            case nodes.CondExpr():
                node.test = _filtered(node.test, "truth", False)
            case nodes.Test(name="in" | "notin", args=[nodes.Name(name="payload" | "context") as whole]):
                node.args = [_filtered(whole, "or_empty")]  # no payload at all holds nothing
            case nodes.Test(name="eq" | "ne" | "in" | "notin", args=[other]) if path_of(node.node) and constant_kinds(
                other
            ):
                if (node.name in ("eq", "ne")) == isinstance(other, nodes.Const):
                    node.name = f"plain_{node.name}"
            case nodes.Filter(name="selectattr" | "rejectattr", args=[attribute, *test]):
                name = test[0].value if test and isinstance(test[0], nodes.Const) else None
                if not test or name == "number":
                    node.args = [attribute, nodes.Const("checked_number" if test else "truthy")]
        super().generic_visit(node)
        if path and path in self._expected and isinstance(node, nodes.Name | nodes.Getitem | nodes.Call):
            return _filtered(node, "expect", path, tuple(sorted(self._expected[path])))
        return node


def _filtered(node: nodes.Expr, name: str, *arguments: object) -> nodes.Expr:
    return nodes.Filter(node, name, [nodes.Const(argument) for argument in arguments], [], None, None)
