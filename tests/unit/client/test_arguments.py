"""The client's check of a tool call's arguments against the tool's JSON Schema."""

from decimal import Decimal

import pytest
from sayso_client._arguments import describe_faults, describe_undeclared


def of(**properties):
    return {"type": "object", "properties": properties}


TEXT, WHOLE = {"type": "string"}, {"type": "integer"}
TREE = of(tree={"$ref": "#/$defs/a~1b"}) | {"$defs": {"a/b": of(more={"items": {"$ref": "#/$defs/a~1b"}})}}
TAGGED = of(step={"oneOf": [of(kind={"const": "copy"}, keep={}), of(kind={"const": "drop"}, force={})]})


@pytest.mark.parametrize(
    ("schema", "arguments"),
    [
        (of(a=TEXT) | {"additionalProperties": True}, {"b": 1}),
        (of(a=TEXT) | {"additionalProperties": {}}, {"b": 1}),
        (of(a=TEXT) | {"unevaluatedProperties": WHOLE}, {"b": 1}),
        ({"patternProperties": {"^x-": TEXT, "(": {}}}, {"x-a": "b"}),
        ({"allOf": [of(a=TEXT), of(b=WHOLE)]}, {"a": "x", "b": Decimal("2.0")}),
        (of(a=TEXT) | {"if": {}, "then": of(b=WHOLE)}, {"b": 1}),
        (of(a=TEXT) | {"if": {}, "else": {"if": {}, "then": of(b=WHOLE)}}, {"b": 1}),
        ({"if": {}, "then": {"$ref": "#/$defs/more"}, "$defs": {"more": of(b=WHOLE)}}, {"b": 1}),
        (of(a=TEXT) | {"dependencies": {"a": of(b=WHOLE), "b": ["a"]}}, {"a": "x", "b": 1}),
        (of(a={"nullable": True, "allOf": [of(b={})]}) | {"required": ["a"]}, {"a": None}),
        (of(headers={"type": "object"}, more=of(), anything=True), {"headers": {"a": 1}, "more": {"a": 1}}),
        (of(a={"$ref": "https://example.com/a"}, b={"$ref": "#/nowhere"}), {"a": {"x": 1}, "b": {"x": 1}}),
        (of(a={"$ref": "#/properties/a"}), {"a": 1}),
        (of(a=WHOLE, b=TEXT, c={"enum": [0.1]}), {"a": "5", "b": None, "c": Decimal("0.1")}),
        (of(a={"default": 1}) | {"required": ["a", "b"]}, {"b": 1}),
        (of(a={"type": 5, "enum": "x", "items": 1, "anyOf": {}}) | {"required": True}, {"a": [1]}),
        (TREE, {"tree": {"more": [{"more": []}]}}),
        (TAGGED, {"step": {"kind": "drop", "force": True}}),
    ],
)
def test_what_the_tool_takes_passes(schema, arguments):
    assert describe_faults(schema, arguments) is None


@pytest.mark.parametrize(
    ("schema", "arguments", "words"),
    [
        (of(dryRun={}), {"dry_run": True}, "no argument dry_run. It takes dryRun."),
        (of(a=TEXT) | {"additionalProperties": False}, {"A": "x"}, "no argument A."),
        ({"type": "object"}, {"force": None}, "It takes no arguments."),
        ({"patternProperties": {"^x-": TEXT}}, {"y": "b"}, "no argument y."),
        (of(a={"anyOf": [of(b={}), {"type": "null"}]}), {"a": {"c": 1}}, "no argument a.c. a takes b."),
        (of(a={"anyOf": [{"not": {}}, of(b={})]}), {"a": {"c": 1}}, "no argument a.c."),
        (of(a=of(b={})), {"a": '{"c": 1}'}, "no argument a.c."),
        (of(a={"prefixItems": [TEXT, of(b={})]}), {"a": ["x", {"c": 1}]}, "no argument a.1.c."),
        (of(a={"additionalProperties": of(b={})}), {"a": {"x": {"c": 1}}}, "no argument a.x.c."),
        (TREE, {"tree": {"more": [{"less": 1}]}}, "no argument tree.more.0.less."),
        (TAGGED, {"step": {"kind": "drop", "keep": True}}, "no argument step.keep."),
    ],
)
def test_an_undeclared_argument_is_named_at_any_depth(schema, arguments, words):
    assert words in describe_faults(schema, arguments)
    assert words in describe_undeclared(schema, arguments)


@pytest.mark.parametrize(
    ("schema", "arguments", "words"),
    [
        (of(a=TEXT) | {"required": ["a"]}, {}, "The argument a is required."),
        (of(a=TEXT) | {"required": ["a"]}, {"a": None}, "a must be of the type string."),
        (of(a=WHOLE), {"a": True}, "a must be of the type integer."),
        (of(a=WHOLE), {"a": Decimal("1.5")}, "a must be of the type integer."),
        (of(a={"items": {"enum": ["x", "y"]}}), {"a": ["z"]}, "a.0 must be one of x, y."),
    ],
)
def test_a_missing_or_wrong_value_is_a_fault_of_another_kind(schema, arguments, words):
    assert words in describe_faults(schema, arguments)
    assert describe_undeclared(schema, arguments) is None
