"""`sayso init` and `sayso schema`."""

import base64
import json
import os
import secrets
from argparse import Namespace
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from bot.config.loading import SECRETS_FILE, default_file
from bot.config.reader import ConfigError, read_text
from bot.config.settings import Settings

FILES = files("templates") / "setup"


def init(arguments: Namespace) -> None:
    config: Path = arguments.config or default_file()
    secrets_file = config.with_name(SECRETS_FILE)
    values = {"secret": "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode(), "config": arguments.config}
    secrets_text = render("secrets.j2", **values)
    for path, content, mode in (
        (config, render("sayso.yml.j2"), 0o644),
        (secrets_file, secrets_text, 0o600),
        (config.with_name("sayso.schema.json"), _schema(), 0o644),
    ):
        if _create(path, content.encode(), mode):
            print(f"Wrote {path}")
        else:
            print(f"Kept  {path}, which was already there")
    if "SAYSO_CALLBACK_SECRET" not in read_text(secrets_file):
        print(f"\nAdd these to {secrets_file}:\n\n{secrets_text}", end="")
    print(render("next_steps.j2", secrets=secrets_file, **values), end="")


def schema(arguments: Namespace) -> None:
    print(_schema(), end="")


def _schema() -> str:
    document = {"$schema": "https://json-schema.org/draft/2020-12/schema", **Settings.model_json_schema()}
    return json.dumps(document, indent=2) + "\n"


def render(name: str, **values: Any) -> str:
    """Render a template of templates/setup/."""
    source = (FILES / name).read_text(encoding="utf-8")
    return jinja2.Environment(trim_blocks=True, keep_trailing_newline=True).from_string(source).render(values)


def _create(path: Path, content: bytes, mode: int) -> bool:
    """Write a new file. False if the path is already taken, in which case nothing is changed."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.write(content)
    except OSError as error:
        # `mkdir` raises FileExistsError too, where a file stands in the place of a folder.
        if isinstance(error, FileExistsError) and os.path.lexists(path):
            return False
        raise ConfigError(f"{path}: cannot be written: {error.strerror}") from None
    return True
