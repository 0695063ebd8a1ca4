"""Where the gate's calls run: in words for a reviewer, and as an id that keeps a grant to that one server."""

import os
import re
import socket
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from sayso_client._tool_servers import origin_of, server_id

# Variables that differ from one start to the next, and do not say what a server acts on.
_PASSING_VARIABLE = re.compile(
    r"_|SHLVL|(OLD)?PWD|COLUMNS|LINES|WINDOWID|INVOCATION_ID|JOURNAL_STREAM|TRACEPARENT|SECURITYSESSIONID"
    r"|(SAYSO|SSH|TERM|ITERM|TMUX|XDG_SESSION|DBUS|XPC|VSCODE|CLAUDE_CODE|CURSOR|CODEX)(_.*)?|.*_PID"
)
_OPTION = re.compile(r"-[a-zA-Z]|--[a-z][a-z-]{0,40}")
_SECRET_OPTION = re.compile(r"-[pk]|-[^=]*(key|token|secret|pass|pw|auth|credential)[^=]*", re.IGNORECASE)
_PLAIN_URL = re.compile(r"[a-z][a-z0-9+]*://([^/?#]*@)?[\w.-]+(:\d+)?([/?][^@]*)?")
_SERVER_PACKAGE = re.compile(r"(?=.*(mcp|server))@?[a-z]+([./_-][a-z]+)+([@:=]=?(latest|[\d.]+))?")
_LONGEST_COMMAND = 300  # characters, as shown


class Location(NamedTuple):
    words: str  # such as "at https://mcp.example.com"
    id: str  # the same whenever this user of this machine starts the gate before the same server


def of_url(url: str, headers: Mapping[str, str], api_key: str) -> Location:
    """Locate an HTTP server. Its headers count, since one may choose the account or the tenant."""
    words = f"at {origin_of(url)}, called from {socket.gethostname()}"
    return Location(words, _id(api_key, url, sorted(headers.items())))


def of_command(command: Sequence[str], api_key: str) -> Location:
    """Locate a server that the gate starts. Its folder and environment count, since they may say what it acts on."""
    folder = None
    with suppress(OSError):  # it has been deleted
        folder = str(Path.cwd())
    environment = sorted(item for item in os.environ.items() if not _PASSING_VARIABLE.fullmatch(item[0]))
    words = f"on {socket.gethostname()}, started as: {_shown_command(command)}"
    return Location(words, _id(api_key, list(command), folder, environment))


def _id(api_key: str, *facts: object) -> str:
    """Return a digest of the facts and the machine."""
    return server_id(api_key, socket.gethostname(), os.getuid(), *facts)


def _shown_command(command: Sequence[str]) -> str:
    """Return the command with `…` for each word that could be a secret."""
    shown = [Path(command[0]).name]
    for previous, word in pairwise(command):
        name, equals, value = word.partition("=")
        if not _OPTION.fullmatch(name):
            shown.append(_shown_value(word, previous))
        elif equals:
            shown.append(f"{name}={_shown_value(value, name)}")
        else:
            shown.append(word)
    text = " ".join(shown)
    if len(text) > _LONGEST_COMMAND:
        return f"{text[: _LONGEST_COMMAND // 2]}…{text[-_LONGEST_COMMAND // 2 :]}"
    return text


def _shown_value(word: str, option: str) -> str:
    """Return a path that exists, the name of a server's package, or a URL's origin. Return `…` for anything else."""
    if _SECRET_OPTION.fullmatch(option) or not word.isprintable():
        return "…"
    if _PLAIN_URL.fullmatch(word):
        return origin_of(word)
    if _SERVER_PACKAGE.fullmatch(word) or os.path.exists(word):  # noqa: PTH110 (Path's raises for a long word)
        return word
    return "…"
