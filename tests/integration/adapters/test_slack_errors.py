"""Each refusal that Slack documents has a kind, and the kind leads to the right thing."""

import re
from pathlib import Path

import pytest
import yaml

import adapters.slack
from adapters.slack.api import SlackApi
from bot.core.ports import Failure, GiveUp, MayHaveHappened
from bot.core.rates import Pace
from tests.integration.usecases.test_recheck import make_a_round
from tests.support.commands import run_sayso
from tests.support.stage import said

DOCUMENTED = yaml.safe_load(Path(__file__).with_name("slack_errors.yml").read_text())
# Slack says of the first two that part of the call may have succeeded, and does not rule that out for the others.
IN_DOUBT = {
    *("fatal_error", "internal_error", "service_unavailable", "update_failed", "unable_to_share_files"),
    *("duplicate_channel_not_found", "duplicate_message_not_found"),
}


def documented_for(method):
    return {*DOCUMENTED["common"].split(), *DOCUMENTED["methods"][method].split()}


async def errors_of_kind(stage, kind, method, errors):
    """Have the sandbox refuse a method with each error, and return those that are raised as this kind of failure."""
    found = set()
    for error in errors:
        url = stage.box.chat_settings()["slack"]["api_url"]
        api = SlackApi(stage.http, stage.slack.bot_token, url, Pace(stage.now, is_on=False), stage.now)
        stage.slack.fail(method, error=error)
        with pytest.raises(Failure) as raised:
            await api.call(method, channel="C0SAMPLE1")
        if isinstance(raised.value, kind):
            found.add(error)
    return found


async def retry_after(stage, *waits):
    await stage.quiet()
    for wait in waits:
        stage.pass_time(wait)
        await stage.quiet()


async def deliveries_in_doubt(stage):
    return await stage.rows("SELECT id FROM deliveries WHERE doubt_until IS NOT NULL")


def posts(stage):
    return [call for call in stage.slack.calls if call.method == "chat.postMessage"]


def test_every_method_that_sayso_calls_has_its_errors_listed():
    source = "".join(file.read_text() for file in Path(adapters.slack.__file__).parent.glob("*.py"))
    called = re.findall(r'(?:api\.call\(\s*"|api\.url\})([\w.]+)"', source)
    assert set(called) == set(DOCUMENTED["methods"])


@pytest.mark.parametrize("method", DOCUMENTED["methods"])
async def test_no_documented_error_is_left_in_doubt_for_want_of_a_kind(stage, method):
    errors = documented_for(method)
    in_doubt = await errors_of_kind(stage, MayHaveHappened, method, {*errors, "sample_unknown_error"})
    assert in_doubt == (errors & IN_DOUBT) | {"sample_unknown_error"}


@pytest.mark.parametrize(
    ("method", "about_its_subject"),
    [
        ("users.info", {"user_not_found", "user_not_visible"}),
        ("users.lookupByEmail", {"users_not_found"}),
        ("usergroups.users.list", {"no_such_subteam"}),
    ],
)
async def test_a_look_up_gives_up_only_on_an_error_about_the_person_or_group(stage, method, about_its_subject):
    errors = {*documented_for(method), "team_not_found", "restricted_action", "app_access_restricted"}
    assert await errors_of_kind(stage, GiveUp, method, errors) == about_its_subject


async def test_refused_metadata_brings_the_minimal_card_which_has_none(sayso):
    sayso.slack.fail("chat.postMessage", times=None, where="event_payload", error="metadata_too_large")
    approval = await sayso.ask()
    await sayso.quiet()
    (card,) = sayso.cards_now(approval, "slack")
    assert "metadata" not in card.body
    assert [call.error for call in posts(sayso)] == ["metadata_too_large", None]
    assert not await deliveries_in_doubt(sayso)
    await sayso.decide(sayso.mlro, card)
    await sayso.all_say([card], "Approved by")


async def test_at_the_message_limit_slack_is_left_alone_for_a_minute_and_each_card_is_then_posted_once(sayso):
    sayso.slack.fail("chat.postMessage", error="message_limit_exceeded")
    first = await sayso.ask()
    await sayso.quiet()
    second = await sayso.ask()
    await retry_after(sayso, "5s", "5s")
    assert len(posts(sayso)) == 1
    for approval in (first, second):
        waiting = [row["error"] for row in await sayso.deliveries(approval) if row["state"] == "waiting"]
        assert waiting == ["message_limit_exceeded"]
    assert not await deliveries_in_doubt(sayso)

    await retry_after(sayso, "1m", "2m")
    assert [len(sayso.cards_now(approval, "slack")) for approval in (first, second)] == [1, 1]


async def test_at_the_message_limit_a_dm_soon_goes_to_teams(sayso):
    sayso.slack.fail("chat.postMessage", times=None, error="message_limit_exceeded")
    approval = await sayso.ask(assign_to=f"user:{sayso.mlro.email}")
    await retry_after(sayso, "2s", "3s", "5s", "10s")
    assert [card.chat for card in sayso.cards_now(approval)] == [sayso.msteams]


async def test_the_message_limit_on_posts_does_not_hold_up_an_ending(sayso):
    ending = await sayso.ask()
    card = await sayso.card(ending)
    limit = sayso.slack.fail("chat.postMessage", times=None, error="message_limit_exceeded")
    await sayso.ask()
    await sayso.quiet()
    await sayso.act(ending, "reject")
    await sayso.quiet()
    assert (limit.hits, "Rejected" in card.text) == (1, True)


@pytest.mark.parametrize(
    ("method", "to"), [("chat.postMessage", "role:mlro"), ("users.lookupByEmail", "user:mlro@example.com")]
)
async def test_a_card_that_the_enterprise_refuses_is_listed_and_kept_until_that_is_mended(stage, method, to):
    roles = {"mlro": {"members": [stage.mlro.email], "channels": [f"slack:{stage.channels['slack']}"]}}
    await stage.start(chat={"slack": stage.box.chat_settings()["slack"]}, roles=roles, teams={})
    refusal = stage.slack.fail(method, times=None, error="enterprise_is_restricted")
    approval = await stage.ask(assign_to=to)
    await stage.quiet()
    (card,) = await stage.deliveries(approval, "card")
    assert (card["state"], card["error"].partition(",")[0]) == ("waiting", "enterprise_is_restricted")
    assert "enterprise_is_restricted" in (await run_sayso("deliveries", "list", "--config", stage.config))[1]
    assert not await deliveries_in_doubt(stage)

    refusal.clear()
    await retry_after(stage, "40s", "2m")
    assert [row["state"] for row in await stage.deliveries(approval, "card") if row["id"] == card["id"]] == ["done"]
    where = stage.mlro if to.startswith("user:") else stage.channels["slack"]
    assert len(stage.cards_now(approval, "slack", where)) == 1


async def test_a_click_that_the_enterprise_will_not_identify_is_could_not_check(sayso):
    card = await sayso.card(await sayso.ask())
    await retry_after(sayso, "61s")  # until the reviewer's account is no longer cached
    sayso.slack.fail("users.info", times=None, error="enterprise_is_restricted")
    assert "could not check who you are" in said(await sayso.slack.click(sayso.mlro, card, "Approve"))


@pytest.mark.parametrize(
    ("method", "error", "is_org_wide", "votes_left"),
    [
        ("usergroups.users.list", "enterprise_is_restricted", False, 1),
        ("usergroups.users.list", "plan_upgrade_required", False, 1),
        ("usergroups.users.list", "team_not_found", True, 1),
        ("usergroups.users.list", "no_such_subteam", False, 0),
        ("usergroups.users.list", "no_such_subteam", True, 0),
    ],
)
async def test_a_vote_is_void_only_if_slack_says_that_its_group_is_gone(stage, method, error, is_org_wide, votes_left):
    if is_org_wide:
        stage.slack.organisation, stage.slack.sibling_team_ids = "E0SAMPLE1", ["T0SAMPLE1"]
    approval = await one_vote_of_two_through_a_group(stage)
    refusal = stage.slack.fail(method, times=None, error=error)
    await two_rounds_later(stage)
    assert refusal.hits
    assert len((await stage.get(approval))["votes"]) == votes_left


async def test_an_organisation_that_lists_no_workspace_voids_no_vote(stage):
    stage.slack.organisation = "E0SAMPLE1"
    approval = await one_vote_of_two_through_a_group(stage)
    stage.slack.has_workspaces = False
    await two_rounds_later(stage)
    assert len((await stage.get(approval))["votes"]) == 1


async def test_a_group_is_not_taken_for_gone_while_the_other_workspaces_cannot_be_listed(stage):
    stage.slack.organisation, stage.slack.token_team_id = "E0SAMPLE1", "T0SAMPLE1"
    approval = await one_vote_of_two_through_a_group(stage)
    refusal = stage.slack.fail("auth.teams.list", times=None, error="enterprise_is_restricted")
    await two_rounds_later(stage)
    assert refusal.hits
    assert len((await stage.get(approval))["votes"]) == 1


async def test_a_workspace_that_turns_us_away_does_not_hide_anothers_group(stage):
    stage.slack.organisation, stage.slack.sibling_team_ids = "E0SAMPLE1", ["T0SAMPLE1"]
    refusal = stage.slack.fail("usergroups.users.list", times=None, where="T0SAMPLE1", error="plan_upgrade_required")
    await one_vote_of_two_through_a_group(stage)
    assert refusal.hits


async def one_vote_of_two_through_a_group(stage):
    group = stage.slack.add_group([stage.lead, stage.member])
    await stage.start(roles={"mlro": {"members": [f"slack-group:{group}"]}}, rules=[{"quorum": 2}])
    approval = await stage.ask(timeout="7d")
    await stage.quiet()
    (card,) = stage.cards_now(approval, where=stage.lead)
    await stage.decide(stage.lead, card)
    await stage.quiet()
    assert len((await stage.get(approval))["votes"]) == 1
    return approval


async def two_rounds_later(stage):
    stage.pass_time("25h")  # longer than anything that Slack said is cached
    for _ in range(2):
        stage.pass_time("61s")
        await make_a_round(stage)


@pytest.mark.parametrize(
    ("method", "error", "advice"),
    [
        ("users.lookupByEmail", "enterprise_is_restricted", "install the app in a workspace"),
        ("chat.postEphemeral", "message_limit_exceeded", "limit on messages"),
        ("blocks.validate", "ratelimited", "try again"),
    ],
)
async def test_the_doctor_names_the_cause_and_blames_neither_a_person_nor_sayso(stage, method, error, advice):
    stage.configure()
    stage.slack.fail(method, times=None, error=error)
    code, out = await stage.doctor("--validate-cards")
    assert (code, error in out, advice in out) == (1, True, True), out
    assert ("no active account" in out, "a fault in Sayso" in out) == (False, False)
