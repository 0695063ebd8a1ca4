"""`sayso manifest`."""

import io
import json
import re
import zipfile
from argparse import Namespace
from datetime import UTC, datetime
from urllib.parse import urlsplit

from bot.cli.setup import FILES, render
from bot.config.loading import peek
from bot.config.reader import ConfigError
from bot.domain.common.errors import BadRequest


def slack(arguments: Namespace) -> None:
    """Works before there are tokens, since they come from the app that this makes."""
    configured = None if peek(arguments.config, "chat", "slack", "app_token") else peek(arguments.config, "public_url")
    url = None if arguments.socket_mode else arguments.public_url or configured
    print(render("slack.yml.j2", url=url and f"{_https(url)}/slack/events", org_wide=arguments.org_wide), end="")


def msteams(arguments: Namespace) -> None:
    app_id = arguments.app_id or peek(arguments.config, "chat", "msteams", "app_id") or ""
    if not re.fullmatch(r"[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}", app_id):
        raise BadRequest("--app-id", "give the Azure Bot's app id, a GUID, here or as chat.msteams.app_id")
    url, now = _https(arguments.public_url or peek(arguments.config, "public_url") or ""), datetime.now(UTC)
    manifest = json.loads((FILES / "msteams.json").read_text(encoding="utf-8"))
    manifest |= {"id": app_id, "validDomains": [urlsplit(url).hostname]}
    manifest["version"] = f"1.{now:%y%j}.{now.hour * 60 + now.minute}"  # Teams takes an update only if this has risen
    manifest["developer"] |= dict.fromkeys(("websiteUrl", "privacyUrl", "termsOfUseUrl"), url)
    manifest["bots"][0]["botId"] = app_id
    package = io.BytesIO()
    with zipfile.ZipFile(package, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("manifest.json", json.dumps(manifest, indent=2))
        for icon in manifest["icons"].values():
            archive.writestr(icon, (FILES / icon).read_bytes())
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
