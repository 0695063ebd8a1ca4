"""The checks that requests and the configuration share, and their errors in plain words."""

from collections.abc import Callable, Mapping
from datetime import timedelta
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
Path = tuple[str | int, ...]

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
    other_words: ClassVar[Mapping[str, str]] = {}  # the field to suggest, by what other tools call it

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data.keys() - cls.model_fields.keys() if isinstance(data, dict) else ():
            if key not in _aliases(cls):
                meant = cls.other_words.get(str(key).lower())
                hint = f"Did you mean {meant}?" if meant else suggest(str(key)[:80], cls.model_fields)
                raise refusal(f"unknown key. {hint}", str(key)[:80])
        return data


class Request(Strict):
    """Forms, models and unset variables send a blank or a null for a field that they have nothing for."""

    # Where absent would permit more than whatever was meant, a blank is refused, with this reason.
    never_blank: ClassVar[Mapping[str, str]] = {}
    verbatim: ClassVar[tuple[str, ...]] = ()  # any JSON, which is kept as it came

    _blank: frozenset[str] = PrivateAttr(frozenset())

    @model_validator(mode="wrap")
    @classmethod
    def _without_blanks(cls, data: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(data, dict):
            return validate(data)
        required = {name for name, field in cls.model_fields.items() if field.is_required()}
        optional = {*cls.model_fields, *_aliases(cls)} - required - {*cls.verbatim}
        blank = frozenset(name for name in optional.intersection(data) if is_blank(data[name]))
        for name in blank.intersection(cls.never_blank):
            raise refusal(f"this is blank, {cls.never_blank[name]}. Fill it in, or leave it out", name)
        model = validate(
            {n: value for n, value in data.items() if n not in blank and not (value is None and n in optional)}
        )
        model._blank = blank
        return model


def is_blank(value: object) -> bool:
    return isinstance(value, str) and not value.strip()


def _aliases(model: type[BaseModel]) -> set[str]:
    aliases = (field.validation_alias for field in model.model_fields.values())
    return {str(name) for alias in aliases if isinstance(alias, AliasChoices) for name in alias.choices}


def refusal(reason: str, *below: str | int) -> PydanticCustomError:
    """An error that a model raises about something further down in it."""
    return PydanticCustomError("refusal", "refused", {"reason": reason, "below": below})


def explain(error: Mapping[str, Any]) -> tuple[Path, str]:
    context = error.get("ctx") or {}
    if error["type"] == "refusal":
        return (*error["loc"], *context["below"]), context["reason"]
    if error["type"] in _REASONS:
        return error["loc"], _REASONS[error["type"]].format(**context)
    return error["loc"], error["msg"].removeprefix("Value error, ").replace("Input should be", "must be")


def check(model: type[M], data: object) -> M:
    """Raises BadRequest for the first thing that is wrong."""
    try:
        return model.model_validate(data)
    except ValidationError as invalid:
        path, reason = explain(invalid.errors()[0])
        raise BadRequest(dotted(path) or "body", reason) from None


def dotted(path: Path) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path if step != "[key]").lstrip(".")


def word(**synonyms: str) -> BeforeValidator:
    """Takes a keyword in any case, and other runtimes' words for it."""
    return BeforeValidator(lambda v: synonyms.get(v.strip().lower(), v.strip().lower()) if isinstance(v, str) else v)


def checked(test: Callable[[Any], object]) -> AfterValidator:
    def keep(value: Any) -> Any:
        test(value)
        return value

    return AfterValidator(keep)


class _OneOrMany:
    """A list of one may be written as the item alone."""

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return no_info_before_validator_function(lambda v: v if isinstance(v, list | tuple) else [v], handler(source))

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
ScopeWord = Annotated[Scope, word(agent_user_ttl="window")]
