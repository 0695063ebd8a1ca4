"""Checks a tool call's arguments against the tool's JSON Schema, before anyone is asked.

This is no full validator. It finds what would mislead a reviewer (an argument that the tool would ignore) and what
would plainly waste a yes (one that is missing, or of the wrong kind). What it does not understand, it lets pass.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any, NamedTuple
from urllib.parse import unquote

from sayso_client import _json

Schema = Mapping[str, Any]
_Reading = list[Schema]  # one way to satisfy a schema: all of these parts apply, with one branch of each union

_ANYTHING: Schema = {"additionalProperties": True}
_MAX_READINGS = 500  # of one value
_MAX_FAULTS_TOLD = 5
_PYTHON_TYPES: dict[str, tuple[type, ...]] = {
    "object": (dict,),
    "array": (list,),
    "string": (str,),
    "boolean": (bool,),
    "number": (int, float, Decimal),
    "integer": (int,),
    "null": (type(None),),
}


class _Fault(NamedTuple):
    sentence: str
    is_undeclared: bool = False


def describe_faults(schema: Schema, arguments: object) -> str | None:
    """Tell a model of the arguments that are undeclared, missing or of the wrong kind. Return None if all is well."""
    return tell_model(fault.sentence for fault in _find_faults(schema, arguments))


def describe_undeclared(schema: Schema, arguments: object, root: Schema | None = None) -> str | None:
    """As `describe_faults`, but only for undeclared arguments. `root` is the schema that a `$ref` points into."""
    return tell_model(fault.sentence for fault in _find_faults(schema, arguments, root) if fault.is_undeclared)


def undeclared_sentence(path: tuple[str, ...], unknown: Iterable[str], declared: Iterable[str]) -> str:
    """Say that the object at `path` has no such arguments, and name those that it has."""
    names = ", ".join(".".join((*path, name)) for name in unknown)
    owner = ".".join(path) or "It"
    return f"The tool has no argument {names}. {owner} takes {', '.join(declared) or 'no arguments'}."


def tell_model(sentences: Iterable[str]) -> str | None:
    """Join the first few sentences into a refusal. Return None if there are none."""
    first = list(sentences)[:_MAX_FAULTS_TOLD]
    if not first:
        return None
    return f"{' '.join(first)} Correct the call, and make it again."


def _find_faults(schema: Schema, arguments: object, root: Schema | None = None) -> list[_Fault]:
    try:
        return _faults(schema, arguments, (), root or schema)
    except RecursionError:
        return [_Fault("The arguments are nested too deeply to be checked.", is_undeclared=True)]


def _faults(schema: object, value: Any, path: tuple[str, ...], root: Schema) -> list[_Fault]:
    """Return the faults of `value` under the reading of the schema that suits it best."""
    readings = _readings(schema, root)
    fitting = [reading for reading in readings if _fits(reading, value)]
    if not fitting and isinstance(value, str):
        with suppress(ValueError):  # many servers read "5" as 5, and an object from its JSON text
            value = _json.loads(value)
            fitting = [reading for reading in readings if _fits(reading, value)]
    if not fitting:
        wanted = " or ".join(dict.fromkeys(map(_describe_wanted, readings)))
        return [_Fault(f"{'.'.join(path) or 'The arguments'} must be {wanted}.")]
    if isinstance(value, dict):
        tagged = [reading for reading in fitting if _has_tags_of(reading, value)]
        return min((list(_object_faults(reading, value, path, root)) for reading in tagged or fitting), key=len)
    if isinstance(value, list):
        return min((list(_item_faults(reading, value, path, root)) for reading in fitting), key=len)
    return []


def _object_faults(reading: _Reading, value: dict[str, Any], path: tuple[str, ...], root: Schema) -> Iterator[_Fault]:
    declared = {name: schema for part in reading for name, schema in _mapping_at(part, "properties").items()}
    required = [name for part in reading for name in _list_at(part, "required") if isinstance(name, str)]
    # An inner object that names no fields is a free-form one. A tool that names no arguments has none.
    is_free_form = bool(path) and not declared and all(p.get("additionalProperties") is not False for p in reading)

    schemas = {name: _schemas_for(reading, name) for name in value}
    unknown = [name for name in value if not schemas[name] and name not in required]
    if unknown and not is_free_form:
        yield _Fault(undeclared_sentence(path, unknown, declared), is_undeclared=True)
    for name in dict.fromkeys(required):
        if name not in value and "default" not in _mapping_at(declared, name):
            yield _Fault(f"The argument {'.'.join((*path, name))} is required.")
    for name, child in value.items():
        is_left_out = child is None and name not in required  # as many servers read a null
        if schemas[name] and not is_left_out:
            yield from _faults({"allOf": schemas[name]}, child, (*path, name), root)


def _item_faults(reading: _Reading, value: list[Any], path: tuple[str, ...], root: Schema) -> Iterator[_Fault]:
    for index, item in enumerate(value):
        schemas = []
        for part in reading:
            by_position = _list_at(part, "prefixItems") or _list_at(part, "items")
            if index < len(by_position):
                schemas.append(by_position[index])
            elif isinstance(part.get("items"), Mapping):
                schemas.append(part["items"])
        if schemas:
            yield from _faults({"allOf": schemas}, item, (*path, str(index)), root)


def _schemas_for(reading: _Reading, name: str) -> list[object]:
    """Return the schemas that describe the field `name`. There are none unless the reading says that it takes it."""
    schemas = []
    for part in reading:
        if name in _mapping_at(part, "properties"):
            schemas.append(part["properties"][name])
        for pattern, schema in _mapping_at(part, "patternProperties").items():
            with suppress(re.error):
                if re.search(pattern, name):
                    schemas.append(schema)
    if not schemas:
        schemas = [part.get(key) for part in reading for key in ("additionalProperties", "unevaluatedProperties")]
    return [schema for schema in schemas if schema is True or isinstance(schema, Mapping)]


def _readings(schema: object, root: Schema, followed: tuple[str, ...] = ()) -> list[_Reading]:
    """Return the ways to satisfy a schema, with its references followed and its unions spelt out."""
    if not isinstance(schema, Mapping):
        return [[]]
    factors = [_readings(part, root, followed) for part in _list_at(schema, "allOf")]
    reference = schema.get("$ref")
    if isinstance(reference, str) and reference not in followed:
        factors.append(_readings(_follow(reference, root), root, (*followed, reference)))
    for union in ("anyOf", "oneOf"):
        # Zod writes "left out" as the branch `{"not": {}}`, which no value fits.
        if branches := [branch for branch in _list_at(schema, union) if branch != {"not": {}}]:
            factors.append([reading for branch in branches for reading in _readings(branch, root, followed)])

    readings = [[schema, *_conditional_fields(schema, root, followed)]]
    for factor in factors:
        if len(readings) * len(factor) > _MAX_READINGS:
            return [[_ANYTHING]]
        readings = [reading + more for reading in readings for more in factor]
    return readings


def _conditional_fields(schema: Schema, root: Schema, followed: tuple[str, ...]) -> Iterator[Schema]:
    """Yield parts that declare the fields which the schema takes under some condition. The condition is not judged."""
    dependents = [*_mapping_at(schema, "dependentSchemas").values(), *_mapping_at(schema, "dependencies").values()]
    for branch in (schema.get("then"), schema.get("else"), *dependents):
        for reading in _readings(branch, root, followed):
            for part in reading:
                yield {"properties": dict.fromkeys(_mapping_at(part, "properties"), True)}


def _follow(reference: str, root: Schema) -> object:
    """Return the part of `root` that a `$ref` points to. Nothing is fetched: any other reference allows anything."""
    if reference != "#" and not reference.startswith("#/"):
        return _ANYTHING
    target: Any = root
    try:
        for step in reference.split("/")[1:]:
            key = unquote(step).replace("~1", "/").replace("~0", "~")
            target = target[int(key)] if isinstance(target, list) else target[key]
    except (LookupError, TypeError, ValueError):
        return _ANYTHING
    return target


def _fits(reading: _Reading, value: object) -> bool:
    """Return whether the value has the type, and is among the choices, that each part of the reading asks for."""
    if value is None and any(part.get("nullable") is True for part in reading):
        return True  # OpenAPI's word, in schemas that were made from it. It often stands beside a `$ref`
    for part in reading:
        types = _types_of(part)
        if types and not any(_is_of_type(value, name) for name in types):
            return False
        choices = _choices_of(part)
        if choices and _comparable(value) not in map(_comparable, choices):
            return False
    return True


def _has_tags_of(reading: _Reading, value: dict[str, Any]) -> bool:
    """Return False if a field with fixed choices, such as `kind`, shows that the value is another branch of a union."""
    for part in reading:
        for name, schema in _mapping_at(part, "properties").items():
            is_tag = name in value and isinstance(schema, Mapping) and _choices_of(schema)
            if is_tag and not _fits([schema], value[name]):
                return False
    return True


def _describe_wanted(reading: _Reading) -> str:
    for part in reading:
        if choices := _choices_of(part):
            return "one of " + ", ".join(map(str, choices))
    return "of the type " + " or ".join(dict.fromkeys(name for part in reading for name in _types_of(part)))


def _types_of(part: Schema) -> list[str]:
    names = _list_at(part, "type") or [part.get("type")]
    return [name for name in names if isinstance(name, str)]


def _choices_of(part: Schema) -> list[Any]:
    return [part["const"]] if "const" in part else _list_at(part, "enum")


def _is_of_type(value: Any, name: str) -> bool:
    if name not in _PYTHON_TYPES:
        return True
    if isinstance(value, bool):  # which `isinstance` would take for a number
        return name == "boolean"
    if name == "integer" and isinstance(value, float | Decimal):
        return Decimal(value) == Decimal(value).to_integral_value()
    return isinstance(value, _PYTHON_TYPES[name])


def _comparable(value: object) -> object:
    """Return a float as the decimal that it was written as, since the arguments' fractions are read that way."""
    return Decimal(repr(value)) if isinstance(value, float) else value


def _mapping_at(schema: Schema, key: str) -> Schema:
    value = schema.get(key)
    return value if isinstance(value, Mapping) else {}


def _list_at(schema: Schema, key: str) -> list[Any]:
    value = schema.get(key)
    return value if isinstance(value, list) else []
