"""Requests that claim to come from Slack or Teams."""

import json
import time
from urllib.parse import urlencode

import jwt
import pytest

from bot.config.reader import ConfigError


async def test_slack_requests_need_a_fresh_signature(sayso):
    body = json.dumps({"type": "url_verification", "challenge": "sample"}).encode()
    good = sayso.slack.sign(body) | {"Content-Type": "application/json"}
    assert "sample" in (await sayso.call("POST", "/slack/events", data=body, headers=good)).text
    for headers in (
        {},
        sayso.slack.sign(body + b" "),
        sayso.slack.sign(body, at=time.time() - 400),
        good | {"X-Slack-Request-Timestamp": "soon"},
        good | {"X-Slack-Signature": "v0=é"},
    ):
        assert (await sayso.call("POST", "/slack/events", data=body, headers=headers)).problem == (401, "UNAUTHORIZED")


async def test_signed_nonsense_from_slack_is_no_server_error(sayso):
    unknown = {"type": "block_actions", "user": {"id": "U1"}, "actions": [{"type": "button", "action_id": "other"}]}
    for body, status in (
        (b"payload=%7B", 400),
        (b"payload=5", 400),
        (urlencode({"payload": json.dumps(unknown)}).encode(), 200),
    ):
        assert (await sayso.call("POST", "/slack/events", data=body, headers=sayso.slack.sign(body))).status == status


async def test_slack_oauth_variables_do_not_switch_bolt_to_oauth(stage, monkeypatch, tmp_path):
    for name, value in {"SLACK_CLIENT_ID": "1.2", "SLACK_CLIENT_SECRET": "sample", "HOME": str(tmp_path)}.items():
        monkeypatch.setenv(name, value)
    await stage.start()
    assert (await stage.decide(stage.mlro, await stage.card(await stage.ask()))).closed


async def test_teams_requests_need_microsofts_token_for_this_bot_and_tenant(sayso):
    teams = sayso.msteams
    activity = teams.activity(sayso.mlro, sayso.mlro)
    claims = jwt.decode(teams.token(), options={"verify_signature": False})
    header = jwt.get_unverified_header(teams.token())
    assert (await teams.deliver(activity))[0] == 200
    for token in (
        "",
        "nonsense",
        teams.token()[:-8] + "A" * 8,
        teams.token(aud="another-bot"),
        teams.token(iss="https://sts.example.com/"),
        teams.token(exp=int(time.time()) - 400),
        teams.token(exp=None),
        teams.token(serviceurl=None),
        teams.token(serviceurl="https://elsewhere.example.com/"),
        jwt.encode(claims, None, "none", {"kid": header["kid"]}),
        jwt.encode(claims, "k" * 32, "HS256", {"kid": header["kid"]}),
    ):
        assert (await teams.deliver(activity, token))[0] == 401, token
    for change, status in (
        ({"serviceUrl": None}, 401),
        ({"channelId": "emulator"}, 401),
        ({"channelData": {"tenant": {"id": teams.other_tenant_id}}}, 403),
        ({"channelData": {}}, 400),
        ({"from": 5}, 400),
        ({"type": "somethingNew"}, 200),
        ({"type": "invoke", "name": "task/submit", "value": {"data": {"button": "approve", "form": 5}}}, 200),
        ({"type": "invoke", "name": "task/fetch", "value": {"data": {"button": "approve", "uid": "\0"}}}, 200),
    ):
        assert (await teams.deliver(activity | change))[0] == status, change


async def test_teams_keys_rotate_and_survive_a_failed_fetch(sayso):
    teams = sayso.msteams
    activity = teams.activity(sayso.mlro, sayso.mlro)
    assert (await teams.deliver(activity))[0] == 200
    teams.rotate_key()
    assert (await teams.deliver(activity))[0] == 200

    teams.fail("keys", times=None, html=True)
    for number in range(20):
        forged = jwt.encode({}, "k" * 32, "HS256", {"kid": f"unknown{number}"})
        assert (await teams.deliver(activity, forged))[0] == 401
    assert sum(call.method == "keys" for call in teams.calls) <= 6
    assert (await teams.deliver(activity))[0] == 200


async def test_our_teams_token_never_goes_to_a_host_that_an_activity_names(sayso):
    teams, elsewhere = sayso.msteams, sayso.msteams.service_url.replace("127.0.0.1", "localhost") + "elsewhere/"
    activity = teams.activity(sayso.mlro, sayso.mlro, serviceUrl=elsewhere)
    assert (await teams.deliver(activity, teams.token(serviceurl=elsewhere)))[0] == 200
    assert (await sayso.card(await sayso.ask(), "msteams")).buttons


async def test_a_revoked_teams_token_is_renewed(sayso):
    await sayso.card(await sayso.ask(), "msteams")
    sayso.msteams.revoke_tokens()
    approval = await sayso.ask()
    await sayso.quiet()
    assert [row["failures"] for row in await sayso.deliveries(approval)] == [0, 0]


@pytest.mark.parametrize("key", ["slack.bot_token", "slack.app_token", "msteams.app_secret"])
async def test_a_refused_credential_stops_the_start(stage, key):
    platform, name = key.split(".")
    chat = stage.box.chat_settings()
    chat[platform][name] = "wrong"
    with pytest.raises(ConfigError, match=rf"sayso.yml:\d+: chat.{key}: cannot sign in to {platform} with this"):
        await stage.start(chat=chat)
    stage.chats[platform].refused.clear()


async def test_an_outage_at_the_start_does_not_stop_it(stage):
    stage.slack.fail("auth.test", html=True)
    stage.msteams.fail("token", html=True)
    stage.msteams.fail("openid", html=True)
    await stage.start()
    for platform in stage.chats:
        assert (await stage.decide(stage.mlro, await stage.card(await stage.ask(), platform))).closed
