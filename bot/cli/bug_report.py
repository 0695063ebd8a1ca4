"""What `sayso doctor --report` adds, and what it takes out."""

import os
import platform
import re
from collections import Counter
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sqlalchemy import make_url

from bot.config.reader import ConfigError
from bot.config.settings import Settings
from bot.domain.deliveries.delivery import without_quote
from bot.domain.masking.masks import Masks

_LIBRARIES = ("aiohttp", "apscheduler", "botbuilder-core", "fastapi", "mcp", "psycopg", "slack-bolt", "sqlalchemy")
_NAMED_BY_THE_OPERATOR = ("roles", "teams", "oncall", "runtimes", "workspaces", "people", "names", "assignees")
_OUR_OWN_WORDS = ("kind", "prefer", "verify", "decide", "visibility", "scopes", "method")
_KIND = re.compile("^(slack|slack-group|msteams|role|team|oncall|user|runtime):")
_PATTERNS = {
    "url": r"\b[a-z][\w+]*://\S*[^\s.,:;)]",
    "channel": r"\b19:\S+@thread\.\w+",
    "person": r"[^\s@:;,()<>'\"][^\s@:;,()<>\"]*@[^\s@:;,()<>'\"]+",
    "text": r"(?<!\w)['\"“`].*['\"”`]",
    "id": r"\b[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}\b|\b[BCDEGSTUW](?=[A-Z]*\d)[A-Z0-9]{7,}\b"
    r"|\b(29|28|a):\S{8,}",
    "path": r"(?<![\w>])(~|[A-Z]:)?([/\\][^\s/\\:]+){2,}",
    "address": r"\b\d{1,3}(\.\d{1,3}){3}\b|\b[0-9a-f]*(:[0-9a-f]*){3,}",
    "host": r"((?<=connect to )|(?<=proxy ))[\w.-]+(?=:\d)|(?<=certificate of )\S+|\b([a-z0-9-]+\.){2,}[a-z]{2,}\b"
    r"|\b[a-z0-9-]+\.(com|net|org|local|internal|corp|[a-z]{2}(?<!py))\b",
}


def describe_installation() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    system = f"{platform.system()} {platform.machine()}"
    return f"Sayso {version('sayso')}, Python {platform.python_version()}, {system}\n{libraries}"


def describe_setup(settings: Settings) -> str:
    slack, teams, workspaces = settings.chat.slack, settings.chat.msteams, settings.all_workspaces.values()
    facts = {
        "database": make_url(settings.database).get_backend_name(),
        "Slack": slack and ("Socket Mode" if slack.app_token else "HTTP"),
        "Teams": teams and teams.credential,
        "proxy for": " ".join(settings.network.proxies),
        "authorities": ", ".join(settings.network.authorities),
        "workspaces": len(workspaces),
        "rules": sum(len(each.rules) for each in workspaces),
        "runtimes": " ".join(runtime.kind for each in workspaces for runtime in each.runtimes.values()),
    }
    return "; ".join(f"{name}: {value or 'none'}" for name, value in facts.items())


def without_values(error: ConfigError) -> str:
    """Only where it is wrong, since the reason may quote the file."""
    places = re.findall(rf"(?m)^.*?:(\d+): ({'|'.join(Settings.model_fields)})?", str(error))
    return ", ".join(f"line {line}" + (f" (under {key})" if key else "") for line, key in places) or "it cannot be read"


class Anonymiser:
    """Drops other systems' words. Replaces whatever the configuration holds, and whatever looks like a name, an id or
    an address. The same thing always gets the same stand-in."""

    def __init__(self, settings: Settings) -> None:
        written = {_KIND.sub("", each) for each in (*_written(settings.document.data), settings.document.source)}
        words = sorted(
            (each for each in written if re.search(r"[^\W\d]", each) and len(each) > 1), key=len, reverse=True
        )
        known = "|".join(re.escape(each) for each in words if each not in ("true", "false", "slack", "msteams"))
        patterns = _PATTERNS | {"name": rf"(?<![\w.-])(?i:{known})(?![\w-])"}
        self._pattern = re.compile("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in patterns.items()))
        self._spaced = _paths_with_spaces(settings, written)
        self._stand_ins: dict[str, str] = {}
        self._counts = Counter[str]()

    def __call__(self, text: str) -> str:
        for number, path in enumerate(self._spaced):
            text = text.replace(path, f"/spaced/{number}")
        return self._pattern.sub(self._stand_in, Masks().text(without_quote(text)))

    def _stand_in(self, found: re.Match[str]) -> str:
        if found[0] not in self._stand_ins:
            kind = next(name for name, text in found.groupdict().items() if text is not None)
            self._counts[kind] += 1
            self._stand_ins[found[0]] = f"<{kind} {self._counts[kind]}>"
        return self._stand_ins[found[0]]


def _paths_with_spaces(settings: Settings, written: set[str]) -> list[str]:
    """Longest first. No pattern can tell where such a path ends, but each is made of what we were given."""
    folder, teams = Path(settings.document.source).parent, settings.chat.msteams
    files = [make_url(settings.database).database, *settings.network.authorities.values()]
    files += [teams.certificate, teams.token_file] if teams else []
    paths = {str(each) for each in files if each} | {each for each in written if re.search(r"[/\\]", each)}
    paths |= {f"{each}{os.sep}" for each in (folder, folder.absolute(), folder.resolve())}
    return sorted((each for each in paths if re.search(r"\s", each)), key=len, reverse=True)


def _written(value: Any, key: str = "") -> Iterator[str]:
    if isinstance(value, dict):
        yield from value if key in _NAMED_BY_THE_OPERATOR else ()
        for name, item in value.items():
            yield from _written(item, name)
    elif isinstance(value, list):
        for item in value:
            yield from _written(item, key)
    elif isinstance(value, str) and key not in _OUR_OWN_WORDS:
        yield value
