"""`sayso doctor`."""

import re

import pytest

from bot.cli.bug_report import Anonymiser
from bot.config.loading import load
from tests.support.commands import run_sayso
from tests.support.oncall import CalendarServer, PagerDutyServer
from tests.support.stage import eventually, free_port


async def test_doctor_passes_a_sound_installation_and_sends_a_test_card(stage):
    await stage.start(socket_mode=True)
    extras = ("--send-test", "Lead@example.com", "--validate-cards")
    code, out, _ = await run_sayso("doctor", "--config", stage.config, *extras)
    assert (code, "FAIL" in out, out.count("ok    Slack's verdict")) == (0, False, 8), out
    assert "ok    mlro@example.com: in slack and msteams" in out
    (card,) = stage.slack.messages + stage.msteams.messages
    assert "nothing was decided" in (await stage.slack.click(stage.lead, card, "Approve")).private


async def test_doctor_says_what_an_app_from_the_first_manifest_lacks(stage):
    stage.slack.scopes.remove("metadata.message:read")
    stage.configure()
    code, out, _ = await run_sayso("doctor", "--config", stage.config)
    assert (code, "add the scope metadata.message:read, the event message_metadata_posted" in out) == (0, True), out


async def test_doctor_prints_a_fix_beside_each_failure(stage):
    closed = [f"{name}:{chat.add_channel('closed', bot_is_member=False)}" for name, chat in stage.chats.items()]
    chat = stage.box.chat_settings()
    chat["slack"]["app_token"] = "wrong"
    async with PagerDutyServer() as pagerduty:
        stage.configure(
            chat=chat,
            roles={
                "mlro": {
                    "members": ["ghost@example.com", "slack-group:SNONE"],
                    "channels": [*closed, "slack:CNONE", f"msteams:{stage.msteams.team_id}"],
                }
            },
            oncall={"sre": {"pagerduty": pagerduty.settings | {"token": "wrong"}}},
            runtimes={"agents": {"kind": "runagents", "url": pagerduty.url, "api_key": "sample"}},
        )
        code, out, _ = await run_sayso("doctor", "--config", stage.config)
    stage.slack.refused.clear()
    failed = re.findall(r"^FAIL  (.+?): .*\n +fix: \w", out, re.MULTILINE)
    assert (code, out.count("FAIL")) == (1, len(failed))
    assert set(failed) == {
        *("Slack Socket Mode", "slack:CNONE", "slack-group:SNONE", *closed),
        *("oncall:sre", "ghost@example.com", "runtime agents"),
    }

    stage.configure(database="sqlite:///no/such/folder/sayso.db")
    assert (await run_sayso("doctor", "--config", stage.config))[1].startswith("FAIL  database")


async def test_serve_and_the_doctor_say_which_file_was_read_and_warn_of_what_cannot_work(stage, tmp_path):
    async with CalendarServer() as calendar:
        people = (
            "ORGANIZER:mailto:admin@example.com",
            "ATTENDEE:mailto:admin@example.com",
            "ATTENDEE:lead@example.com",
        )
        calendar.publish(["UID:1", "DTSTART:20200101T000000Z", "DTEND:21000101T000000Z", *people])
        settings = {"rules": [{}, {"quorum": 2}], "oncall": {"sre": {"ical": f"{calendar.url}/secret-path.ics"}}}
        with (tmp_path / "log").open("w") as log:
            await stage.spawn(stderr=log, **settings)
        code, out, _ = await run_sayso("doctor", "--config", stage.config)
    logged = (tmp_path / "log").read_text()
    assert (f"configuration read from {stage.config}" in logged, "never reached" in logged) == (True, True)
    assert (code, "never reached" in out, "admin@example.com organises a shift" in out) == (0, True, True), out


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda stage, chat: chat["slack"].update(bot_token=stage.slack.app_token), "app-level token (xapp-)"),
        (lambda stage, chat: chat["slack"].update(app_token=stage.slack.bot_token), "give app_token an app-level"),
        (lambda stage, chat: rotate(stage, chat), "rotating token (xoxe.)"),
        (lambda stage, _: setattr(stage.slack.socket_mode, "is_on", False), "Socket Mode is not turned on"),
        (lambda stage, _: setattr(stage.slack.socket_mode, "greets", False), "no hello came"),
        (lambda stage, _: stage.slack.scopes.remove("users:read.email"), "missing users:read.email"),
        (lambda stage, _: stage.slack.fail("users.lookupByEmail", None, error="invalid_auth"), "looking people up"),
        (lambda stage, _: setattr(stage.msteams.identity, "has_service_principal", False), "AADSTS7000229: The client"),
        (lambda stage, _: stage.msteams.fail("roster", None, error="BotDisabledByAdmin"), "BotDisabledByAdmin"),
        (lambda stage, _: stage.msteams.fail("keys", None, html=True), "Something went wrong"),
        (lambda stage, _: broken(stage), "please report"),
    ],
)
async def test_the_doctor_names_the_one_cause_and_none_of_its_effects(stage, spoil, words):
    chat = stage.box.chat_settings(socket_mode=True)
    spoil(stage, chat)
    stage.configure(chat=chat)
    code, out = await stage.doctor()
    stage.slack.refused.clear()
    assert (code, out.count("FAIL"), words in out) == (1, 1, True), out


def rotate(stage, chat):
    chat["slack"]["bot_token"] = stage.slack.bot_token = "xoxe.xoxb-1-sample"


def broken(stage):
    stage.slack.users[stage.lead.slack_id].slack_id = 5  # an answer in a shape that Slack does not document


async def test_the_doctor_follows_public_url_back_to_sayso(stage):
    stage.port = free_port()
    stage.configure(public_url=(url := f"http://127.0.0.1:{stage.port}"))
    code, out = await stage.doctor()
    assert (code, len(re.findall("warn  .* way in: cannot connect", out)), "All is well" in out) == (0, 2, False), out
    await stage.start(public_url=url)
    out = (await stage.doctor())[1]
    assert (len(re.findall("ok    .* way in", out)), "All is well" in out) == (2, True), out


async def test_the_report_has_versions_and_findings_and_nothing_that_is_ours(stage):
    closed = stage.slack.add_channel("closed", bot_is_member=False)
    await stage.start()
    stage.msteams.identity.has_service_principal = False
    approval = await stage.ask(assign_to="ghost.person@example.com")
    stage.runtime.fail("callback", None, status=422, error="Customer Sample Ghost is locked")
    await stage.act(approval, "reject")
    await eventually(lambda: stage.rows("SELECT 1 FROM deliveries WHERE error LIKE 'HTTP 422%'"))
    stage.configure(
        public_url=f"http://localhost:{free_port()}/samplecorp",
        people={"lead@example.com": {"name": "Sample Lead", "aliases": ["lead-on-github"]}},
        roles={"mergers": {"members": ["ghost@example.com"], "channels": [f"slack:{closed}"]}},
        oncall={"nightwatch": {"ical": f"http://127.0.0.1:{free_port()}/private-4f9a27.ics"}},
        rules=[{"name": "Project Samplefalcon", "match": {"key": "samplecorp-ci"}}, {}, {"quorum": 1}],
        runtimes={"samplecorp": {"kind": "triggo", "url": f"http://127.0.0.1:{free_port()}", "api_key": "trg_sample"}},
    )
    code, out = await stage.doctor("--report")
    assert (code, bool(re.match(r"Sayso \d.*Python 3.*\naiohttp \d", out))) == (1, True), out
    assert all(words in out for words in ("not_in_channel", "AADSTS7000229", "stuck deliveries", "never reached")), out
    ours = (
        "example.com",
        "ghost",
        "Ghost",
        "samplecorp",
        "Samplefalcon",
        "nightwatch",
        "127.0.0.1",
        "localhost",
        "4f9a27",
    )
    ours += (closed, str(stage.config.parent), stage.msteams.identity.app_id, stage.slack.bot_token, approval["id"])
    assert [each for each in ours if each in out] == [], out

    stage.configure(admins=["Sample Person"])
    line = stage.config.read_text().splitlines().index("- Sample Person") + 1
    code, out = await stage.doctor("--report")
    assert (code, f"line {line} (under admins)" in out, "Sample" in out) == (1, True, False), out


async def test_the_report_replaces_the_whole_of_a_path_with_spaces_and_of_an_address_with_an_apostrophe(
    stage, tmp_path
):
    folder = tmp_path / "Sample Person" / "Drive - Sample Bank"
    folder.mkdir(parents=True)
    (folder / ".env").write_text('SSL_CERT_FILE="Sample Bank CA.pem"\n')
    stage.config = folder / "sayso.yml"
    stage.configure(database="sqlite:///Sample Data/Sample Bank.db")
    settings = load(stage.config)
    shown = Anonymiser(settings)
    paths = (settings.database, folder / "Sample Bank CA.pem", folder / "other.pem")
    assert [shown(f"{each} cannot be used") for each in (*paths, "sam.o'sample@example.com")] == [
        f"<{each}> cannot be used" for each in ("url 1", "path 1", "path 2", "person 1")
    ]
