"""No refusal is silent, whether theirs or ours."""

import logging
import time

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from bot.config.reader import ConfigError
from tests.support.stage import eventually, said


async def metric(stage, name):
    lines = (await stage.call("GET", "/metrics")).text.splitlines()
    return sum(float(line.split()[-1]) for line in lines if line.startswith(name))


async def test_refused_blocks_are_logged_with_slacks_pointer_and_counted(sayso, caplog):
    fault = sayso.slack.fail("chat.postMessage", error="invalid_blocks")
    fault.refusal.detail = "must be less than 3001 characters [json-pointer:/blocks/2/text]"
    await sayso.card(await sayso.ask())
    assert (
        "invalid_blocks, saying: [ERROR] must be less than 3001 characters [json-pointer:/blocks/2/text]" in caplog.text
    )
    assert await metric(sayso, 'sayso_refused_messages_total{platform="slack"}') == 1


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ('{"detail": [{"msg": "Field required", "input": {"payload": "unsaid"}}]}', "HTTP 422, saying: Field required"),
        ("<style>p {}</style><h1>Blocked &amp; logged</h1><p>{query}", "HTTP 422, saying: Blocked & logged t=[masked]"),
        ('{"errors": {"amount": ["must be positive"]}, "data": {"title": "unsaid"}}', "amount must be positive"),
        ('{"fault": {"faultstring": "Invalid ApiKey"}, "errorMessages": ["No"]}', "Invalid ApiKey: No"),
        ("[ERROR] Cannot POST {path}", "[ERROR] Cannot POST /resume/[masked]"),
        ("Bad\x1b[0m\nsignature {signature}", "signature [masked]"),
    ],
)
async def test_a_receivers_words_are_kept_without_secrets_or_the_payload(stage, caplog, body, words):
    async def refuse(request):
        text = body.replace("{query}", request.query_string).replace(
            "{signature}", request.headers["webhook-signature"]
        )
        return web.Response(status=422, text=text.replace("{path}", request.path))

    async with RawTestServer(refuse, host="127.0.0.1") as receiver:
        url = f"http://127.0.0.1:{receiver.port}/"
        await stage.start(callbacks={"secret": stage.runtime.secret, "allow": url})
        await stage.act(approval := await stage.ask(callback_url=f"{url}resume/unsaid_Z5jd?t=unsaid-token"), "approve")

        async def error():
            return (await stage.deliveries(approval, "callback"))[0]["error"]

        kept = await eventually(error)
    assert (words in kept, words in caplog.text, "unsaid" in kept + caplog.text) == (True, True, False)


async def test_what_we_refuse_is_logged_with_its_reason(sayso, caplog):
    slack, teams, activity = sayso.slack, sayso.msteams, sayso.msteams.activity(sayso.lead, sayso.lead)
    for headers in (slack.sign(b"other"), slack.sign(b"{}", time.time() - 900), {}):
        await sayso.call("POST", "/slack/events", data=b"{}", headers=headers)
    await teams.deliver(activity, teams.token(aud="another-bot"))
    await teams.deliver(activity | {"channelData": {"tenant": {"id": teams.other_tenant_id}}})
    await sayso.call("POST", "/api/messages", activity)
    await sayso.call("GET", "", key="sayso_unsaid")
    await sayso.try_ask(assign_to="unsaid")
    reasons = ("signing_secret", "by this machine's clock", "signature is missing", "chat.msteams.app_id")
    reasons += (teams.other_tenant_id, "POST /api/messages with 404", "Send a valid key", "`assign_to[0]` is wrong")
    assert ([each for each in reasons if each not in caplog.text], "unsaid" in caplog.text) == ([], False)


async def test_a_flood_of_refusals_gets_a_few_lines_and_hides_no_other_kind(sayso, caplog):
    for number in range(40):
        await sayso.call("POST", "/slack/events", data=b"{}")
        await sayso.call("POST", f"/webhooks/sample-{number}", {})
        await sayso.call("POST", f"/sample-{number}", {})
    await sayso.msteams.deliver(sayso.msteams.activity(sayso.lead, sayso.lead), "")
    assert sum(record.levelno == logging.WARNING and "refused" in record.message for record in caplog.records) == 16
    assert await metric(sayso, "sayso_refused_requests_total") == 121


async def test_a_403_on_a_member_look_up_is_could_not_check(sayso, caplog):
    card = await sayso.card(await sayso.ask(), "msteams")
    fault = sayso.msteams.fail("member", None, error="BotNotInConversationRoster")
    assert "could not check who you are" in said(await sayso.msteams.click(sayso.mlro, card, "Approve"))
    assert "HTTP 403 BotNotInConversationRoster" in caplog.text
    fault.clear()
    assert (await sayso.decide(sayso.mlro, card)).closed


async def test_the_start_names_an_app_token_in_the_wrong_place_and_microsofts_own_refusal(stage):
    chat = stage.box.chat_settings()
    with pytest.raises(ConfigError, match=r"chat.slack.bot_token: .*app-level token"):
        await stage.start(chat=chat | {"slack": chat["slack"] | {"bot_token": stage.slack.app_token}})
    stage.msteams.identity.has_service_principal = False
    await stage.stop()
    with pytest.raises(ConfigError, match=r"AADSTS7000229: .* missing service principal.*az ad sp create"):
        await stage.start()


async def test_socket_mode_that_is_switched_off_is_logged_and_connects_once_it_is_on(stage, caplog):
    stage.slack.socket_mode.is_on = False
    stage.slack.bot_token = "xoxe.xoxb-1-sample"
    await stage.start(socket_mode=True)
    assert ("Socket Mode is not turned on" in caplog.text, "rotating token" in caplog.text) == (True, True)
    assert (await stage.call("GET", "/readyz")).json["socket_mode"] == "down"
    stage.slack.socket_mode.is_on = True
    await stage.until(lambda: stage.slack.sockets)
