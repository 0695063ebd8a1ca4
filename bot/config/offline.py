"""Reading a configuration for its people, rules and types alone, where none of its secrets is at hand."""

import os
from pathlib import Path
from typing import Any

from bot.config.loading import default_file, stored_secrets, validate, with_secrets
from bot.config.network import Network
from bot.config.reader import ConfigFile, read_text
from bot.config.runtimes import Connector
from bot.config.settings import Settings
from bot.schemas import validation

# The top-level settings that say where Sayso runs and what it connects to.
_INSTALLATION = (
    "database",
    "public_url",
    "rate_limit",
    "trusted_proxies",
    "keep_payloads",
    "chat",
    "callbacks",
    "links",
)
_OUTSIDE_SCHEDULES = ("pagerduty", "ical")
# What stands in for the settings that are left out, so that the rest passes the usual checks. Nothing connects to them.
_NO_ID = "00000000-0000-0000-0000-000000000000"
_CHAT = {
    "slack": {"bot_token": "unused", "signing_secret": "unused"},
    "msteams": {"app_id": _NO_ID, "app_secret": "unused", "tenant_id": _NO_ID},
}
_RUNTIME = {"kind": "webhook", "verify": "token", "webhook_secret": "unused"}
_SCHEDULE = {"ical": "https://unused.invalid/"}


def load_offline(path: Path | None) -> Settings:
    """Read and check a configuration without its connections, or raise ConfigError."""
    file = path or default_file()
    document = ConfigFile(str(file), with_secrets(stored_secrets(file), os.environ), unset_ok=_is_a_connection)
    data = document.parse(read_text(file))
    if isinstance(data, dict):
        data = {key: value for key, value in data.items() if key not in _INSTALLATION} | {"chat": _CHAT}
        for workspace in (data, *_entries(data, "workspaces")):
            _disconnect(workspace)
    document.data = data
    return validate(document, Network())


def _is_a_connection(path: validation.Path) -> bool:
    if path[:1] == ("workspaces",):
        path = path[2:]
    match path:
        case ("runtimes", _, key, *_):
            return key not in Connector.model_fields
        case ("oncall", _, key, *_):
            return key in _OUTSIDE_SCHEDULES
        case ("types", _, key):
            return key == "callback_url"
        case (key, *_):
            return key in _INSTALLATION
    return False


def _disconnect(workspace: dict[str, Any]) -> None:
    """Take the addresses and secrets out of a workspace's data, and keep who decides."""
    for runtime in _entries(workspace, "runtimes"):
        for key in runtime.keys() - Connector.model_fields.keys():
            del runtime[key]
        runtime.update(_RUNTIME)
    for schedule in _entries(workspace, "oncall"):
        for key in schedule.keys() & _OUTSIDE_SCHEDULES:
            del schedule[key]
            schedule.update(_SCHEDULE)
    for request_type in _entries(workspace, "types"):
        request_type.pop("callback_url", None)


def _entries(data: dict[str, Any], section: str) -> list[dict[str, Any]]:
    """Return a section's entries. What has the wrong shape is left for the checks to report."""
    entries = data.get(section)
    return [each for each in entries.values() if isinstance(each, dict)] if isinstance(entries, dict) else []
