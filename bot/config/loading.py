"""Finding and reading the configuration: from a file, or from the environment alone."""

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
_RESTART_KEYS = ("database", "public_url", "rate_limit", "trusted_proxies", "chat", "callbacks")
# A file that was surely meant as the configuration: `sayso.yml.txt`, `.sayso.yaml`, `sayso.config.yml`, `sayso.json`.
_NEARLY_THE_NAME = re.compile(r"\.?sayso[._-](ya?ml(\.txt)?|config\.ya?ml|json|toml)", re.IGNORECASE)


def default_file() -> Path:
    """Return `sayso.yml` or `sayso.yaml`, whichever is in the current folder. With neither, return the first."""
    found = [path for path in (DEFAULT_FILE, DEFAULT_FILE.with_suffix(".yaml")) if os.path.lexists(path)]
    if len(found) > 1:
        raise ConfigError(f"both {found[0]} and {found[1]} are here; keep one, or choose with --config")
    return found[0] if found else DEFAULT_FILE


def load(path: Path | None, environ: Mapping[str, str] = os.environ) -> Settings:
    """Read and check the configuration, or raise ConfigError.

    With no `path`, read the default file. If that is missing too, the environment alone sets up Slack.
    """
    file = path or default_file()
    stored = stored_secrets(file)
    network = read_network(environ, stored, file.absolute().parent)
    environ = with_secrets(stored, environ)
    if path is None and not os.path.lexists(file):
        _refuse_misnamed_file()
        return validate(ConfigFile("the environment", environ, data=_from_environment(environ)), network)
    raw = read_bytes(file)
    document = ConfigFile(str(file), environ, path=file.absolute(), sha256=hashlib.sha256(raw).hexdigest())
    document.data = document.parse(decode(raw, file))
    return validate(document, network)


def _refuse_misnamed_file() -> None:
    """Raise ConfigError for a file here that nearly has the default name, so that it is not passed over in silence."""
    for file in Path().iterdir():
        if _NEARLY_THE_NAME.fullmatch(file.name):
            raise ConfigError(f"{file}: Sayso reads only {DEFAULT_FILE}; rename it, or pass --config {file}")


def load_again(running: Settings) -> tuple[Settings, list[str]]:
    """Return the settings to apply on a reload, and the names of the changes that must wait for a restart.

    The settings are those of the file as it is now, with the running values for whatever takes a restart.
    """
    new = load(running.document.path)
    for name in running.workspaces.keys() - new.workspaces.keys():
        if running.workspaces[name].runtimes:
            raise new.error(("workspaces",), f"{name} has runtimes, so removing it takes a restart")
    old = running.document.data
    data = dict(new.document.data)  # what is put back below goes into copies
    if "workspaces" in data:
        data["workspaces"] = {name: dict(workspace) for name, workspace in data["workspaces"].items()}
    waiting = _keep_restart_keys(data, old)
    if new.network != running.network:
        waiting.append("the proxy or CA variables")
    waiting += _keep_runtimes(data, old, "runtimes")
    for name, workspace in data.get("workspaces", {}).items():
        waiting += _keep_runtimes(workspace, old.get("workspaces", {}).get(name, {}), f"workspaces.{name}.runtimes")
    if not waiting:
        return new, []
    try:
        return validate(replace(new.document, data=data), running.network), waiting
    except ConfigError as error:
        raise ConfigError(f"{error}\nThe file is sound, but needs a restart to apply {', '.join(waiting)}") from None


def _keep_restart_keys(data: dict[str, Any], old: Mapping[str, Any]) -> list[str]:
    """Put the running values of `_RESTART_KEYS` back into `data`. Return the keys whose values had changed."""
    changed = [key for key in _RESTART_KEYS if data.get(key) != old.get(key)]
    for key in _RESTART_KEYS:
        data.pop(key, None)
        if key in old:
            data[key] = old[key]
    return changed


def _keep_runtimes(workspace: dict[str, Any], old: Mapping[str, Any], at: str) -> list[str]:
    """Put the running runtimes back into a workspace's data, each with the file's new choice of who decides.

    Return the paths, under `at`, of the runtimes that were added, removed or changed in any other way.
    """
    written = workspace.get("runtimes", {})
    kept = {}
    for name, running in old.get("runtimes", {}).items():
        connection = {key: value for key, value in running.items() if key not in Connector.model_fields}
        deciders = {key: value for key, value in written.get(name, running).items() if key in Connector.model_fields}
        kept[name] = connection | deciders
    workspace["runtimes"] = kept
    return [f"{at}.{name}" for name in sorted({*kept, *written}) if kept.get(name) != written.get(name)]


def peek(path: Path | None, *keys: str) -> str | None:
    """Return the text under these keys, from a file that need not be complete yet, or there at all.

    An unset variable stays as written.
    """
    if path is None and not default_file().exists():
        return None
    path = path or default_file()
    environ = with_secrets(stored_secrets(path), os.environ)
    value = ConfigFile(str(path), environ, unset_ok=lambda _: True).parse(read_text(path))
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value if isinstance(value, str) else None


def stored_secrets(path: Path) -> dict[str, str]:
    """Return the variables that are set in the secrets file beside this configuration file."""
    file = path.absolute().parent / SECRETS_FILE
    if not file.is_file():
        return {}
    stored = dotenv_values(stream=io.StringIO(read_text(file)), interpolate=False)
    return {name: value for name, value in stored.items() if value}


def with_secrets(stored: Mapping[str, str], environ: Mapping[str, str]) -> Mapping[str, str]:
    """Return the variables of both sources. The environment wins over the secrets file, unless its value is empty."""
    return {name: value for source in (stored, environ) for name, value in source.items() if value}


def _from_environment(environ: Mapping[str, str]) -> dict[str, Any]:
    """Return the smallest configuration, which has only Slack's credentials, from their usual variables."""
    slack = {}
    for name in ("bot_token", "app_token", "signing_secret"):
        if value := environ.get(f"SLACK_{name.upper()}", "").strip():
            slack[name] = value
    if "bot_token" not in slack or len(slack) < 2:
        raise ConfigError(
            f"{DEFAULT_FILE}: there is no such file here. Run `sayso init`, pass --config, "
            "or set SLACK_BOT_TOKEN and SLACK_APP_TOKEN (or SLACK_SIGNING_SECRET)"
        )
    return {"chat": {"slack": slack}}


def validate(document: ConfigFile, network: Network) -> Settings:
    """Return a document's settings. Raises ConfigError, with a line for each thing that is wrong."""
    try:
        settings = Settings.model_validate(document.data)
    except ValidationError as invalid:
        problems = (str(document.error(*validation.explain(error))) for error in invalid.errors())
        raise ConfigError("\n".join(problems)) from None
    settings._document = document
    settings._network = network
    if document.path:
        _resolve_paths(settings, document.path.parent)
    return settings


def _resolve_paths(settings: Settings, folder: Path) -> None:
    """Take relative paths from the configuration's folder, so that every command finds the same files from anywhere."""
    url = make_url(settings.database)
    if url.drivername == "sqlite":
        settings.database = f"sqlite:///{folder / str(url.database)}"
    teams = settings.chat.msteams
    if teams and teams.certificate:
        teams.certificate = folder / teams.certificate.expanduser()
    if teams and teams.token_file:
        teams.token_file = folder / teams.token_file.expanduser()
