import asyncio

import aiohttp
import pytest
from slack_sdk.signature import SignatureVerifier
from slack_sdk.web.async_client import AsyncWebClient


def plain(text):
    return {"type": "plain_text", "text": text}


def section(text):
    return {"type": "section", "text": {"type": "mrkdwn", "text": text}}


def modal(*blocks, **extra):
    return {"type": "modal", "title": plain("Sample"), "blocks": list(blocks), **extra}


BUTTON = {"type": "button", "text": plain("Go"), "action_id": "go", "value": "7"}
ACTIONS = {"type": "actions", "elements": [BUTTON]}
RUNS = [{"type": "text", "text": "*a* "}, {"type": "text", "text": "<!here>", "style": {"bold": True}}]
RICH = {"type": "rich_text", "elements": [{"type": "rich_text_quote", "elements": RUNS}]}
NOTE = {
    "type": "input",
    "block_id": "note",
    "label": plain("Note"),
    "element": {"type": "plain_text_input", "action_id": "text", "multiline": True},
}
OPTIONS = [{"text": plain("Once"), "value": "1"}, {"text": plain("Twice"), "value": "2"}]
RADIO = NOTE | {
    "block_id": "often",
    "element": {"type": "radio_buttons", "action_id": "n", "options": OPTIONS},
}
FORM = modal(NOTE, RADIO, ACTIONS, submit=plain("Send"))


@pytest.fixture
async def card(box, slack):
    await slack("chat.postMessage", channel=box.slack.add_channel("sample"), blocks=[RICH, ACTIONS])
    return box.slack.messages[0]


@pytest.fixture
async def dialog(box, app, slack, ada, card):
    async def open_form(payload):
        await slack("views.open", trigger_id=payload["trigger_id"], view=FORM)

    app.answer = open_form
    return (await box.slack.click(ada, card, "Go")).dialog


async def test_the_official_client_can_post_reply_and_update(box, ada):
    client = AsyncWebClient(box.slack.bot_token, base_url=box.chat_settings()["slack"]["api_url"])
    user = (await client.users_lookupByEmail(email="ADA@example.com"))["user"]["id"]
    posted = await client.chat_postMessage(channel=user, text="one")
    await client.chat_postMessage(channel=posted["channel"], thread_ts=posted["ts"], text="reply")
    blocks = [section(f"*By* <@{user}> &lt;3 <!date^0^{{time}}|noon>"), RICH, ACTIONS]
    await client.chat_update(channel=posted["channel"], ts=posted["ts"], text="unseen", blocks=blocks)
    first, reply = box.slack.messages_in(ada)
    assert first.text == "By @Ada Example <3 noon\n*a* <!here>"
    assert (first.buttons, len(first.history), reply.thread) == (["Go"], 2, first.id)


@pytest.mark.parametrize(
    ("blocks", "error"),
    [
        ([], "no_text"),
        ([{"type": "carousel"}], "invalid_blocks"),
        ([{"type": "divider"}] * 51, "invalid_blocks"),
        ([{"type": "divider", "block_id": "same"}] * 2, "invalid_blocks"),
        ([{"type": "section"}], "invalid_blocks"),
        ([section("")], "invalid_blocks"),
        ([section("x" * 3001)], "invalid_blocks"),
        ([{"type": "header", "text": plain("x") | {"verbatim": True}}], "invalid_blocks"),
        ([ACTIONS | {"elements": []}], "invalid_blocks"),
        ([ACTIONS | {"elements": [BUTTON, BUTTON]}], "invalid_blocks"),
        ([ACTIONS | {"elements": [BUTTON | {"disabled": True}]}], "invalid_blocks"),
        ([section("é" * 2900)] * 4, "msg_blocks_too_long"),
    ],
)
async def test_bad_messages_are_refused(box, slack, ada, blocks, error):
    assert (await slack("chat.postMessage", channel=ada.slack_id, blocks=blocks))["error"] == error
    assert [call.error for call in box.slack.refused] == [error]
    assert box.slack.messages == []


async def test_methods_tokens_and_scopes_are_checked(box, slack, ada):
    box.slack.scopes.remove("users:read.email")
    await slack("chat.shout")
    await slack("auth.test", token="xoxb-wrong")
    await slack("apps.connections.open")
    await slack("users.lookupByEmail", email=ada.email)
    assert "email" not in (await slack("users.info", user=ada.slack_id))["user"]["profile"]
    errors = ["unknown_method", "invalid_auth", "not_allowed_token_type", "missing_scope"]
    assert [call.error for call in box.slack.refused] == errors


async def test_updates_have_limits_of_their_own(box, slack, card):
    target = {"channel": card.conversation, "ts": card.id}
    assert (await slack("chat.update", **target, text="x" * 4001))["error"] == "msg_too_long"
    assert (await slack("chat.update", **target, blocks=[ACTIONS]))["error"] == "block_mismatch"
    box.slack.delete(card)
    assert (await slack("chat.update", **target, text="x"))["error"] == "message_not_found"
    assert len(box.slack.refused) == 2


@pytest.mark.parametrize("kind", ["outsider", "deactivated"])
async def test_look_up_by_email_skips(box, slack, kind):
    person = box.add_person("bo@example.com", "Bo Example", kind=kind)
    assert (await slack("users.lookupByEmail", email=person.email))["error"] == "users_not_found"
    user = (await slack("users.info", user=person.slack_id))["user"]
    assert (user["team_id"] != box.slack.team_id, user["deleted"]) == (
        kind == "outsider",
        kind == "deactivated",
    )


async def test_a_click_is_signed_and_its_trigger_works_once(box, app, slack, dialog):
    headers, body, payload = app.requests[0]
    assert SignatureVerifier(box.slack.signing_secret).is_valid_request(body, dict(headers))
    assert payload["actions"][0]["value"] == "7"
    assert (dialog.title, dialog.buttons, dialog.options) == ("Sample", ["Go", "Send"], ["Once", "Twice"])
    assert dialog.text == "Sample\nNote\nNote\nOnce\nTwice"
    again = await slack("views.open", trigger_id=payload["trigger_id"], view=FORM)
    assert again["error"] == "exchanged_trigger_id"


async def test_an_unused_trigger_expires(box, app, slack, ada, card):
    assert (await box.slack.click(ada, card, "Go")).dialog is None
    trigger = app.requests[0][2]["trigger_id"]
    assert (await slack("views.open", trigger_id=trigger, view=FORM))["error"] == "expired_trigger_id"
    assert (await slack("views.open", trigger_id=trigger, view=modal(NOTE)))["error"] == "invalid_arguments"


async def test_a_submission_carries_values_and_obeys_the_answer(box, app, dialog):
    app.answer = lambda _: asyncio.sleep(0, {"response_action": "errors", "errors": {"note": "Say more"}})
    reaction = await box.slack.submit(dialog, note="ok", choices=["Twice"])
    values = app.requests[-1][2]["view"]["state"]["values"]
    assert (values["note"]["text"]["value"], values["often"]["n"]["selected_option"]) == ("ok", OPTIONS[1])
    assert (reaction.errors, reaction.closed) == (["Say more"], False)
    app.answer = lambda _: asyncio.sleep(0, {"response_action": "errors", "errors": {"nowhere": "?"}})
    await box.slack.submit(dialog)
    assert [call.method for call in box.slack.refused] == ["view_submission"]
    app.answer = None
    assert (await box.slack.submit(dialog)).closed


async def test_a_button_in_a_view_waits_for_the_update(box, app, slack, dialog):
    pressing = asyncio.create_task(box.slack.press(dialog, "Go"))
    app.answer = None
    update = {"view_id": dialog.id, "hash": dialog.revision, "view": modal(section("Page two"))}
    await slack("views.update", **update)
    assert "Page two" in (await pressing).dialog.text
    assert (await slack("views.update", **update))["error"] == "hash_conflict"


async def test_response_url_overwrites_the_card_unless_told_not_to(box, app, http, ada, card):
    async def whisper(payload):
        await http.post(payload["response_url"], json={"text": "Only you", "replace_original": False})

    app.answer = whisper
    assert (await box.slack.click(ada, card, "Go")).private == "Only you"
    assert card.buttons == ["Go"]
    url = app.requests[0][2]["response_url"]
    assert [(await http.post(url, json={"text": "Gone"})).status for _ in range(5)] == [200] * 4 + [404]
    assert card.text == "Gone"


async def test_socket_mode(box, slack, http, ada, card):
    url = (await slack("apps.connections.open", token=box.slack.app_token))["url"]
    async with http.ws_connect(url) as socket:
        assert (await socket.receive_json())["type"] == "hello"
        clicking = asyncio.create_task(box.slack.click(ada, card, "Go"))
        envelope = await socket.receive_json()
        await socket.send_json({"envelope_id": envelope["envelope_id"]})
        await slack("views.open", trigger_id=envelope["payload"]["trigger_id"], view=FORM)
        reaction = await clicking
        assert (reaction.status, reaction.dialog.title) == (200, "Sample")
        await box.slack.refresh_sockets()
        assert ((await socket.receive_json())["type"], box.slack.sockets) == ("disconnect", 0)
    with pytest.raises(aiohttp.WSServerHandshakeError):
        await http.ws_connect(url)


@pytest.mark.parametrize("box", [{"rate_limits": True}], indirect=True)
async def test_posts_are_limited_for_each_channel(box, slack):
    busy, quiet = box.slack.add_channel("busy"), box.slack.add_channel("quiet")
    answers = [await slack("chat.postMessage", channel=where, text="x") for where in [busy] * 4 + [quiet]]
    assert [answer.get("error") for answer in answers] == [None, None, None, "ratelimited", None]
    assert box.slack.refused == []
