"""Commands, Home, typed messages and links. Slack's side is judged by a real Bolt app."""

import json

import pytest
from aiohttp.test_utils import TestServer
from slack_bolt.adapter.socket_mode.async_handler import AsyncSocketModeHandler
from slack_bolt.async_app import AsyncApp
from slack_sdk.web.async_client import AsyncWebClient

from tests.integration.sandbox.test_msteams import TEXT, activity
from tests.integration.sandbox.test_slack import ACTIONS, BUTTON, FORM, section

ROWS = [ACTIONS, {"type": "actions", "elements": [BUTTON | {"value": "8"}]}]


@pytest.fixture(params=["http", "socket"])
async def bolt(request, box):
    client = AsyncWebClient(box.slack.bot_token, base_url=box.chat_settings()["slack"]["api_url"])
    bolt = AsyncApp(client=client, signing_secret=box.slack.signing_secret)
    if request.param == "http":
        async with TestServer(bolt.web_app()) as server:
            box.connect(str(server.make_url("")))
            yield bolt
    else:
        handler = AsyncSocketModeHandler(bolt, box.slack.app_token)
        await handler.connect_async()
        await box.until(lambda: box.slack.sockets)
        yield bolt
        await handler.close_async()


async def test_a_command_is_answered_privately_or_with_a_modal(box, bolt, ada):
    @bolt.command("/approvals")
    async def command(ack, body, client):
        await ack(
            **{"text": {"text": "Hi"}, "list": {"blocks": ROWS}, "bad": {"blocks": ROWS * 26}}.get(body["text"], {})
        )
        if body["text"] == "form":
            await client.views_open(trigger_id=body["trigger_id"], view=FORM)

    @bolt.action("go")
    async def go(ack, body, action, respond):
        await ack()
        await respond(f"{action['value']} {body['container']['is_ephemeral']} {'message' in body}")

    assert (await box.slack.command(ada, "text")).private == "Hi"
    listed = (await box.slack.command(ada, "list", box.slack.add_channel("sample"))).message
    await box.slack.click(ada, listed, "Go", nth=1)
    assert (listed.text, box.slack.messages, box.slack.refused) == ("8 True False", [], [])
    assert (await box.slack.command(ada, "form")).dialog.title == "Sample"
    assert (await box.slack.command(ada, "bad")).message is None
    assert "invalid_blocks" in box.slack.refused[0].detail


async def test_home_is_published_and_clicked(box, bolt, ada):
    seen = []

    @bolt.event("app_home_opened")
    async def opened(event, client):
        await client.views_publish(user_id=event["user"], view={"type": "home", "blocks": ROWS})

    @bolt.action("go")
    async def go(ack, body, client):
        seen.append(body)
        await ack()
        await client.views_open(trigger_id=body["trigger_id"], view=FORM)

    @bolt.view("")
    async def submitted(ack, view, client):
        note = view["state"]["values"]["note"]["text"]["value"]
        await client.views_publish(user_id=ada.slack_id, view={"type": "home", "blocks": [section(note)]})
        await ack()

    assert await box.slack.open_home(ada) == 200
    home = await box.until(lambda: box.slack.homes.get(ada))
    dialog = (await box.slack.click(ada, home, "Go")).dialog
    assert seen[0]["view"]["type"] == "home"
    assert not seen[0].keys() & {"channel", "message", "response_url"}
    await box.slack.submit(dialog, values={"note": "FormText"})
    assert (home.text, len(home.history)) == ("FormText", 2)


async def test_blocks_validate_needs_no_token(box, http):
    async def validate(**args):
        form = {key: json.dumps(value) for key, value in args.items()}
        return await (await http.post(box.url + "/slack/api/blocks.validate", data=form)).json()

    for args in ({"blocks": ROWS}, {"message": {"blocks": ROWS}}, {"view": FORM}):
        assert await validate(**args) == {"ok": True}
    answer = await validate(blocks=[section("")])
    assert (answer["error"], answer["errors"][0]["pointer"]) == ("invalid_blocks", "/0/text/text")
    assert (await validate(view={"type": "home", "blocks": ROWS * 51}))["error"] == "invalid_view"
    assert (await validate())["error"] == "invalid_arguments"


async def test_a_mention_in_teams_is_answered_in_its_thread(box, app, teams, ada):
    assert await box.msteams.say(ada, "help", box.msteams.team_id) == 200
    said = app.requests[0][2]
    assert said["text"] == said["entities"][0]["text"] + " help"
    link = {"type": "Action.OpenUrl", "title": "Open", "url": "https://example.com"}
    await teams("POST", f"/{said['conversation']['id']}/activities/{said['id']}", activity(actions=[link]))
    (answer,) = box.msteams.messages
    await box.msteams.click(ada, answer, "Open")
    assert (answer.thread, len(app.requests)) == (said["id"], 1)


async def test_forget(box, slack, teams, ada):
    await slack("chat.postMessage", channel=ada.slack_id, blocks=ROWS)
    await box.slack.click(ada, box.slack.messages[0], "Go")
    await teams("POST", f"/{box.msteams.team_id}/activities", TEXT)
    box.forget()
    assert not any(
        [box.slack.calls, box.slack.clicks, box.slack.waiting, box.slack.messages_in(ada), box.msteams.by_id]
    )
