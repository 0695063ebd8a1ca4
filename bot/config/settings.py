"""The whole configuration."""

import re
from collections.abc import Iterator
from ipaddress import ip_network
from typing import Annotated, Any, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, PrivateAttr, field_validator, model_validator
from sqlalchemy import make_url
from sqlalchemy.exc import ArgumentError

from bot.config.chat import CallbackSettings, ChatSettings, LinkSettings, PersonSettings, Url
from bot.config.network import Network
from bot.config.quorums import unmeetable_quorums
from bot.config.reader import ConfigError, ConfigFile
from bot.config.workspace import WorkspaceSettings
from bot.domain.common.errors import BadRequest
from bot.domain.common.rates import parse_rate
from bot.domain.common.urls import check_callback
from bot.domain.edits.request_types import Types
from bot.domain.people.members import Directory, directory_of, id_of, platform_of
from bot.domain.people.names import PLATFORMS, fold_email, is_email
from bot.domain.people.person import People
from bot.domain.people.workspace import Workspace
from bot.domain.rules.matching import Rule
from bot.schemas import validation
from bot.schemas.validation import Email, LongDuration, OneOrMany, checked, refusal


def _parse_database_url(text: str) -> str:
    """Return a database's URL as SQLAlchemy needs it. Only PostgreSQL and a SQLite file are accepted."""
    try:
        url = make_url(_with_servers_in_query(text))
    except (ArgumentError, ValueError):
        url = make_url("unknown://")  # refused below
    if url.drivername in ("postgres", "postgresql", "postgresql+psycopg"):
        return url.set(drivername="postgresql+psycopg").render_as_string(hide_password=False)
    if url.drivername != "sqlite" or url.database in (None, "", ":memory:"):
        raise ValueError("write sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE")
    return text


def _with_servers_in_query(text: str) -> str:
    """Rewrite libpq's `postgresql://USER@HOST:PORT,HOST:PORT/DATABASE`, which SQLAlchemy cannot read."""
    # The scheme with any user and password; addresses with a comma among them; the database; the query.
    found = re.fullmatch(r"(postgres[^:]*://(?:[^@]*@)?+)([^/@?]*,[^/@?]*)((?:/[^?@]*)?)(?:\?(.*))?", text)
    if not found:
        return text
    start, addresses, database, query = found.groups()
    servers = [urlsplit(f"//{address}") for address in addresses.split(",")]
    hosts = ",".join(server.hostname or "" for server in servers)
    ports = ",".join(str(server.port or 5432) for server in servers)
    return f"{start}{database or '/'}?" + "&".join(filter(None, (f"host={hosts}", f"port={ports}", query)))


class Company(NamedTuple):
    """A configuration's people, workspaces, rules and types, as the domain takes them."""

    people: People
    workspaces: dict[str, Workspace]
    rules: dict[str, list[Rule]]  # by workspace, as are the types
    types: dict[str, Types]


class Settings(WorkspaceSettings):
    """Its own admins, roles, teams, schedules and rules are the workspace `default`."""

    database: Annotated[str, AfterValidator(_parse_database_url)] = "sqlite:///sayso.db"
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
    people: dict[Email, PersonSettings] = Field({}, description="For those who have a manager, or more than one name.")
    workspaces: dict[str, WorkspaceSettings] = Field({})
    _document: ConfigFile = PrivateAttr(default_factory=lambda: ConfigFile("the configuration", {}))
    _network: Network = PrivateAttr(default_factory=Network)

    @property
    def all_workspaces(self) -> dict[str, WorkspaceSettings]:
        return {"default": self, **self.workspaces}

    @property
    def document(self) -> ConfigFile:
        """The file that these settings were read from."""
        return self._document

    @property
    def network(self) -> Network:
        return self._network

    def known_people(self) -> People:
        """Return what the whole configuration says of people."""
        emails = {name: email for email, name, _ in self._names()}
        pins = {(email, key): name for email, name, key in self._names() if key in PLATFORMS}
        mentioned = {name for workspace in self.all_workspaces.values() for name in workspace.named_people()}
        platforms = frozenset(platform for platform in PLATFORMS if getattr(self.chat, platform))
        names = {email: person.name for email, person in self.people.items() if person.name}
        managers = {email: emails.get(it.manager, it.manager) for email, it in self.people.items() if it.manager}
        return People(emails, pins, frozenset(mentioned.union(emails, managers.values())), platforms, names, managers)

    def company(self) -> Company:
        """Build the domain's values from these settings. For a large file, that is too slow for the event loop."""
        people = self.known_people()
        workspaces = {name: workspace.workspace(name, people) for name, workspace in self.all_workspaces.items()}
        rules = {name: [*each.ordered_rules(), each.rule_for_the_rest()] for name, each in self.all_workspaces.items()}
        types = {name: workspace.request_types() for name, workspace in self.all_workspaces.items()}
        return Company(people, workspaces, rules, types)

    def all_warnings(self) -> list[str]:
        """Return a line for each setting that is allowed but cannot work, with its file, line and key."""
        found = [
            str(self.error((*_workspace_path(name), *path), reason))
            for name, workspace in self.all_workspaces.items()
            for path, reason in workspace.warnings()
        ]
        return [*self.network.warnings(), *found]

    def _names(self) -> Iterator[tuple[str, str, str]]:
        """Yield each name under `people`, as its person's e-mail, the name, and the key that gives the name."""
        for email in self.people:
            yield email, email, ""
        for email, person in self.people.items():
            for alias in person.aliases:
                yield email, alias, "aliases"
            for platform in PLATFORMS:
                if account_id := getattr(person, platform):
                    yield email, account_id.lower(), platform

    def channels(self, platform: str) -> list[str]:
        """Return the ids of the channels on a platform that any role or team names."""
        uses = (use for workspace in self.all_workspaces.values() for _, use in workspace.platform_uses())
        return list(dict.fromkeys(id_of(use) for use in uses if platform_of(use) == platform))

    def error(self, path: validation.Path, reason: str) -> ConfigError:
        return self._document.error(path, reason)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.chat.slack and not self.chat.msteams:
            raise refusal("set up slack, msteams or both; `sayso init` writes a file to start from", "chat")
        if "default" in self.workspaces:
            raise refusal("the top level is the workspace `default`; move these keys there", "workspaces", "default")
        self._check_platforms_set_up()
        self._check_runtime_names_unique()
        self._check_types_callbacks()
        return self

    def _check_platforms_set_up(self) -> None:
        for name, workspace in self.all_workspaces.items():
            for path, use in workspace.platform_uses():
                platform = "slack" if directory_of(use) is Directory.SLACK_GROUP else platform_of(use)
                if not getattr(self.chat, platform):
                    raise refusal(f"{use} needs chat.{platform}, which is not set up", *_workspace_path(name), *path)

    def _check_types_callbacks(self) -> None:
        for name, workspace in self.all_workspaces.items():
            for action, each in workspace.types.items():
                try:
                    if each.callback_url:
                        check_callback(each.callback_url, self.callbacks.allow)
                except BadRequest:
                    reason = "this is not under callbacks.allow; list it there"
                    raise refusal(reason, *_workspace_path(name), "types", action, "callback_url") from None

    def _check_runtime_names_unique(self) -> None:
        for name, workspace in self.workspaces.items():
            others = [other for other in self.all_workspaces.values() if other is not workspace]
            for runtime in workspace.runtimes:
                if any(runtime in other.runtimes for other in others):
                    reason = "another workspace has a runtime of this name"
                    raise refusal(reason, "workspaces", name, "runtimes", runtime)

    @field_validator("people", mode="before")
    @classmethod
    def _listed_once(cls, people: Any) -> Any:
        """Refuse two spellings of one e-mail under `people`, before folding lets the second replace the first."""
        if not isinstance(people, dict):
            return people
        spellings: dict[str, str] = {}
        for email in people:
            first_spelling = spellings.setdefault(fold_email(email), email)
            if first_spelling != email:
                raise refusal(f"this is {first_spelling} again; keep one of them", email)
        return people

    @model_validator(mode="after")
    def _people_resolve(self) -> Self:
        self._check_one_person_per_name()
        people = self.known_people()
        for name, workspace in self.all_workspaces.items():
            for path, user in workspace.user_uses():
                if not is_email(people.main_name(user)):
                    reason = f"{user!r} is not an e-mail address, nor an alias under `people`"
                    raise refusal(reason, *_workspace_path(name), *path)
            if unmeetable := next(
                unmeetable_quorums(workspace.workspace(name, people), workspace.ordered_rules()), None
            ):
                path, reason = unmeetable
                raise refusal(reason, *_workspace_path(name), *path)
        return self

    def _check_one_person_per_name(self) -> None:
        owners: dict[str, str] = {}
        for email, name, key in self._names():
            if owners.setdefault(name, email) != email:
                written = name.upper() if key == "slack" else name
                reason = f"{written} is given to two people, {owners[name]} and {email}; a name is one person's"
                raise refusal(reason, "people", email, key)


def _workspace_path(workspace: str) -> validation.Path:
    """Return where a workspace's settings stand in the file."""
    return () if workspace == "default" else ("workspaces", workspace)
