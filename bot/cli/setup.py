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
    values = {"secret": "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode(), "config": arguments.config}
    for path, content, mode in (
        (config, render("sayso.yml.j2"), 0o644),
        (config.with_name(SECRETS_FILE), render("secrets.j2", **values), 0o600),
        (config.with_name("sayso.schema.json"), _schema(), 0o644),
    ):
        print(f"Wrote {path}" if _create(path, content.encode(), mode) else f"Kept  {path}, which was already there")
    if "SAYSO_CALLBACK_SECRET" not in read_text(config.with_name(SECRETS_FILE)):
        print(f"\nAdd these to {config.with_name(SECRETS_FILE)}:\n\n{render('secrets.j2', **values)}", end="")
    print(render("next_steps.j2", secrets=config.with_name(SECRETS_FILE), **values), end="")


def schema(arguments: Namespace) -> None:
    print(_schema(), end="")


def _schema() -> str:
    return (
        json.dumps(
            {"$schema": "https://json-schema.org/draft/2020-12/schema", **Settings.model_json_schema()}, indent=2
        )
        + "\n"
    )


def render(name: str, **values: Any) -> str:
    source = (FILES / name).read_text(encoding="utf-8")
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
