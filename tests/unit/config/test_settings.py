import codecs
from pathlib import Path

import pytest
import yaml
from sqlalchemy import make_url

from bot.config.loading import load
from bot.config.reader import ConfigError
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
        *(
            (GOOD.replace("012345e7", written), ":4: chat.slack.signing_secret: this looks like a variable")
            for written in (
                "$SLACK_SIGNING_SECRET",
                "${NAME:-x}",
                "${env:NAME}",
                "$(cat secret)",
                "$slack_signing_secret",
                "<%= ENV['X'] %>",
                '"{{ name }}"',
                '"%NAME%"',
            )
        ),
        (GOOD + "database: postgresql://sayso:$PGPASSWORD@db/sayso", ":10: database: this looks like a variable"),
        (GOOD.replace("012345e7", "!env NAME"), ":4: chat.slack.signing_secret: the tag !env means nothing"),
        *(
            (GOOD.replace(' ["slack:C012AB3CD"]', written), "# starts a comment")
            for written in (" #deploys", "\n      - #deploys", "\n      #deploys", " [#deploys]")
        ),
        (GOOD.replace("slack:C012AB3CD", "C0REVIEW"), "lacks its platform; write slack:C0REVIEW"),
        (GOOD + "rules:\n- when: ! payload.dry_run", "write `not`"),
        (GOOD + "teams:\n  ops:\n    leads: #lead@example.com", "any member would decide"),
        (GOOD + "rules:\n- match: {action: []}", ":11: rules[0].match.action: this is empty"),
        (
            GOOD + "rules:\n- assign_to: user:sam",
            ":11: rules[0].assign_to: 'sam' is not an e-mail address, nor an alias",
        ),
        (GOOD + "people: {a@example.com: {aliases: Sam}, b@example.com: {aliases: sam}}", "sam is given to two people"),
        (
            GOOD + "people: {a@example.com: {aliases: b@example.com}, b@example.com: {}}",
            "b@example.com is given to two",
        ),
        (GOOD + "people: {a@example.com: {}, A@example.com: {}}", "this is a@example.com again"),
        (GOOD + "people: {a@example.com: {slack: '@sam'}}", "write a member id"),
        (
            GOOD
            + "people: {admin@example.com: {aliases: zoë@example.com}}\nrules: [{assign_to: 'role:mlro', quorum: 2}]",
            "2 must approve, but only 1 could",
        ),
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


def test_what_only_looks_like_a_mistake_still_loads(tmp_path):
    rules = "rules:\n- when: \"'$HOME' in payload.command or '${a.b}' in title\"\n"
    text = GOOD.replace("012345e7", "pa$$w0rd-$QW9") + "teams:\n  ops:\n    channels: #none yet\n" + rules
    assert read(tmp_path, text).chat.slack.signing_secret == "pa$$w0rd-$QW9"


def test_either_spelling_of_the_file_is_read_and_no_near_one_is_passed_over(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    environ = ENVIRON | {"SLACK_APP_TOKEN": "xapp-sample"}
    Path("sayso.yml.txt").write_text(GOOD)
    with pytest.raises(ConfigError, match="rename it"):
        load(None, environ)
    Path("sayso.yaml").write_text(GOOD)
    assert (load(None, environ).document.source, load(None, environ).admins) == ("sayso.yaml", ("admin@example.com",))
    Path("sayso.yml").write_text(GOOD)
    with pytest.raises(ConfigError, match=r"both sayso\.yml and sayso\.yaml"):
        load(None, environ)


@pytest.mark.parametrize(
    ("rules", "warning"),
    [
        ("[{name: all}, {match: {action: pay}}]", "rules[1]: this rule is never reached, as all matches"),
        ("[{match: {action: 'db.*'}}, {match: {action: db.drop}, when: payload.x}]", "rules[1]: this rule is never"),
        (
            "[{timeout: 1h, escalate: {after: 2h, to: 'role:mlro'}}]",
            "escalate[0].after: this is not before the timeout",
        ),
        ("[{timeout: 1h, remind_every: 1h}]", "nobody is reminded"),
        ("[{match: {action: 'a, b'}}]", "is one glob"),
        ("[{match: {requester: 'role:mlro'}}]", "is a group"),
        ("[{when: \"'payload.x > 1'\"}]", "reads nothing"),
        (
            "[{match: {action: db.drop}}, {match: {action: 'db.*'}, when: payload.x}, {match: {action: 'db.?'}}, {}]",
            None,
        ),
    ],
)
def test_a_rule_that_cannot_do_what_it_seems_to_is_warned_of(tmp_path, rules, warning):
    warnings = read(tmp_path, f"{GOOD}rules: {rules}").all_warnings()
    assert [":10: " in each and warning in each for each in warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("postgresql://me:a/b@one:6432,two/sayso?sslmode=require", {"host": "one,two", "port": "6432,5432"}),
        ("postgres://[::1]:5433,two:5434/sayso", {"host": "::1,two", "port": "5433,5434"}),
        ("postgresql://me:a,b@one/sayso", {"host": "one", "password": "a,b"}),
    ],
)
def test_a_database_may_have_several_servers_as_libpq_writes_them(tmp_path, written, expected):
    url = make_url(read(tmp_path, f"{GOOD}database: '{written}'").database)
    _, settings = url.get_dialect()().create_connect_args(url)
    assert {name: settings[name] for name in expected} == expected
    assert settings["dbname"] == "sayso"
