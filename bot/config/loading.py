"""Finding and reading the configuration: from a file, or from the environment alone."""

import copy
import hashlib
import io
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from dotenv import dotenv_values
from pydantic import ValidationError
from sqlalchemy import make_url

from bot.config.network import Network, read_network
from bot.config.reader import ConfigError, ConfigFile, decode, read_bytes, read_text
from bot.config.runtimes import Connector
from bot.config.settings import Settings
from bot.schemas import validation

DEFAULT_FILE = Path("sayso.yml")
SECRETS_FILE = ".env"
_READ_AT_THE_START = ("database", "public_url", "rate_limit", "trusted_proxies", "chat", "callbacks")


def default_file() -> Path:
    """Whichever of the two spellings is here. A file that only nearly has the name must not be passed over."""
    found = [path for path in (DEFAULT_FILE, DEFAULT_FILE.with_suffix(".yaml")) if os.path.lexists(path)]
    if len(found) > 1:
        raise ConfigError(f"both {found[0]} and {found[1]} are here; keep one, or choose with --config")
    return next(iter(found), DEFAULT_FILE)


def load(path: Path | None, environ: Mapping[str, str] = os.environ) -> Settings:
    named, path = path is not None, path or default_file()
    stored = _stored_secrets(path)
    network = read_network(environ, stored, path.absolute().parent)
    environ = _with_secrets(stored, environ)
    if not named and not os.path.lexists(path):
        for near in Path().iterdir():
            if re.fullmatch(r"\.?sayso[._-](ya?ml(\.txt)?|config\.ya?ml|json|toml)", near.name, re.IGNORECASE):
                raise ConfigError(f"{near}: Sayso reads only {DEFAULT_FILE}; rename it, or pass --config {near}")
        return _check(ConfigFile("the environment", environ, data=_from_environment(environ)), network)
    raw = read_bytes(path)
    document = ConfigFile(str(path), environ, path=path.absolute(), sha256=hashlib.sha256(raw).hexdigest())
    document.data = document.parse(decode(raw, path))
    return _check(document, network)


def load_again(running: Settings) -> tuple[Settings, list[str]]:
    """The file as it is now, but for the keys that take a restart. Also names those of them that have changed."""
    new, old = load(running.document.path), running.document.data
    data = copy.deepcopy(new.document.data)
    waiting = [key for key in _READ_AT_THE_START if data.get(key) != old.get(key)]
    waiting += ["the proxy or CA variables"] * (new.network != running.network)
    data = {key: value for key, value in data.items() if key not in _READ_AT_THE_START}
    data |= {key: old[key] for key in _READ_AT_THE_START if key in old}
    for name in running.workspaces.keys() - new.workspaces.keys():
        if running.workspaces[name].runtimes:
            raise new.error(("workspaces",), f"{name} has runtimes, so removing it takes a restart")
    waiting += _keep_runtimes(data, old, "runtimes")
    for name, workspace in data.get("workspaces", {}).items():
        waiting += _keep_runtimes(workspace, old.get("workspaces", {}).get(name, {}), f"workspaces.{name}.runtimes")
    try:
        return _check(replace(new.document, data=data), running.network), waiting
    except ConfigError as error:
        raise ConfigError(f"{error}\nThe file is sound, but needs a restart to apply {', '.join(waiting)}") from None


def _keep_runtimes(workspace: dict[str, Any], old: Mapping[str, Any], at: str) -> list[str]:
    """Puts back those that are running, with the new choice of who decides. Names those that differ in more."""
    written, kept = workspace.get("runtimes", {}), dict[str, Any]()
    for name, runtime in old.get("runtimes", {}).items():
        deciders = {key: value for key, value in written.get(name, runtime).items() if key in Connector.model_fields}
        kept[name] = {key: value for key, value in runtime.items() if key not in Connector.model_fields} | deciders
    workspace["runtimes"] = kept
    return [f"{at}.{name}" for name in sorted({*kept, *written}) if kept.get(name) != written.get(name)]


def peek(path: Path | None, *keys: str) -> str | None:
    """One value from a file that need not be complete yet, or there at all. An unset variable stays as written."""
    if path is None and not default_file().exists():
        return None
    path = path or default_file()
    value = ConfigFile(str(path), _with_secrets(_stored_secrets(path), os.environ), unset_ok=True).parse(
        read_text(path)
    )
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value if isinstance(value, str) else None


def _stored_secrets(path: Path) -> dict[str, str]:
    file = path.absolute().parent / SECRETS_FILE
    stored = dotenv_values(stream=io.StringIO(read_text(file)), interpolate=False) if file.is_file() else {}
    return {name: value for name, value in stored.items() if value}


def _with_secrets(stored: Mapping[str, str], environ: Mapping[str, str]) -> Mapping[str, str]:
    """The environment wins over the secrets file beside the configuration."""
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


def _check(document: ConfigFile, network: Network) -> Settings:
    try:
        settings = Settings.model_validate(document.data)
    except ValidationError as invalid:
        problems = (str(document.error(*validation.explain(error))) for error in invalid.errors())
        raise ConfigError("\n".join(problems)) from None
    settings._document, settings._network = document, network
    if document.path:  # files lie beside it, so that every command finds the same ones from any folder
        folder, url, teams = document.path.parent, make_url(settings.database), settings.chat.msteams
        if url.drivername == "sqlite":
            settings.database = f"sqlite:///{folder / str(url.database)}"
        if teams:
            teams.certificate = teams.certificate and folder / teams.certificate.expanduser()
            teams.token_file = teams.token_file and folder / teams.token_file.expanduser()
    return settings
