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

from bot.domain.rules.expected_kinds import PLAIN_TEXT, constant_kinds, expected_kinds, path_of, spelt_kind
from bot.domain.rules.expressions import BOOLEAN, LIST, NUMBER, OBJECT, TEXT, Expression, kind_of, new_sandbox

_SPELLINGS_OF_FALSE = ("false", "no", "n", "off", "0", "null", "none", "undefined")


def _expect(value: Any, path: str, kinds: tuple[str, ...]) -> Any:
    """Return the value that was read at a path, if it is null, undefined or of an expected kind. Else raise."""
    kind = kind_of(value)
    if kind is None or kind in kinds:
        return value
    if kind == TEXT and PLAIN_TEXT in kinds and not spelt_kind(value):
        return value
    raise ValueError(f"{path} is {kind}, not {' or '.join(each for each in kinds if each != PLAIN_TEXT)}")


def _equal(left: Any, right: Any) -> bool:
    """Return `left == right`. Raises ValueError if they differ in a way that suggests a mistake, as 12 and "12" do."""
    kinds = {kind_of(left), kind_of(right)}
    if len(kinds) == 2 and None not in kinds:
        one_spells_the_other = spelt_kind(left) in kinds or spelt_kind(right) in kinds
        if one_spells_the_other or OBJECT in kinds or LIST in kinds or kinds == {TEXT, BOOLEAN}:
            raise ValueError(f"{kind_of(left)} is compared with {kind_of(right)}")
    return bool(left == right)


def _within(item: Any, container: Any) -> bool:
    """Return `item in container`. Raises ValueError where "false" could come of the container's shape alone."""
    if container is None:
        raise ValueError("null holds nothing to look in")
    if not isinstance(container, str | Mapping):
        container = list(container)
    elif kind_of(item) not in (TEXT, None):
        raise ValueError(f"{kind_of(item)} is looked for in {kind_of(container)}")
    if item in container:
        return True
    if isinstance(item, str) and _is_among_its_words(item, container):
        raise ValueError(f"{item!r:.40} is looked for in {kind_of(container)}, and is only part of the text in it")
    return isinstance(container, list) and any(_equal(item, each) for each in container)


def _is_among_its_words(text: str, container: Any) -> bool:
    """True if the text is a run of words in a list's or an object's values.

    For example, `rm -rf` is in a command that came as a list of words, or in an object where a text was expected.
    """
    if isinstance(container, str) or not text.strip():
        return False
    values = container
    if isinstance(container, Mapping):
        # The condition is looking for a key, unless the keys are only positions: "0", "1" and so on.
        if re.fullmatch(r"[a-z_][\w.-]*", text) and not all(map(str.isdecimal, container)):
            return False
        values = container.values()
    words = " ".join(each for each in values if isinstance(each, str)).split()
    return f" {text.strip()} " in f" {' '.join(words)} "


def _one_of(value: Any, constants: Sequence[Any]) -> bool:
    """Return `value in constants`, for a value whose kind `_expect` has already checked against these constants."""
    if value not in constants and spelt_kind(value) in (OBJECT, LIST) and any(f'"{c}"' in value for c in constants):
        raise ValueError(f"{value!r:.40} is JSON inside a text")
    return value in constants


def _ordered(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], bool]:
    """Wrap `<` or its like, to refuse true and false, and numbers that came as text and so sort wrongly."""

    def checked(left: Any, right: Any) -> bool:
        if _sort_wrongly_as_text(left, right) or BOOLEAN in (kind_of(left), kind_of(right)):
            raise ValueError(f"{left!r:.40} and {right!r:.40} are not both numbers")
        return bool(compare(left, right))

    return checked


def _sort_wrongly_as_text(left: Any, right: Any) -> bool:
    """True for two texts that spell numbers, and sort the other way as text: "90" comes after "1000"."""
    if spelt_kind(left) != NUMBER or spelt_kind(right) != NUMBER:
        return False
    return bool((left < right) != (float(left) < float(right)))


def _truth(value: Any, is_a_switch: bool = True) -> Any:
    """Return a value whose truth is being tested. Raises ValueError for a text such as "false", which would be true.

    A switch is a value that the condition uses for nothing else. Any other text may well be "NO", or "0".
    """
    refused = _SPELLINGS_OF_FALSE if is_a_switch else ("false",)
    if isinstance(value, str) and value.strip().lower() in refused:
        raise ValueError(f"{value!r} is text, not true or false")
    return value


def _is_number(value: Any) -> bool:
    if spelt_kind(value) == NUMBER:
        raise ValueError(f"{value!r:.40} is text, not a number")
    return kind_of(value) == NUMBER


# Checked versions of Jinja's comparisons, and then the tests that only `_AddChecks` writes.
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
    """An expression whose syntax tree is rewritten to check each value that it reads or compares."""

    sandbox = new_sandbox()
    sandbox.tests.update(_TESTS)
    sandbox.filters.update(expect=_expect, truth=_truth, or_empty=lambda value: {} if value is None else value)
    sandbox.filters.update(letter=sandbox.getitem)

    def rewrite(self, tree: nodes.Expr) -> nodes.Expr:
        tree = _ComparisonsAsTests().visit(tree)
        tests = [node for node in (tree, *tree.find_all(nodes.Test)) if isinstance(node, nodes.Test)]
        compared_paths = {path_of(test.node) for test in tests if test.args}
        return _AddChecks(expected_kinds(tree), compared_paths).as_truth(tree)


class _ComparisonsAsTests(NodeTransformer):
    """Turns `a > b` into `a is gt(b)`, so that operators, tests and `selectattr` all compare in one way."""

    def visit_Compare(self, node: nodes.Compare) -> nodes.Node:  # noqa: N802
        self.generic_visit(node)
        tests: list[nodes.Expr] = []
        left = node.expr
        for operand in node.ops:  # `a < b < c` has two, and `b` goes into both tests
            value = _as_letter(copy.deepcopy(left), operand.expr)
            tests.append(nodes.Test(value, operand.op, [operand.expr], [], None, None))
            left = operand.expr
        return reduce(nodes.And, tests)


def _as_letter(node: nodes.Expr, against: nodes.Expr) -> nodes.Expr:
    """Return an index that is compared with single letters as the `letter` filter, which expects no list.

    `iban[0] == "D"` may index a text, where `argv[0] == "rm"` wants a list. Any other node comes back unchanged.
    """
    others = against.items if isinstance(against, nodes.List | nodes.Tuple) else [against]
    if all(isinstance(each, nodes.Const) and isinstance(each.value, str) and len(each.value) == 1 for each in others):
        match node:
            case nodes.Getitem(node=text, arg=nodes.Const(value=int(at))):
                return _filtered(text, "letter", at)
            case nodes.Filter(node=nodes.Expr() as text, name="first" | "last" as end):
                return _filtered(text, "letter", 0 if end == "first" else -1)
    return node


class _AddChecks(NodeTransformer):
    """Wraps each read in the `expect` filter, and each value whose truth is tested in the `truth` filter."""

    def __init__(self, expected: Mapping[str, set[str]], compared_paths: Collection[str | None]) -> None:
        self._expected = expected
        self._compared_paths = compared_paths

    def as_truth(self, node: nodes.Expr) -> nodes.Expr:
        """Return a node whose truth is tested, with its checks."""
        path = path_of(node)
        is_a_switch = path is not None and path not in self._expected and path not in self._compared_paths
        return _filtered(self.visit(node), "truth", is_a_switch)

    def generic_visit(self, node: nodes.Node, *args: Any, **kwargs: Any) -> nodes.Node:
        path = path_of(node)
        match node:
            case nodes.And() | nodes.Or() if not path:  # `payload.tags or []` is a read, and has a path
                node.left = self.as_truth(node.left)
                node.right = self.as_truth(node.right)
                return node
            case nodes.Not():
                node.node = self.as_truth(node.node)
                return node
            case nodes.CondExpr():
                node.test = _filtered(node.test, "truth", False)
            case nodes.Test(name="in" | "notin", args=[nodes.Name(name="payload" | "context") as whole]):
                node.args = [_filtered(whole, "or_empty")]  # no payload at all holds nothing
            case nodes.Test() if _compares_a_read_with_constants(node):
                node.name = f"plain_{node.name}"  # `expect` checks the read, so the test need not
            case nodes.Filter(name="selectattr" | "rejectattr", args=[attribute]):
                node.args = [attribute, nodes.Const("truthy")]
            case nodes.Filter(name="selectattr" | "rejectattr", args=[attribute, nodes.Const(value="number"), *_]):
                node.args = [attribute, nodes.Const("checked_number")]
        super().generic_visit(node)
        if path and path in self._expected and isinstance(node, nodes.Name | nodes.Getitem | nodes.Call):
            return _filtered(node, "expect", path, tuple(sorted(self._expected[path])))
        return node


def _compares_a_read_with_constants(test: nodes.Test) -> bool:
    """True for `path == constant` and `path in [constants]`, and for their opposites."""
    match test:
        case (
            nodes.Test(name="eq" | "ne", args=[nodes.Const() as other])
            | nodes.Test(name="in" | "notin", args=[nodes.List() | nodes.Tuple() as other])
        ):
            return bool(path_of(test.node) and constant_kinds(other))
    return False


def _filtered(node: nodes.Expr, name: str, *arguments: object) -> nodes.Expr:
    """Return the syntax tree of `node | name(arguments)`."""
    return nodes.Filter(node, name, [nodes.Const(argument) for argument in arguments], [], None, None)
