import codecs
from pathlib import Path

import pytest
import yaml

from bot.config.reader import ConfigError
from bot.config.settings import load
from sandbox import Sandbox

ENVIRON = {"SLACK_BOT_TOKEN": "xoxb-sample"}
GOOD = """\
chat:
  slack:
    bot_token: ${SLACK_BOT_TOKEN}
    signing_secret: 012345e7
admins: [Admin@Example.com]
roles:
  mlro:
    members: [zoë@example.com]
    channels: ["slack:C012AB3CD"]
"""


def read(tmp_path, content):
    (tmp_path / "sayso.yml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load(tmp_path / "sayso.yml", ENVIRON)


@pytest.mark.parametrize(
    "saved",
    [
        GOOD,
        codecs.BOM_UTF8 + GOOD.encode(),
        GOOD.replace("\n", "\r\n").encode("utf-16"),
        GOOD.encode("utf-16-be"),
        GOOD.replace("\n", " \t\n").replace("[Admin@Example.com]", '" ADMIN@example.com "') + "teams:\n",
        GOOD.replace("ë", "e\u0308").replace(" ", "\xa0"),
    ],
    ids=["plain", "BOM", "UTF-16 and CRLF", "UTF-16 with no BOM", "stray spaces", "pasted from a page"],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, saved):
    settings = read(tmp_path, saved)
    assert (settings.chat.slack.bot_token, settings.chat.slack.signing_secret) == ("xoxb-sample", "012345e7")
    assert (settings.admins, settings.roles["mlro"].members) == (("admin@example.com",), ("zoë@example.com",))
    assert settings.database == f"sqlite:///{tmp_path / 'sayso.db'}"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GOOD + "admnis: []", ":10: admnis: unknown key. Did you mean admins?"),
        (GOOD + "admins: []", ":10: admins: this key is also on line 5"),
        (GOOD + "teams:\n\tpayments: {}", ":11: a tab indents this line"),
        (GOOD + "teams: [", ":10: this is not YAML"),
        (GOOD.encode("cp1252"), ":8: this is not UTF-8"),
        (
            GOOD.replace("_TOKEN}", "_TOKN}"),
            ":3: chat.slack.bot_token: the environment variable SLACK_BOT_TOKN is not set. "
            "Did you mean SLACK_BOT_TOKEN?",
        ),
        (GOOD.replace("signing_secret: 012345e7", ""), ":2: chat.slack: add signing_secret"),
        (GOOD.replace("slack:C012AB3CD", "#general"), ":9: roles.mlro.channels[0]: write a channel's id"),
        (
            GOOD.replace("slack:C012AB3CD", "msteams:19:a@thread.tacv2"),
            ":9: roles.mlro.channels[0]: msteams:19:a@thread.tacv2 needs chat.msteams",
        ),
        (GOOD.replace("zoë@example.com", "zoe"), ":8: roles.mlro.members[0]: 'zoe' is not an e-mail"),
        (GOOD + "database: mysql://host/db", ":10: database: write sqlite:///FILE"),
        (GOOD + "callbacks: {allow: [https://a.example.com/]}", ":10: callbacks.secret: this is required"),
        (GOOD + "callbacks: {secret: whsec_YQ==}", ":10: callbacks.secret[0]: must be whsec_ and at least 24"),
        (GOOD + "people: {a@example.com: {slack: U1}, b@example.com: {slack: U1}}", "U1 is given to two people"),
        (
            GOOD + "rules:\n- assign_to: role:mrlo",
            ":11: rules[0].assign_to: role:mrlo is not a configured role. Did you mean role:mlro?",
        ),
        (
            GOOD + "rules:\n- escalate: [{after: 1h, to: 'oncall:sre'}]",
            ":11: rules[0].escalate[0].to: oncall:sre is not",
        ),
        (
            GOOD + "rules:\n- {assign_to: 'role:mlro', quorum: 3}",
            ":11: rules[0].quorum: 3 must approve, but only 2 could",
        ),
        (GOOD + "rules:\n- when: payload.amount >", ":11: rules[0].when: this is not an expression"),
        (GOOD + "rules:\n- when: paylod.amount > 1", "there is no variable paylod. Did you mean payload?"),
        (GOOD + "rules:\n- {one_click: yes, note: {min_length: 5}}", ":11: rules[0].one_click: skips the form"),
        (GOOD + "oncall:\n  sre: {fallback: 'role:mlro'}", ":11: oncall.sre: give exactly one of"),
        (
            GOOD + "workspaces:\n  other: {rules: [{assign_to: 'role:mlro'}]}",
            ":11: workspaces.other.rules[0].assign_to: role:mlro is not",
        ),
        (GOOD + "rules:\n- when:\n  one_click: true", ":11: rules[0].when: this is empty"),
        ("", ": chat: set up slack, msteams or both"),
        ("- a list", ": must be an object"),
    ],
)
def test_a_wrong_file_is_refused_with_its_line_key_and_reason(tmp_path, content, message):
    with pytest.raises(ConfigError) as refusal:
        read(tmp_path, content)
    assert str(refusal.value).startswith(str(tmp_path / "sayso.yml"))
    assert message in str(refusal.value)
    assert "xoxb-sample" not in str(refusal.value)


def test_with_no_file_two_slack_variables_are_enough(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load(None, ENVIRON | {"SLACK_APP_TOKEN": "xapp-sample"}).chat.slack.app_token == "xapp-sample"
    with pytest.raises(ConfigError, match="SLACK_APP_TOKEN"):
        load(None, ENVIRON)


def test_the_manifest_asks_for_the_scopes_that_the_tests_run_with():
    manifest = yaml.safe_load((Path(__file__).parents[3] / "manifest.yml").read_text())
    assert set(manifest["oauth_config"]["scopes"]["bot"]) == Sandbox().slack.scopes
