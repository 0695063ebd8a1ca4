"""The checks that requests and the configuration share, and their errors in plain words."""

from collections.abc import Callable, Mapping
from datetime import timedelta
from functools import cache
from typing import Annotated, Any, ClassVar, Self, TypeVar

from pydantic import (
    AfterValidator,
    AliasChoices,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    ModelWrapValidatorHandler,
    PrivateAttr,
    ValidationError,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import CoreSchema, PydanticCustomError
from pydantic_core.core_schema import no_info_before_validator_function

from bot.domain.approvals.policy import Scope
from bot.domain.common.durations import parse_duration
from bot.domain.common.errors import BadRequest, suggest
from bot.domain.people.assignees import Assignee, parse_assignee
from bot.domain.people.names import parse_email

M = TypeVar("M", bound=BaseModel)
Path = tuple[str | int, ...]  # the keys and list positions that lead to a value

# Our wording for pydantic's types of error.
_REASONS = {
    "missing": "this is required; add it",
    "string_type": "must be text",
    "string_unicode": "holds half of a surrogate pair; send valid Unicode",
    "string_too_long": "shorten it to at most {max_length:,} characters",
    "string_too_short": "must not be empty",
    "too_short": "must not be empty",
    "too_long": "list at most {max_length}",
    "model_type": "must be an object of keys and values",
    "model_attributes_type": "must be an object of keys and values",
    "dict_type": "must be an object of keys and values",
    "int_parsing": "must be a whole number",
    "int_type": "must be a whole number",
    "bool_parsing": "must be true or false",
}


class Strict(BaseModel):
    """Refuses a key that it does not know: a misspelt `quorum` must not pass as none."""

    model_config = ConfigDict(extra="forbid")
    other_names: ClassVar[Mapping[str, str]] = {}  # the field to suggest, by what other tools call it

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        for key in data.keys() - _keys_of(cls):
            if key not in _optional_names(cls):
                meant = cls.other_names.get(str(key).lower())
                hint = f"Did you mean {meant}?" if meant else suggest(str(key)[:80], _keys_of(cls))
                raise refusal(f"unknown key. {hint}", str(key)[:80])
        return data


class Request(Strict):
    """Forms, models and unset variables send a blank or a null for a field that they have nothing for."""

    # Where absent would permit more than whatever was meant, a blank is refused, with this reason.
    never_blank: ClassVar[Mapping[str, str]] = {}
    verbatim: ClassVar[tuple[str, ...]] = ()  # the fields that take any JSON, which is kept as it came

    _blank: frozenset[str] = PrivateAttr(frozenset())  # the optional fields that came blank

    @model_validator(mode="wrap")
    @classmethod
    def _without_blanks(cls, data: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """Validate as if the optional fields that came blank or null had been left out."""
        if not isinstance(data, dict):
            return validate(data)
        optional = _optional_names(cls).difference(cls.verbatim)
        blank = frozenset(name for name in optional.intersection(data) if is_blank(data[name]))
        for name, reason in cls.never_blank.items():
            if name in blank:
                raise refusal(f"this is blank, {reason}. Fill it in, or leave it out", name)
        null = {name for name in optional.intersection(data) if data[name] is None}
        model = validate({name: value for name, value in data.items() if name not in blank and name not in null})
        model._blank = blank
        return model


def is_blank(value: object) -> bool:
    return isinstance(value, str) and not value.strip()


@cache
def _keys_of(model: type[BaseModel]) -> frozenset[str]:
    """Return a model's fields as users write them. One that Python cannot name, such as `from`, has an alias."""
    return frozenset(field.alias or name for name, field in model.model_fields.items())


@cache
def _optional_names(model: type[BaseModel]) -> frozenset[str]:
    """Return the names of a model's optional fields, and every other name under which it accepts a field."""
    fields = model.model_fields
    names = {field.alias or name for name, field in fields.items() if not field.is_required()}
    required = _keys_of(model) - names
    for field in fields.values():
        if isinstance(field.validation_alias, AliasChoices):
            names.update(map(str, field.validation_alias.choices))
    return frozenset(names - required)


def refusal(reason: str, *below: str | int) -> PydanticCustomError:
    """Return an error for a validator to raise. `below` is the path from the validator's value to what is wrong."""
    return PydanticCustomError("refusal", "refused", {"reason": reason, "below": below})


def explain(error: Mapping[str, Any]) -> tuple[Path, str]:
    """Return the path and the reason of one of pydantic's errors, in our own wording."""
    context = error.get("ctx") or {}
    if error["type"] == "refusal":
        return (*error["loc"], *context["below"]), context["reason"]
    if error["type"] in _REASONS:
        return error["loc"], _REASONS[error["type"]].format(**context)
    return error["loc"], error["msg"].removeprefix("Value error, ").replace("Input should be", "must be")


def check(model: type[M], data: object) -> M:
    """Return the data as a model. Raises BadRequest for the first thing that is wrong."""
    try:
        return model.model_validate(data)
    except ValidationError as invalid:
        path, reason = explain(invalid.errors()[0])
        raise BadRequest(dotted(path) or "body", reason) from None


def dotted(path: Path) -> str:
    """Return a path as users write it: `rules[0].match`."""
    text = ""
    for step in path:
        if isinstance(step, int):
            text += f"[{step}]"
        elif step != "[key]":  # pydantic's mark for an error in a key, and not in its value
            text += f".{step}"
    return text.lstrip(".")


def keyword(**synonyms: str) -> BeforeValidator:
    """Return a validator that takes a keyword in any case. `synonyms` maps other runtimes' keywords to ours."""

    def normalise(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = value.strip().lower()
        return synonyms.get(text, text)

    return BeforeValidator(normalise)


def checked(test: Callable[[Any], object]) -> AfterValidator:
    """Return a validator that runs `test` only for its ValueError, and keeps the value as it was."""

    def keep(value: Any) -> Any:
        test(value)
        return value

    return AfterValidator(keep)


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class _OneOrMany:
    """A list of one may be written as the item alone."""

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return no_info_before_validator_function(_as_list, handler(source))

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        many = handler(schema)
        return {"anyOf": [many["items"], many]}


OneOrMany = _OneOrMany()
Email = Annotated[str, AfterValidator(parse_email)]
OneAssignee = Annotated[Assignee, BeforeValidator(parse_assignee)]
Assignees = Annotated[tuple[OneAssignee, ...], OneOrMany]
Strings = Annotated[tuple[str, ...], OneOrMany]
Duration = Annotated[
    timedelta,
    BeforeValidator(parse_duration),
    WithJsonSchema({"type": ["string", "number"], "examples": ["90s", "1h30m", "PT4H", 3600]}),
]
LongDuration = Annotated[
    timedelta,
    BeforeValidator(lambda value: parse_duration(value, timedelta(days=36_500))),
    WithJsonSchema({"type": ["string", "number"], "examples": ["90d"]}),
]
ScopeKeyword = Annotated[Scope, keyword(agent_user_ttl="window")]
