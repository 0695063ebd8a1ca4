"""`sayso init`, `sayso schema` and `sayso manifest`."""

import base64
import io
import json
import os
import re
import secrets
import zipfile
from argparse import Namespace
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import jinja2

from bot.config.reader import ConfigError, read_text
from bot.config.settings import DEFAULT_FILE, SECRETS_FILE, Settings, peek
from bot.domain.errors import BadRequest

_FILES = files("templates") / "setup"


def init(arguments: Namespace) -> None:
    config: Path = arguments.config or DEFAULT_FILE
    values = {"secret": "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode(), "config": arguments.config}
    for path, content, mode in (
        (config, _render("sayso.yml.j2"), 0o644),
        (config.with_name(SECRETS_FILE), _render("secrets.j2", **values), 0o600),
        (config.with_name("sayso.schema.json"), _schema(), 0o644),
    ):
        print(f"Wrote {path}" if _create(path, content.encode(), mode) else f"Kept  {path}, which was already there")
    if "SAYSO_CALLBACK_SECRET" not in read_text(config.with_name(SECRETS_FILE)):
        print(f"\nAdd these to {config.with_name(SECRETS_FILE)}:\n\n{_render('secrets.j2', **values)}", end="")
    print(_render("next_steps.j2", secrets=config.with_name(SECRETS_FILE), **values), end="")


def schema(arguments: Namespace) -> None:
    print(_schema(), end="")


def slack_manifest(arguments: Namespace) -> None:
    """Works before there are tokens, since they come from the app that this makes."""
    configured = None if peek(arguments.config, "chat", "slack", "app_token") else peek(arguments.config, "public_url")
    url = None if arguments.socket_mode else arguments.public_url or configured
    print(_render("slack.yml.j2", url=url and f"{_https(url)}/slack/events"), end="")


def msteams_manifest(arguments: Namespace) -> None:
    app_id = arguments.app_id or peek(arguments.config, "chat", "msteams", "app_id") or ""
    if not re.fullmatch(r"[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}", app_id):
        raise BadRequest("--app-id", "give the Azure Bot's app id, a GUID, here or as chat.msteams.app_id")
    url, now = _https(arguments.public_url or peek(arguments.config, "public_url") or ""), datetime.now(UTC)
    manifest = json.loads((_FILES / "msteams.json").read_text(encoding="utf-8"))
    manifest |= {"id": app_id, "validDomains": [urlsplit(url).hostname]}
    manifest["version"] = f"1.{now:%y%j}.{now.hour * 60 + now.minute}"  # Teams takes an update only if this has risen
    manifest["developer"] |= dict.fromkeys(("websiteUrl", "privacyUrl", "termsOfUseUrl"), url)
    manifest["bots"][0]["botId"] = app_id
    package = io.BytesIO()
    with zipfile.ZipFile(package, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("manifest.json", json.dumps(manifest, indent=2))
        for icon in manifest["icons"].values():
            archive.writestr(icon, (_FILES / icon).read_bytes())
    try:
        arguments.output.write_bytes(package.getvalue())
    except OSError as error:
        raise ConfigError(f"{arguments.output}: cannot be written: {error.strerror}") from None
    print(f"Wrote {arguments.output}. Upload it in the Teams admin center, under Manage apps.")
    print(f"The bot's messaging endpoint is {url}/msteams/messages.")


def _https(url: str) -> str:
    if not re.fullmatch(r"https://[\w.:/~%-]+", url):
        raise BadRequest("--public-url", "give the https:// address at which Sayso is reached, here or as public_url")
    return url.rstrip("/")


def _schema() -> str:
    return (
        json.dumps(
            {"$schema": "https://json-schema.org/draft/2020-12/schema", **Settings.model_json_schema()}, indent=2
        )
        + "\n"
    )


def _render(name: str, **values: Any) -> str:
    source = (_FILES / name).read_text(encoding="utf-8")
    return jinja2.Environment(trim_blocks=True, keep_trailing_newline=True).from_string(source).render(values)


def _create(path: Path, content: bytes, mode: int) -> bool:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.write(content)
    except OSError as error:
        if isinstance(error, FileExistsError) and os.path.lexists(path):
            return False
        raise ConfigError(f"{path}: cannot be written: {error.strerror}") from None
    return True
