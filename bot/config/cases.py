"""The file of cases that `sayso rules test` runs."""

import re
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import BeforeValidator, Field, ValidationError, model_validator

from bot.config.reader import ConfigError, ConfigFile, read_text
from bot.domain.common import payload
from bot.domain.common.durations import parse_moment
from bot.schemas import validation
from bot.schemas.validation import Assignees, Email, OneOrMany, Strict, Strings, keyword, refusal

_JSON_LITERAL = re.compile(r"true|false|-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]{1,9})?")


def _as_stage(value: Any) -> Any:
    """Let `role:finance` stand for `{assign_to: role:finance}`."""
    return value if isinstance(value, dict) else {"assign_to": value}


def _as_stages(value: Any) -> Any:
    """Let a number stand for so many stages, of which nothing more is expected."""
    if isinstance(value, str) and re.fullmatch("[0-9]{1,2}", value):
        return [{}] * int(value)
    return [] if value is None else value


class ExpectedStage(Strict):
    assign_to: Assignees | None = None
    quorum: int | None = None


class Expected(Strict):
    """What a case checks. A key that is left out is not checked."""

    rule: str | None = None  # null: no rule matches
    assign_to: Assignees = ()
    quorum: int = 0
    stages: Annotated[
        tuple[Annotated[ExpectedStage, BeforeValidator(_as_stage)], ...], BeforeValidator(_as_stages)
    ] = ()
    decide: Annotated[
        Literal["approve", "reject", "people"] | None, keyword(approved="approve", rejected="reject", none="people")
    ] = None
    refused: bool = False
    may_decide: Strings = ()
    may_not_decide: Strings = ()

    @model_validator(mode="after")
    def _expects_something(self) -> Self:
        if not self.model_fields_set:
            raise refusal("this expects nothing, so it could never fail; add a key such as `rule`")
        return self


class Case(Strict):
    name: str | None = None
    key: str = ""
    workspace: str | None = None
    request: dict[str, Any]
    at: Annotated[datetime, BeforeValidator(parse_moment)] | None = None
    given: dict[str, Annotated[tuple[Email, ...], OneOrMany]] = Field({})
    expect: Expected


class CasesFile(ConfigFile):
    """YAML in which a `request` has JSON's types, since a rule tells the number 49 from the text "49".

    YAML's own would make Norway's `NO` false and `0123` octal. No variable is filled in.
    """

    keeps_nulls = True

    def _scalar(self, node: yaml.Node, path: validation.Path) -> Any:
        if node.tag.endswith(":null"):
            return None
        is_bare = isinstance(node, yaml.ScalarNode) and not node.style
        if is_bare and path[1:2] == ("request",):
            text = node.value.lower() if node.value in ("True", "False") else node.value
            if _JSON_LITERAL.fullmatch(text):
                return payload.load(text)
        return node.value


def read_cases(path: Path) -> tuple[CasesFile, list[Case]]:
    """Return a file of cases, which knows each one's line, and the cases. Raises ConfigError."""
    file = CasesFile(str(path), {})
    data = file.parse(read_text(path))
    if not isinstance(data, list) or not data:
        raise ConfigError(f"{path}: write a list of cases, each with a `request` and an `expect`")
    cases = []
    for number, entry in enumerate(data):
        try:
            cases.append(Case.model_validate(entry))
        except ValidationError as invalid:
            place, reason = validation.explain(invalid.errors()[0])
            raise file.error((number, *place), reason) from None
    return file, cases
