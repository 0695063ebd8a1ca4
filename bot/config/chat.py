"""The settings of the chat platforms, and of callbacks."""

import base64
import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from bot.domain.common.urls import split_url
from bot.domain.people.names import parse_email, parse_name
from bot.schemas.validation import OneOrMany, Strict, checked, refusal

_CREDENTIALS = ("app_secret", "certificate", "token_file")

Url = Annotated[str, checked(split_url)]
Text = Annotated[str, Field(min_length=1)]
Guid = Annotated[Text, AfterValidator(str.lower)]
Pace = Annotated[bool, Field(description="Keep to the published rate limits. Turn it off only against the sandbox.")]


def _matching(pattern: str, fix: str) -> AfterValidator:
    """Return a validator that refuses any text that the pattern does not match, and says `fix`."""

    def check(text: str) -> None:
        if not re.fullmatch(pattern, text):
            raise ValueError(fix)

    return checked(check)


Headers = dict[
    Annotated[str, _matching(r"[\w!#$%&'*+.^`|~-]+", "this is not the name of a header")],
    Annotated[str, _matching(r"[^\r\n\0]*", "a header's value must be one line")],
]


class SlackSettings(Strict):
    bot_token: Text
    signing_secret: Text | None = Field(None, description="Take clicks over HTTP.")
    app_token: Text | None = Field(None, description="Take clicks over Socket Mode.")
    api_url: Annotated[Url, AfterValidator(lambda url: url.rstrip("/") + "/")] = "https://slack.com/api/"
    pace: Pace = True

    @model_validator(mode="after")
    def _can_take_clicks(self) -> Self:
        if not self.signing_secret and not self.app_token:
            raise refusal("add signing_secret (for HTTP) or app_token (for Socket Mode), or no click can arrive")
        return self


class TeamsSettings(Strict):
    app_id: Guid
    app_secret: Text | None = None
    certificate: Path | None = Field(None, description="In place of app_secret: a PEM file with it and its RSA key.")
    token_file: Path | None = Field(None, description="In place of app_secret: a workload identity's token.")
    tenant_id: Guid
    service_url: Url = "https://smba.trafficmanager.net/teams/"
    token_url: Url | None = Field(None, description="Defaults to the tenant's endpoint in Microsoft's public cloud.")
    openid_url: Url = "https://login.botframework.com/v1/.well-known/openidconfiguration"
    find_strays: bool = Field(True, description="Give new cards a `refresh`, so that a stray is found when it is seen.")
    pace: Pace = True

    @property
    def credential(self) -> str:
        """The name of the setting that Sayso signs in with."""
        return next(name for name in _CREDENTIALS if getattr(self, name))

    @model_validator(mode="after")
    def _signs_in_one_way(self) -> Self:
        given = [name for name in _CREDENTIALS if getattr(self, name)]
        if not given:
            raise refusal("this is required; add it, or else certificate or token_file", "app_secret")
        if len(given) > 1:
            raise refusal(f"{given[0]} is set too; keep one of them", given[1])
        return self


class ChatSettings(Strict):
    slack: SlackSettings | None = None
    msteams: TeamsSettings | None = None


class PersonSettings(Strict):
    name: Annotated[Text, Field(max_length=60)] | None = Field(None, description="Default: the platform's.")
    aliases: Annotated[tuple[Annotated[str, AfterValidator(parse_name)], ...], OneOrMany] = Field(
        (), description="Other names under which callers or a platform know this person."
    )
    slack: (
        Annotated[Text, AfterValidator(str.upper), _matching("[UW][A-Z0-9]+", "write a member id, such as U012AB3CD")]
        | None
    ) = Field(None, description="Slack member id.")
    msteams: Annotated[Guid, _matching(r"[0-9a-f-]{36}", "write the Entra object id, which is a GUID")] | None = Field(
        None, description="Entra object id."
    )
    manager: Annotated[str, AfterValidator(parse_email)] | None = Field(None, description="Whom `manager:1` asks.")
    prefer: Literal["slack", "msteams"] | None = Field(None, description="Where this person gets DMs.")


def check_signing_secret(secret: str) -> None:
    """Raise ValueError unless the secret is a Standard Webhooks secret of a safe length."""
    try:
        size = len(base64.b64decode(secret.removeprefix("whsec_").rstrip("=") + "=="))
    except ValueError:
        size = 0
    if size < 24:  # the standardwebhooks library would accept a single byte
        raise ValueError("must be whsec_ and at least 24 random bytes in base64: whsec_$(openssl rand -base64 32)")


SigningSecret = Annotated[str, checked(check_signing_secret)]


class CallbackSettings(Strict):
    secret: Annotated[tuple[SigningSecret, ...], OneOrMany] = ()
    allow: Annotated[tuple[Url, ...], OneOrMany] = Field((), description="A callback_url must lie under one of these.")

    @model_validator(mode="after")
    def _signed(self) -> Self:
        if self.allow and not self.secret:
            raise refusal("this is required with `allow`, since every callback is signed", "secret")
        return self


class LinkSettings(Strict):
    allow: Annotated[tuple[Url, ...], OneOrMany] = Field((), description="Only URLs under these can be tapped.")

    @field_validator("allow")
    @classmethod
    def _no_globs(cls, urls: tuple[str, ...]) -> tuple[str, ...]:
        if any("*" in url for url in urls):
            raise ValueError("a * matches nothing here; list each host, and end a path where it may vary")
        return urls
