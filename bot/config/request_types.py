"""The settings of request types."""

from contextlib import suppress
from typing import Annotated, Any, Self

from babel import Locale, UnknownLocaleError
from pydantic import AfterValidator, Field, model_validator

from bot.config.chat import Text, Url
from bot.domain.approvals.request import MAX_TITLE, RequestType
from bot.domain.common import payload
from bot.domain.edits import filling, request_types
from bot.domain.edits.numbers import is_number
from bot.domain.edits.request_types import ConfiguredType
from bot.domain.edits.schemas import LONGEST_CHOICE, BadSchema
from bot.schemas.validation import Strict, Strings, refusal

_LARGEST_SCHEMA = 20_000  # characters, since each approval keeps a copy
_NUMBERS = (
    *("minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum"),
    *("minLength", "maxLength", "minItems", "maxItems"),
)
_SWITCHES = ("additionalProperties", "minor_units", "audit", "uniqueItems")


def _parse_locale(text: str) -> str:
    try:
        return str(Locale.parse(text.replace("-", "_")))
    except (ValueError, UnknownLocaleError):
        raise ValueError("this is not a locale; write one such as en_US, en_GB or de_DE") from None


LocaleName = Annotated[str, AfterValidator(_parse_locale)]


class TypeSettings(Strict):
    name: Annotated[Text, Field(max_length=LONGEST_CHOICE)] | None = Field(
        None, description="Shown in place of the action. Default: the action."
    )
    title: Annotated[Text, Field(max_length=MAX_TITLE)] | None = Field(
        None, description="Heads the card, with a {path} for each value that it shows."
    )
    by_hand: bool = Field(False, description="Whether people can ask for this in chat and on the web.")
    callback_url: Url | None = Field(None, description="Hears how a request that was asked by hand ended.")
    required: Strings = ()
    properties: dict[str, dict[str, Any]] = Field({}, description="The payload's fields, as JSON Schema.")
    additionalProperties: bool = False  # noqa: N815  (JSON Schema's own name)

    def configured(self, action: str) -> ConfiguredType:
        schema = {"properties": self.properties, "required": list(self.required)}
        text = payload.dump(_with_json_values(schema) | {"additionalProperties": self.additionalProperties})
        name = self.name or action[:LONGEST_CHOICE]
        return ConfiguredType(action, RequestType(name, self.title, text), self.by_hand, self.callback_url)

    @model_validator(mode="after")
    def _can_work(self) -> Self:
        request_type = self.configured("").type
        if len(request_type.schema) > _LARGEST_SCHEMA:
            raise refusal(f"keep these to {_LARGEST_SCHEMA:,} characters", "properties")
        try:
            shape = request_types.shape_of(request_type)
        except BadSchema as wrong:
            raise refusal(wrong.reason, *wrong.at) from None
        try:
            request_types.check_title(request_type)
        except ValueError as error:
            raise refusal(str(error), "title") from None
        if self.callback_url and not self.by_hand:
            raise refusal("this hears only of requests by hand; add `by_hand: true`, or remove it", "callback_url")
        try:
            if self.by_hand:
                filling.check_can_be_drawn(shape)
        except ValueError as error:
            raise refusal(str(error), "by_hand") from None
        return self


def _with_json_values(schema: Any) -> Any:
    """Return a schema with numbers and switches where it calls for them, since the file's scalars are all text.

    What cannot be read as one stays text, for the schema's reader to refuse.
    """
    if not isinstance(schema, dict):
        return schema
    json_type = schema.get("type")
    result = dict(schema)
    for keyword, value in schema.items():
        if keyword in _NUMBERS:
            result[keyword] = _as_json(value, "number")
        elif keyword in _SWITCHES:
            result[keyword] = _as_json(value, "boolean")
        elif keyword == "required" and isinstance(value, str):
            result[keyword] = [value]
        elif keyword == "properties" and isinstance(value, dict):
            result[keyword] = {name: _with_json_values(field) for name, field in value.items()}
        elif keyword == "items":
            result[keyword] = _with_json_values(value)
        elif keyword in ("default", "enum"):
            items = schema.get("items")
            result[keyword] = _as_json(value, items.get("type") if isinstance(items, dict) else json_type)
        elif keyword in ("oneOf", "anyOf") and isinstance(value, list):
            result[keyword] = [_with_json_const(option, json_type) for option in value]
    return result


def _with_json_const(option: Any, json_type: Any) -> Any:
    if isinstance(option, dict) and "const" in option:
        return option | {"const": _as_json(option["const"], json_type)}
    return option


def _as_json(value: Any, json_type: Any) -> Any:
    if isinstance(value, list):
        return [_as_json(each, json_type) for each in value]
    if isinstance(value, str) and json_type == "boolean":
        return {"true": True, "yes": True, "false": False, "no": False}.get(value.lower(), value)
    if isinstance(value, str) and json_type in ("number", "integer"):
        with suppress(ValueError):
            number = payload.load(value.replace("_", ""))
            return number if is_number(number) else value
    return value
