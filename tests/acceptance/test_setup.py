"""The first ten minutes."""

import io
import json
import os
import re
import stat
import struct
import zipfile
from pathlib import Path

import jsonschema
import pytest
import yaml

from bot.config.loading import load
from bot.config.settings import Settings
from tests.conftest import missing
from tests.support.commands import run_sayso

ROOT = Path(__file__).parents[2]
APP_ID = "00000000-0000-0000-0000-000000000001"


async def test_init_writes_a_start_that_works_once_it_has_tokens_and_never_overwrites(tmp_path):
    code, out, _ = await run_sayso("init", cwd=tmp_path)
    config, secrets = tmp_path / "sayso.yml", tmp_path / ".env"
    assert (code, "sayso doctor" in out, "whsec_" in out + config.read_text()) == (0, True, False)
    assert stat.S_IMODE(secrets.stat().st_mode) == 0o600
    code, _, error = await run_sayso("doctor", cwd=tmp_path)
    assert (code, "sayso.yml:9: chat.slack.bot_token: the environment variable SLACK_BOT_TOKEN" in error) == (1, True)
    assert (await run_sayso("manifest", "slack", cwd=tmp_path))[1] == (ROOT / "manifest.yml").read_text()

    filled = secrets.read_text().replace("TOKEN=", "TOKEN=sample")
    secrets.write_text(filled, encoding="utf-16")
    config.write_text(re.sub(r"^# ( *- |  +\w|roles|rules)", r"\1", config.read_text(), flags=re.MULTILINE))
    before = config.read_bytes(), secrets.read_bytes()
    assert (await run_sayso("init", cwd=tmp_path))[1].count("Kept") == 3

    assert (config.read_bytes(), secrets.read_bytes()) == before
    settings = load(config, {"SLACK_APP_TOKEN": "from the environment"})
    assert (settings.chat.slack.bot_token, settings.chat.slack.app_token) == ("sample", "from the environment")
    assert settings.rules[0].assign_to == ("role:finance",)
    schema = json.loads((tmp_path / "sayso.schema.json").read_text())
    jsonschema.validate(yaml.safe_load(config.read_text()), schema)
    with pytest.raises(jsonschema.ValidationError, match="admnis"):
        jsonschema.validate({"admnis": []}, schema)


@pytest.fixture(scope="module")
def validator():
    """Made once, because checking the schema itself takes far longer than checking a configuration."""
    schema = Settings.model_json_schema()
    validator_class = jsonschema.validators.validator_for(schema)
    validator_class.check_schema(schema)
    return validator_class(schema)


@pytest.mark.parametrize("page", ["configuration", "rules", "slack", "msteams", "operations"])
def test_the_manuals_yaml_loads_and_fits_the_schema(page, tmp_path, validator):
    pages = {name: (ROOT / "docs" / f"{name}.md").read_text() for name in ("configuration", page)}
    base, *_ = blocks = [
        block for text in pages.values() for block in re.findall(r"```yaml\n(.*?)```", text, re.DOTALL)
    ]
    environ = dict.fromkeys(re.findall(r"\$\{(\w+)\}", "".join(blocks)), "https://sample.example.com/")
    environ["SAYSO_CALLBACK_SECRET"] = "whsec_" + "A" * 32
    for block in blocks:
        first, this = yaml.load(base, yaml.BaseLoader), yaml.load(block, yaml.BaseLoader)
        (tmp_path / "sayso.yml").write_text(yaml.dump(first | this | {"chat": first["chat"] | this.get("chat", {})}))
        assert load(tmp_path / "sayso.yml", environ).chat.slack
        validator.validate(yaml.safe_load(block))


async def test_the_slack_manifest_for_http_names_the_url_everywhere(tmp_path):
    (tmp_path / "sayso.yml").write_text(
        "public_url: https://sayso.example.com/\nchat: {slack: {bot_token: '${UNSET}'}}"
    )
    manifest = yaml.safe_load((await run_sayso("manifest", "slack", cwd=tmp_path))[1])
    settings = manifest["settings"]
    urls = [settings[part]["request_url"] for part in ("interactivity", "event_subscriptions")]
    assert {*urls, manifest["features"]["slash_commands"][0]["url"]} == {"https://sayso.example.com/slack/events"}
    assert (settings["socket_mode_enabled"], settings["org_deploy_enabled"]) == (False, False)
    assert "org_deploy_enabled: true" in (await run_sayso("manifest", "slack", "--org-wide", cwd=tmp_path))[1]


async def test_the_teams_package_is_valid_against_microsofts_schema(tmp_path):
    assert "--app-id" in (await run_sayso("manifest", "msteams", cwd=tmp_path))[2]
    await run_sayso(
        "manifest", "msteams", "--app-id", APP_ID, "--public-url", "https://sayso.example.com", cwd=tmp_path
    )
    package = zipfile.ZipFile(io.BytesIO((tmp_path / "sayso-msteams.zip").read_bytes()))
    manifest = json.loads(package.read("manifest.json"))
    sizes = {name: struct.unpack(">II", package.read(file)[16:24]) for name, file in manifest["icons"].items()}
    assert sizes == {"color": (192, 192), "outline": (32, 32)}
    assert (manifest["bots"][0]["botId"], manifest["supportsChannelFeatures"]) == (APP_ID, "tier1")
    permissions = manifest["authorization"]["permissions"]["resourceSpecific"]
    assert permissions == [{"name": "ChannelMember.Read.Group", "type": "Application"}]
    assert manifest["webApplicationInfo"]["id"] == APP_ID
    assert manifest["webApplicationInfo"]["resource"]  # Teams requires one, though the schema does not
    schema = os.environ.get("SAYSO_MSTEAMS_SCHEMA") or missing("set SAYSO_MSTEAMS_SCHEMA, as .ci/run does")
    jsonschema.Draft4Validator(json.loads(Path(schema).read_bytes())).validate(manifest)
