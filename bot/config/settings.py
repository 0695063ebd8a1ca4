"""The whole configuration."""

from collections.abc import Iterator
from ipaddress import ip_network
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PrivateAttr, field_validator, model_validator
from sqlalchemy import make_url
from sqlalchemy.exc import ArgumentError

from bot.config.chat import CallbackSettings, ChatSettings, LinkSettings, PersonSettings, Url
from bot.config.network import Network
from bot.config.reader import ConfigError, ConfigFile
from bot.config.workspace import WorkspaceSettings
from bot.domain.common.rates import parse_rate
from bot.domain.people.names import PLATFORMS, fold_email, is_email
from bot.domain.people.person import People
from bot.schemas import validation
from bot.schemas.validation import Email, LongDuration, OneOrMany, checked, refusal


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


class Settings(WorkspaceSettings):
    """Its own admins, roles, teams, schedules and rules are the workspace `default`."""

    database: Annotated[str, AfterValidator(_database)] = "sqlite:///sayso.db"
    public_url: Annotated[Url, AfterValidator(lambda url: url.rstrip("/"))] | None = None
    rate_limit: Annotated[str, checked(parse_rate)] = Field("1200/minute", description="Per key and replica.")
    trusted_proxies: Annotated[tuple[Annotated[str, checked(ip_network)], ...], OneOrMany] = Field(
        (), description="Addresses or networks whose X-Forwarded-For is believed."
    )
    keep_payloads: LongDuration | None = Field(
        None, description="How long after an ending its payload and context are erased. Default: never."
    )
    chat: ChatSettings = ChatSettings()
    callbacks: CallbackSettings = CallbackSettings()
    links: LinkSettings = LinkSettings()
    people: dict[Email, PersonSettings] = Field({}, description="For those who go by more than one name.")
    workspaces: dict[str, WorkspaceSettings] = Field({})
    _document: ConfigFile = PrivateAttr(default_factory=lambda: ConfigFile("the configuration", {}))
    _network: Network = PrivateAttr(default_factory=Network)

    @property
    def all_workspaces(self) -> dict[str, WorkspaceSettings]:
        return {"default": self, **self.workspaces}

    @property
    def document(self) -> ConfigFile:
        """What this was read from."""
        return self._document

    @property
    def network(self) -> Network:
        return self._network

    def known_people(self) -> People:
        emails = {name: email for email, name, _ in self._names()}
        pins = {(email, key): name for email, name, key in self._names() if key in PLATFORMS}
        mentioned = {name for workspace in self.all_workspaces.values() for name in workspace.named_people()}
        platforms = frozenset(platform for platform in PLATFORMS if getattr(self.chat, platform))
        names = {email: person.name for email, person in self.people.items() if person.name}
        return People(emails, pins, frozenset(mentioned | emails.keys()), platforms, names)

    def all_warnings(self) -> list[str]:
        """Each with its file, line and key."""
        found = [
            str(self.error((*_above(name), *path), reason))
            for name, workspace in self.all_workspaces.items()
            for path, reason in workspace.warnings()
        ]
        return [*self.network.warnings(), *found]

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
