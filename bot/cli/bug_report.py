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
from bot.domain.people.assignees import AssigneeKind

_LIBRARIES = ("aiohttp", "apscheduler", "botbuilder-core", "fastapi", "mcp", "psycopg", "slack-bolt", "sqlalchemy")
# Settings whose keys are names that the operator chose.
_NAMED_BY_THE_OPERATOR = ("roles", "teams", "oncall", "runtimes", "workspaces", "people", "names", "assignees")
# Settings whose values come from a fixed list of ours, and so give nothing away.
_FIXED_CHOICES = ("kind", "prefer", "verify", "decide", "visibility", "scopes", "method")
_COMMON_VALUES = ("true", "false", "slack", "msteams")
_KIND_PREFIX = re.compile(f"^(slack|slack-group|msteams|runtime|{'|'.join(AssigneeKind)}):")
# What is replaced, by the name that its stand-in gets. Where several match at one place, the first wins.
_PATTERNS = {
    # Any scheme, without the punctuation that follows the URL.
    "url": r"\b[a-z][\w+]*://\S*[^\s.,:;)]",
    # A Teams channel.
    "channel": r"\b19:\S+@thread\.\w+",
    # Anything with an @ inside it.
    "person": r"[^\s@:;,()<>'\"][^\s@:;,()<>\"]*@[^\s@:;,()<>'\"]+",
    # From an opening quote to the last quote on the line.
    "text": r"(?<!\w)['\"“`].*['\"”`]",
    # A GUID, a Slack id, or a Teams user, bot or conversation id.
    "id": r"\b[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}\b|\b[BCDEGSTUW](?=[A-Z]*\d)[A-Z0-9]{7,}\b"
    r"|\b(29|28|a):\S{8,}",
    # Two or more steps of a Unix or Windows path.
    "path": r"(?<![\w>])(~|[A-Z]:)?([/\\][^\s/\\:]+){2,}",
    # IPv4 or IPv6.
    "address": r"\b\d{1,3}(\.\d{1,3}){3}\b|\b[0-9a-f]*(:[0-9a-f]*){3,}",
    # A name where our messages put a host, one of three or more labels, or one with a usual ending other than `.py`.
    "host": r"((?<=connect to )|(?<=proxy ))[\w.-]+(?=:\d)|(?<=certificate of )\S+|\b([a-z0-9-]+\.){2,}[a-z]{2,}\b"
    r"|\b[a-z0-9-]+\.(com|net|org|local|internal|corp|[a-z]{2}(?<!py))\b",
}


def describe_installation() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    system = f"{platform.system()} {platform.machine()}"
    return f"Sayso {version('sayso')}, Python {platform.python_version()}, {system}\n{libraries}"


def describe_setup(settings: Settings) -> str:
    """Return one line on how Sayso is set up, with no names or addresses in it."""
    workspaces = settings.all_workspaces.values()
    slack_mode = None
    if settings.chat.slack:
        slack_mode = "Socket Mode" if settings.chat.slack.app_token else "HTTP"
    facts = {
        "database": make_url(settings.database).get_backend_name(),
        "Slack": slack_mode,
        "Teams": settings.chat.msteams.credential if settings.chat.msteams else None,
        "proxy for": " ".join(settings.network.proxies),
        "authorities": ", ".join(settings.network.authorities),
        "workspaces": len(workspaces),
        "rules": sum(len(each.rules) for each in workspaces),
        "runtimes": " ".join(runtime.kind for each in workspaces for runtime in each.runtimes.values()),
    }
    return "; ".join(f"{name}: {value or 'none'}" for name, value in facts.items())


def without_values(error: ConfigError) -> str:
    """Return only where the configuration is wrong, since the reasons may quote the file."""
    top_level_keys = "|".join(Settings.model_fields)
    places = []
    # Each line of the error starts with `FILE:LINE: `, and then the setting's path if it has one.
    for line, key in re.findall(rf"(?m)^.*?:(\d+): ({top_level_keys})?", str(error)):
        places.append(f"line {line} (under {key})" if key else f"line {line}")
    return ", ".join(places) or "it cannot be read"


class Anonymiser:
    """Makes the doctor's findings fit for a public bug report.

    It drops what other systems said. It replaces whatever the configuration holds, and whatever looks like a name, an
    id or an address. The same text always gets the same stand-in, such as `<person 1>`.
    """

    def __init__(self, settings: Settings) -> None:
        texts = (*_configured_texts(settings.document.data), settings.document.source)
        configured = {_KIND_PREFIX.sub("", text) for text in texts}
        patterns = _PATTERNS | {"name": _pattern_for_names(configured)}
        self._pattern = re.compile("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in patterns.items()))
        self._paths_with_spaces = _paths_with_spaces(settings, configured)
        self._stand_ins: dict[str, str] = {}
        self._counts = Counter[str]()

    def __call__(self, text: str) -> str:
        for number, path in enumerate(self._paths_with_spaces):
            text = text.replace(path, f"/spaced/{number}")  # which the pattern for paths then matches
        return self._pattern.sub(self._stand_in, Masks().text(without_quote(text)))

    def _stand_in(self, found: re.Match[str]) -> str:
        if found[0] not in self._stand_ins:
            kind = next(name for name, text in found.groupdict().items() if text is not None)
            self._counts[kind] += 1
            self._stand_ins[found[0]] = f"<{kind} {self._counts[kind]}>"
        return self._stand_ins[found[0]]


def _pattern_for_names(configured: set[str]) -> str:
    """Return a pattern that matches any of these texts as a whole word, in any case, and the longest first."""
    with_a_letter = (text for text in configured if re.search(r"[^\W\d]", text))
    names = [text for text in with_a_letter if len(text) > 1 and text not in _COMMON_VALUES]
    alternatives = "|".join(re.escape(name) for name in sorted(names, key=len, reverse=True))
    return rf"(?<![\w.-])(?i:{alternatives})(?![\w-])"


def _paths_with_spaces(settings: Settings, configured: set[str]) -> list[str]:
    """Return the configured paths that hold a space, longest first. No pattern could tell where such a path ends."""
    files = [make_url(settings.database).database, *settings.network.authorities.values()]
    if teams := settings.chat.msteams:
        files += [teams.certificate, teams.token_file]
    folder = Path(settings.document.source).parent
    paths = {str(file) for file in files if file} | {text for text in configured if re.search(r"[/\\]", text)}
    paths |= {f"{each}{os.sep}" for each in (folder, folder.absolute(), folder.resolve())}
    return sorted((path for path in paths if re.search(r"\s", path)), key=len, reverse=True)


def _configured_texts(value: Any, key: str = "") -> Iterator[str]:
    """Yield every text that the operator chose, in a part of the configuration that stands under `key`."""
    if isinstance(value, dict):
        if key in _NAMED_BY_THE_OPERATOR:
            yield from value.keys()
        for name, item in value.items():
            yield from _configured_texts(item, name)
    elif isinstance(value, list):
        for item in value:
            yield from _configured_texts(item, key)
    elif isinstance(value, str) and key not in _FIXED_CHOICES:
        yield value
