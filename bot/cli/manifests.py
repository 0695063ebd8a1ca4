"""`sayso manifest`."""

import io
import json
import re
import zipfile
from argparse import Namespace
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlsplit

from bot.cli.setup import FILES, render
from bot.config.loading import peek
from bot.config.reader import ConfigError
from bot.domain.common.errors import BadRequest

_GUID = re.compile(r"[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}")


def slack(arguments: Namespace) -> None:
    """Print the Slack app's manifest. The configuration need not be complete, since its tokens come from that app."""
    configured_url = None
    if not peek(arguments.config, "chat", "slack", "app_token"):  # an app token means Socket Mode
        configured_url = peek(arguments.config, "public_url")
    url = arguments.public_url or configured_url
    events_url = None
    if url and not arguments.socket_mode:
        events_url = f"{_parse_public_url(url)}/slack/events"
    print(render("slack.yml.j2", url=events_url, org_wide=arguments.org_wide), end="")


def msteams(arguments: Namespace) -> None:
    """Write the Teams app's package."""
    app_id = arguments.app_id or peek(arguments.config, "chat", "msteams", "app_id") or ""
    if not _GUID.fullmatch(app_id):
        raise BadRequest("--app-id", "give the Azure Bot's app id, a GUID, here or as chat.msteams.app_id")
    url = _parse_public_url(arguments.public_url or peek(arguments.config, "public_url") or "")
    package = _zip_with_icons(_msteams_manifest(app_id, url))
    try:
        arguments.output.write_bytes(package)
    except OSError as error:
        raise ConfigError(f"{arguments.output}: cannot be written: {error.strerror}") from None
    print(f"Wrote {arguments.output}. Upload it in the Teams admin center, under Manage apps.")
    print(f"The bot's messaging endpoint is {url}/msteams/messages.")


def _msteams_manifest(app_id: str, url: str) -> dict[str, Any]:
    now = datetime.now(UTC)
    manifest: dict[str, Any] = json.loads((FILES / "msteams.json").read_text(encoding="utf-8"))
    manifest |= {"id": app_id, "validDomains": [urlsplit(url).hostname]}
    manifest["version"] = f"1.{now:%y%j}.{now.hour * 60 + now.minute}"  # Teams takes an update only if this has risen
    manifest["developer"] |= dict.fromkeys(("websiteUrl", "privacyUrl", "termsOfUseUrl"), url)
    manifest["bots"][0]["botId"] = app_id
    # Teams grants the manifest's permission to this app registration. It requires a `resource`, and does not use it.
    manifest["webApplicationInfo"] = {"id": app_id, "resource": f"api://botid-{app_id}"}
    return manifest


def _zip_with_icons(manifest: dict[str, Any]) -> bytes:
    package = io.BytesIO()
    with zipfile.ZipFile(package, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("manifest.json", json.dumps(manifest, indent=2))
        for icon in manifest["icons"].values():
            archive.writestr(icon, (FILES / icon).read_bytes())
    return package.getvalue()


def _parse_public_url(url: str) -> str:
    if not re.fullmatch(r"https://[\w.:/~%-]+", url):
        raise BadRequest("--public-url", "give the https:// address at which Sayso is reached, here or as public_url")
    return url.rstrip("/")
