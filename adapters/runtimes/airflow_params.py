"""An Airflow task's params and options, as editable values and a form.

The task fails on any set of params but its own, or on a value against a schema, so only what we can check is offered.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from adapters.runtimes.base import Json
from bot.domain.common.errors import BadRequest
from bot.domain.edits import forms
from bot.domain.edits.editable import MAX_EDITABLE
from bot.domain.edits.inputs import MAX_TEXT
from bot.domain.masking.secret_keys import is_secret

_NARROWING = {"enum", "const", "pattern", "minLength", "maxLength"}
_ONLY_SHOWN = {"title", "description", "description_md", "section", "examples", "values_display", "default"}
_TYPES = {str: "string", int: "integer", Decimal: "number", bool: "boolean"}


@dataclass
class Params:
    """Those with a value are the payload. The others are asked for."""

    noted: bool  # whether the reviewer's note can go in `note`
    payload: Json = field(default_factory=dict)
    editable: Json = field(default_factory=dict)  # schemas
    asked: Json = field(default_factory=dict)  # likewise
    required: list[str] = field(default_factory=list)
    impossible: list[str] = field(default_factory=list)  # required, and of a kind that no form of ours can ask for


def read_params(given: Json, *, has_form: bool) -> Params:
    """Optional params without a value are not worth a form by themselves, since no grant covers one."""
    params = {name: _param(param) for name, param in given.items()}
    found = Params(not params or ("note" in params and _takes_any_text(params["note"]["schema"])))
    optional: Json = {}
    for name, param in params.items():
        if name == "note" and found.noted:
            continue
        value, schema = param["value"], _schema(name, param)
        if (value is None and "null" not in param["schema"].get("type", "null")) or _breaks(name, value, schema):
            found.required.append(name)
            found.asked[name] = schema
            found.impossible += [name] * (not schema)
            continue
        found.payload[name] = value
        if schema and value is None:
            optional[name] = schema
        elif schema and len(found.editable) < MAX_EDITABLE:
            found.editable[name] = schema
    for name in list(optional)[: forms.MAX_FIELDS - 1 - len(found.asked)] if has_form or found.asked else ():
        found.asked[name] = optional[name]
        del found.payload[name]
    return found


def options_field(options: Sequence[str], defaults: Sequence[str], *, multiple: bool) -> Json:
    longest = forms.LONGEST_CHOICE
    labels = (f"{n}. {text[: longest - 6]}…" if len(text) > longest else text for n, text in enumerate(options, 1))
    choices = [{"const": option, "title": label} for option, label in zip(options, labels, strict=True)]
    chosen = [option for option in defaults if option in options]
    if multiple:
        return {
            "type": "array",
            "title": "Options",
            "items": {"anyOf": choices},
            "minItems": 1,
            "default": chosen or None,
        }
    return {"type": "string", "title": "Option", "oneOf": choices, "default": chosen[0] if chosen else None}


def _param(param: Any) -> Json:
    """Early versions give the bare value."""
    wrapped = isinstance(param, dict) and {"value", "schema"} <= param.keys()
    return param if wrapped else {"value": param, "schema": {}}


def _takes_any_text(schema: Json) -> bool:
    free = _NARROWING.isdisjoint(schema) and schema.get("format", "multiline") == "multiline"
    return free and "string" in schema.get("type", "string")


def _schema(name: str, param: Json) -> Json | None:
    """In the language of our forms; None if that cannot say all that Airflow's does."""
    theirs, value = param["schema"], param["value"]
    kinds = theirs.get("type", _TYPES.get(type(value), "string" if value is None else "object"))
    kinds = [kind for kind in (kinds if isinstance(kinds, list) else [kinds]) if kind != "null"]
    if len(kinds) != 1 or "." in name or name != name.strip():
        return None
    if kinds == ["string"] and "enum" not in theirs and value in (None, "") and is_secret(name, "sample-4f9a27"):
        return None  # an answer goes in the audit log
    ours = {key: item for key, item in theirs.items() if key not in _ONLY_SHOWN} | {"type": kinds[0]}
    ours["title"] = str(theirs.get("title") or "")[:150]
    ours["description"] = str(param.get("description") or theirs.get("description_md") or "")[:200]
    labels = theirs.get("values_display") or {}

    def choices(values: Sequence[Any]) -> list[Json]:
        return [{"const": each, "title": str(labels.get(str(each), each))} for each in values if each is not None]

    if "enum" in ours:
        ours["oneOf"] = choices(ours.pop("enum"))
    elif kinds == ["array"] and "examples" in theirs and ours.get("items", {"type": "string"}) == {"type": "string"}:
        ours["items"] = {"anyOf": choices(theirs["examples"])}
    elif ours.get("format") == "multiline":
        del ours["format"]
        ours.setdefault("maxLength", MAX_TEXT)
    with suppress(BadRequest, ValueError):
        found = forms.input_for(name, ours, name, required=False)
        if kinds != ["array"] or value is None or found.read(value) == value:  # `examples` only suggest
            return ours
    return None


def _breaks(name: str, value: Any, schema: Json | None) -> bool:
    """As an empty text does under `minLength`, which is how many make a param required."""
    try:
        if schema and value is not None and len(str(value)) < MAX_TEXT // 2:
            forms.input_for(name, schema, name, required=False).read(value)
    except ValueError:
        return True
    return False
