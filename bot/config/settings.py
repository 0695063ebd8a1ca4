"""The whole configuration, from a file or from the environment alone."""

import io
import os
import re
from collections.abc import Iterator, Mapping
from ipaddress import ip_network
from pathlib import Path
from typing import Annotated, Any, Self

from dotenv import dotenv_values
from pydantic import AfterValidator, Field, PrivateAttr, ValidationError, field_validator, model_validator
from sqlalchemy import make_url
from sqlalchemy.exc import ArgumentError

from bot.config.chat import CallbackSettings, ChatSettings, LinkSettings, PersonSettings, Url
from bot.config.reader import ConfigError, Document, read_text
from bot.config.workspace import WorkspaceSettings
from bot.domain.names import PLATFORMS, fold_email, is_email
from bot.domain.people import People
from bot.schemas import validation
from bot.schemas.validation import Email, OneOrMany, checked, refusal

DEFAULT_FILE = Path("sayso.yml")
SECRETS_FILE = ".env"


def _database(text: str) -> str:
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        url = make_url("unknown://")
    if url.drivername in ("postgres", "postgresql", "postgresql+psycopg"):
        return url.set(drivername="postgresql+psycopg").render_as_string(hide_password=False)
    if url.drivername != "sqlite" or url.database in (None, "", ":memory:"):
        raise ValueError("write sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE")
    return text


def _check_rate(text: str) -> None:
    if not re.fullmatch(r"[1-9][0-9]* ?(/|per) ?([1-9][0-9]* ?)?(second|minute|hour|day)s?", text):
        raise ValueError("write a number of calls and a period, such as 1200/minute")


class Settings(WorkspaceSettings):
    """Its own admins, roles, teams, schedules and rules are the workspace `default`."""

    database: Annotated[str, AfterValidator(_database)] = "sqlite:///sayso.db"
    public_url: Annotated[Url, AfterValidator(lambda url: url.rstrip("/"))] | None = None
    rate_limit: Annotated[str, checked(_check_rate)] = Field("1200/minute", description="Per key and replica.")
    trusted_proxies: Annotated[tuple[Annotated[str, checked(ip_network)], ...], OneOrMany] = Field(
        (), description="Addresses or networks whose X-Forwarded-For is believed."
    )
    chat: ChatSettings = ChatSettings()
    callbacks: CallbackSettings = CallbackSettings()
    links: LinkSettings = LinkSettings()
    people: dict[Email, PersonSettings] = Field({}, description="For those who go by more than one name.")
    workspaces: dict[str, WorkspaceSettings] = Field({})
    _document: Document = PrivateAttr(default_factory=lambda: Document("the configuration", {}))

    @property
    def all_workspaces(self) -> dict[str, WorkspaceSettings]:
        return {"default": self, **self.workspaces}

    @property
    def source(self) -> str:
        """The file that this was read from, or "the environment"."""
        return self._document.source

    def known_people(self) -> People:
        emails = {name: email for email, name, _ in self._names()}
        pins = {(email, key): name for email, name, key in self._names() if key in PLATFORMS}
        mentioned = {name for workspace in self.all_workspaces.values() for name in workspace.named_people()}
        platforms = frozenset(platform for platform in PLATFORMS if getattr(self.chat, platform))
        names = {email: person.name for email, person in self.people.items() if person.name}
        return People(emails, pins, frozenset(mentioned | emails.keys()), platforms, names)

    def all_warnings(self) -> list[str]:
        """Each with its file, line and key."""
        return [
            str(self.error((*_above(name), *path), reason))
            for name, workspace in self.all_workspaces.items()
            for path, reason in workspace.warnings()
        ]

    def _names(self) -> Iterator[tuple[str, str, str]]:
        """Each person's e-mail, with each of their names and the key that gives it."""
        yield from ((email, email, "") for email in self.people)
        for email, person in self.people.items():
            yield from ((email, alias, "aliases") for alias in person.aliases)
            yield from ((email, id_.lower(), key) for key in PLATFORMS if (id_ := getattr(person, key)))

    def channels(self, platform: str) -> list[str]:
        uses = (use.partition(":") for settings in self.all_workspaces.values() for _, use in settings.platform_uses())
        return list(dict.fromkeys(channel for kind, _, channel in uses if kind == platform))

    def error(self, path: validation.Path, reason: str) -> ConfigError:
        return self._document.error(path, reason)

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if not self.chat.slack and not self.chat.msteams:
            raise refusal("set up slack, msteams or both; `sayso init` writes a file to start from", "chat")
        if "default" in self.workspaces:
            raise refusal("the top level is the workspace `default`; move these keys there", "workspaces", "default")
        for name, settings in self.all_workspaces.items():
            for path, use in settings.platform_uses():
                if not getattr(self.chat, platform := use.partition(":")[0].removesuffix("-group")):
                    raise refusal(f"{use} needs chat.{platform}, which is not set up", *_above(name), *path)
        for name, settings in self.workspaces.items():
            others = [other for other in self.all_workspaces.values() if other is not settings]
            for runtime in settings.runtimes:
                if any(runtime in other.runtimes for other in others):
                    raise refusal(
                        "another workspace has a runtime of this name", "workspaces", name, "runtimes", runtime
                    )
        return self

    @field_validator("people", mode="before")
    @classmethod
    def _listed_once(cls, people: Any) -> Any:
        written: dict[str, str] = {}
        for email in people if isinstance(people, dict) else ():
            if written.setdefault(fold_email(email), email) != email:
                raise refusal(f"this is {written[fold_email(email)]} again; keep one of them", email)
        return people

    @model_validator(mode="after")
    def _one_person_each(self) -> Self:
        owners: dict[str, str] = {}
        for email, name, key in self._names():
            if owners.setdefault(name, email) != email:
                written = name.upper() if key == "slack" else name
                reason = f"{written} is given to two people, {owners[name]} and {email}; a name is one person's"
                raise refusal(reason, "people", email, key)
        people = self.known_people()
        for name, workspace in self.all_workspaces.items():
            for path, user in workspace.user_uses():
                if not is_email(people.main_name(user)):
                    raise refusal(
                        f"{user!r} is not an e-mail address, nor an alias under `people`", *_above(name), *path
                    )
            for path, reason in workspace.unmeetable_quorums(people):
                raise refusal(reason, *_above(name), *path)
        return self


def _above(workspace: str) -> validation.Path:
    return () if workspace == "default" else ("workspaces", workspace)


def default_file() -> Path:
    """Whichever of the two spellings is here. A file that only nearly has the name must not be passed over."""
    found = [path for path in (DEFAULT_FILE, DEFAULT_FILE.with_suffix(".yaml")) if os.path.lexists(path)]
    if len(found) > 1:
        raise ConfigError(f"both {found[0]} and {found[1]} are here; keep one, or choose with --config")
    return next(iter(found), DEFAULT_FILE)


def load(path: Path | None, environ: Mapping[str, str] = os.environ) -> Settings:
    named, path = path is not None, path or default_file()
    environ = _with_secrets(path, environ)
    if not named and not os.path.lexists(path):
        for near in Path().iterdir():
            if re.fullmatch(r"\.?sayso[._-](ya?ml(\.txt)?|config\.ya?ml|json|toml)", near.name, re.IGNORECASE):
                raise ConfigError(f"{near}: Sayso reads only {DEFAULT_FILE}; rename it, or pass --config {near}")
        return _check(Document("the environment", environ), _from_environment(environ))
    document = Document(str(path), environ)
    settings = _check(document, document.parse(read_text(path)))
    url = make_url(settings.database)
    if url.drivername == "sqlite":  # beside the file, so that every command finds the same one from any folder
        settings.database = f"sqlite:///{path.absolute().parent / str(url.database)}"
    return settings


def peek(path: Path | None, *keys: str) -> str | None:
    """One value from a file that need not be complete yet, or there at all. An unset variable stays as written."""
    if path is None and not default_file().exists():
        return None
    path = path or default_file()
    value = Document(str(path), _with_secrets(path, os.environ), unset_ok=True).parse(read_text(path))
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value if isinstance(value, str) else None


def _with_secrets(path: Path, environ: Mapping[str, str]) -> Mapping[str, str]:
    """The environment wins over the secrets file beside the configuration."""
    file = path.absolute().parent / SECRETS_FILE
    stored = dotenv_values(stream=io.StringIO(read_text(file)), interpolate=False) if file.is_file() else {}
    return {name: value for source in (stored, environ) for name, value in source.items() if value}


def _from_environment(environ: Mapping[str, str]) -> dict[str, Any]:
    names = ("bot_token", "app_token", "signing_secret")
    slack = {name: value for name in names if (value := environ.get(f"SLACK_{name.upper()}", "").strip())}
    if "bot_token" not in slack or len(slack) < 2:
        raise ConfigError(
            f"{DEFAULT_FILE}: there is no such file here. Run `sayso init`, pass --config, "
            "or set SLACK_BOT_TOKEN and SLACK_APP_TOKEN (or SLACK_SIGNING_SECRET)"
        )
    return {"chat": {"slack": slack}}


def _check(document: Document, data: Any) -> Settings:
    try:
        settings = Settings.model_validate(data)
    except ValidationError as invalid:
        problems = (str(document.error(*validation.explain(error))) for error in invalid.errors())
        raise ConfigError("\n".join(problems)) from None
    settings._document = document
    return settings
