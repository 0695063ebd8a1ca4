"""An Airflow task's params and options, as editable values and a form.

The task fails on any set of params but its own, or on a value against a schema, so only what we can check is offered.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from adapters.runtimes.base import Json
from bot.domain.common.errors import BadRequest
from bot.domain.edits import forms, schemas
from bot.domain.edits.editable import MAX_EDITABLE
from bot.domain.edits.inputs import MAX_TEXT
from bot.domain.masking.secret_keys import is_secret

_NARROWING_KEYWORDS = {"enum", "const", "pattern", "minLength", "maxLength"}
_DISPLAY_KEYWORDS = {"title", "description", "description_md", "section", "examples", "values_display", "default"}
# The type of a param whose schema names none, by the type of its value.
_JSON_TYPES = {str: "string", int: "integer", Decimal: "number", bool: "boolean", type(None): "string"}
_SAMPLE_SECRET = "sample-4f9a27"  # `is_secret` judges a name together with a value


@dataclass
class Params:
    """A task's params, sorted: those with a value are the payload, and the others are asked for in a form."""

    takes_note: bool  # whether the reviewer's note can go in the param `note`
    takes_reason: bool = False  # whether a rejection's note can go in the param `reason`, where an agent reads it
    payload: Json = field(default_factory=dict)
    editable: Json = field(default_factory=dict)  # schemas, by name
    asked: Json = field(default_factory=dict)  # schemas, by name
    required: list[str] = field(default_factory=list)
    impossible: list[str] = field(default_factory=list)  # required, and of a kind that no form of ours can ask for


def read_params(given: Json, *, has_form: bool) -> Params:
    """Sort a task's params into the payload, the editable values and the fields of a form.

    Optional params without a value join a form that is needed anyway. They are not worth a form by themselves, since
    no grant covers an approval that has one.
    """
    params = {name: _with_schema(param) for name, param in given.items()}
    has_note_param = "note" in params and _takes_any_text(params["note"]["schema"])
    found = Params(takes_note=has_note_param or not params)
    if reason := params.get("reason"):
        found.takes_reason = reason["value"] in (None, "") and _takes_any_text(reason["schema"])
    optional: Json = {}
    for name, param in params.items():
        if name == "note" and found.takes_note:
            continue
        value = param["value"]
        schema = _our_schema(name, param)
        if _lacks_required_value(param) or _violates_schema(name, value, schema):
            found.required.append(name)
            found.asked[name] = schema
            if not schema:
                found.impossible.append(name)
            continue
        found.payload[name] = value
        if schema and value is None:
            optional[name] = schema
        elif schema and len(found.editable) < MAX_EDITABLE:
            found.editable[name] = schema
    if has_form or found.asked:
        room = forms.MAX_FIELDS - 1 - len(found.asked)  # one field is kept for the task's options
        for name in list(optional)[:room]:
            found.asked[name] = optional[name]
            del found.payload[name]
    return found


def options_field(options: Sequence[str], defaults: Sequence[str], *, multiple: bool) -> Json:
    """Return the schema of the form field in which a reviewer picks one of a task's options, or several."""
    choices = [{"const": option, "title": _label(number, option)} for number, option in enumerate(options, 1)]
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


def _label(number: int, option: str) -> str:
    """Return an option's label. A long option is cut, and numbered so that no two labels are the same."""
    if len(option) > schemas.LONGEST_CHOICE:
        return f"{number}. {option[: schemas.LONGEST_CHOICE - 6]}…"
    return option


def _with_schema(param: Any) -> Json:
    """Return a param as an object with `value` and `schema`. Early versions of Airflow give the bare value."""
    if isinstance(param, dict) and "value" in param and "schema" in param:
        return param
    return {"value": param, "schema": {}}


def _takes_any_text(schema: Json) -> bool:
    is_free = _NARROWING_KEYWORDS.isdisjoint(schema) and schema.get("format", "multiline") == "multiline"
    return is_free and "string" in schema.get("type", "string")


def _lacks_required_value(param: Json) -> bool:
    """True if a param has no value, although its type does not allow null."""
    return param["value"] is None and "null" not in param["schema"].get("type", "null")


def _violates_schema(name: str, value: Any, schema: Json | None) -> bool:
    """True if a param's own value breaks its schema. Many DAGs require a param by an empty text under `minLength`."""
    try:
        if schema and value is not None and len(str(value)) < MAX_TEXT // 2:
            schemas.read_input(name, schema, (name,), required=False).read(value)
    except ValueError:
        return True
    return False


def _our_schema(name: str, param: Json) -> Json | None:
    """Return a param's schema in the language of our forms, or None if the param cannot be offered in one."""
    theirs, value = param["schema"], param["value"]
    types = _types_besides_null(theirs, value)
    if len(types) != 1 or "." in name or name != name.strip():
        return None
    json_type = types[0]
    is_typed_in = json_type == "string" and "enum" not in theirs and value in (None, "")
    if is_typed_in and is_secret(name, _SAMPLE_SECRET):
        return None  # what a reviewer types goes in the audit log
    ours = _translate_schema(param, json_type)
    try:
        form_input = schemas.read_input(name, ours, (name,), required=False)
        # To Airflow, `examples` only suggest, so a list may already hold what our choices lack.
        if json_type == "array" and value is not None and form_input.read(value) != value:
            return None
    except (BadRequest, ValueError):  # our forms cannot say all that Airflow's schema does
        return None
    return ours


def _types_besides_null(schema: Json, value: Any) -> list[Any]:
    types = schema.get("type", _JSON_TYPES.get(type(value), "object"))
    if not isinstance(types, list):
        types = [types]
    return [each for each in types if each != "null"]


def _translate_schema(param: Json, json_type: str) -> Json:
    """Rewrite the keywords of Airflow's forms as ours. Any other keyword is kept, for `forms` to accept or refuse."""
    theirs = param["schema"]
    ours = {keyword: item for keyword, item in theirs.items() if keyword not in _DISPLAY_KEYWORDS}
    ours["type"] = json_type
    ours["title"] = str(theirs.get("title") or "")[:150]
    ours["description"] = str(param.get("description") or theirs.get("description_md") or "")[:200]
    labels = theirs.get("values_display") or {}
    is_list_of_texts = json_type == "array" and ours.get("items", {"type": "string"}) == {"type": "string"}
    if "enum" in ours:
        ours["oneOf"] = _choices(ours.pop("enum"), labels)
    elif is_list_of_texts and "examples" in theirs:
        ours["items"] = {"anyOf": _choices(theirs["examples"], labels)}
    elif ours.get("format") == "multiline":
        del ours["format"]
        ours.setdefault("maxLength", MAX_TEXT)
    return ours


def _choices(values: Sequence[Any], labels: Json) -> list[Json]:
    return [{"const": each, "title": str(labels.get(str(each), each))} for each in values if each is not None]
