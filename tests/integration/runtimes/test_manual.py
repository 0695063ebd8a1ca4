import base64
import json
import re
from pathlib import Path

import pytest
import yaml

from adapters.runtimes.kinds import connect
from bot.config.loading import load
from bot.config.reader import ConfigError
from bot.schemas.requests import Ask
from tests.integration.runtimes.rig import VENDORS

MANUAL = (Path(__file__).parents[3] / "docs" / "runtimes.md").read_text(encoding="utf-8")
SECRET = "whsec_" + base64.b64encode(b"a sample secret of enough length").decode()
AROUND = {
    "chat": {"slack": {"bot_token": "xoxb-sample", "signing_secret": "sample"}},
    "admins": ["admin@example.com"],
    "roles": {"finance": {"members": ["lead@example.com"]}},
    "teams": {"payments": {"members": ["member@example.com"]}},
}


def loaded(folder, text):
    (folder / "sayso.yml").write_text(yaml.safe_dump(AROUND) + text, encoding="utf-8")
    return load(folder / "sayso.yml", dict.fromkeys(re.findall(r"\$\{(\w+)\}", text), SECRET))


def examples(language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)


def test_every_example_loads_and_every_kind_has_one(tmp_path):
    kinds = {runtime.kind for text in examples("yaml") for runtime in loaded(tmp_path, text).runtimes.values()}
    assert kinds == set(VENDORS)


def test_the_n8n_example_understands_its_sample_body(tmp_path):
    settings = loaded(tmp_path, next(text for text in examples("yaml") if "resume:" in text))
    (body,) = examples("json")
    runtime = connect(None, settings.runtimes["n8n"], settings.callbacks.allow, None)
    gate = runtime.receive(body.encode(), {"authorization": f"Bearer {SECRET}"})
    assert Ask.model_validate(gate.request).payload == json.loads(body)["order"]
    assert gate.address == {"url": json.loads(body)["resumeUrl"]}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("kind: trigo", "Did you mean triggo?"),
        ("kind: airflow, url: 'https://airflow.example.com', username: sayso", "give username and password"),
        ("kind: webhook, webhook_secret: s", "or set verify to hmac or token"),
        ("kind: webhook, webhook_secret: s, resume: {url: body.u, url_if_not_approved: body.u}", "same as `url`"),
        ("kind: webhook, webhook_secret: s, verify: hmac", "name the header"),
        ("kind: webhook, webhook_secret: s, verify: token, map: {titel: body.t}", "Did you mean title?"),
        ("kind: webhook, webhook_secret: s, verify: token, map: {title: bdy.t}", "no variable bdy"),
        ("kind: webhook, webhook_secret: s, verify: token, assign_to: 'role:nobody'", "not a configured role"),
    ],
)
def test_a_mistake_in_the_settings_is_explained(tmp_path, settings, words):
    with pytest.raises(ConfigError, match=rf"runtimes\.sample.*{re.escape(words)}"):
        loaded(tmp_path, f"runtimes: {{sample: {{{settings}}}}}")
