import asyncio
from urllib.parse import quote

import jwt
import pytest

TEXT = {"type": "message", "text": "Hello"}
NOTE = {"type": "Input.Text", "id": "note", "isMultiline": True}
OPEN = {"type": "Action.Submit", "title": "Go", "data": {"msteams": {"type": "task/fetch"}, "n": 7}}


def attachment(*body, **extra):
    card = {"type": "AdaptiveCard", "version": "1.5", "body": list(body), **extra}
    return {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}


def activity(*body, **extra):
    return {"type": "message", "attachments": [attachment(*body, **extra)]}


def opening(box, channel=None, **fields):
    data = {"tenant": {"id": box.msteams.tenant_id}} | ({"channel": {"id": channel}} if channel else {})
    return {"bot": {"id": box.msteams.bot_id}, "isGroup": bool(channel), "channelData": data, **fields}


async def test_post_reply_update_and_delete(box, teams):
    channel = box.msteams.add_channel("Sample")
    _, made = await teams("POST", "", opening(box, channel, activity=activity(actions=[OPEN])))
    thread = f"/{quote(made['id'], safe='')}/activities"
    await teams("POST", thread, TEXT)
    runs = ["**a** {", {"type": "TextRun", "text": "{TIME(2030-01-01T09:30:00Z)}}"}]
    block = {"type": "TextBlock", "text": "**At** {{TIME(2030-01-01T09:30:00Z)}}"}
    await teams("PUT", f"{thread}/{made['activityId']}", activity(block, {"type": "RichTextBlock", "inlines": runs}))
    card, reply = box.msteams.messages_in(channel)
    assert (card.text, reply.thread) == ("At 09:30\na {{TIME(2030-01-01T09:30:00Z)}}", card.id)
    box.msteams.delete(card)
    status, body = await teams("PUT", f"{thread}/{card.id}", TEXT)
    assert (status, body["error"]["code"], box.msteams.refused) == (404, "ActivityNotFoundInConversation", [])


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        ({"type": "message"}, 400),
        (activity() | TEXT, 400),
        (activity(version="1.6"), 400),
        (activity({"type": "CodeBlock"}), 400),
        (activity({"type": "TextBlock", "text": "x", "colour": "good"}), 400),
        (activity({"type": "Container", "items": [{"type": "TextBlock", "text": 7}]}), 400),
        (activity(NOTE, NOTE), 400),
        (TEXT | {"text": "x" * 40_000}, 413),
    ],
)
async def test_bad_activities_are_refused(box, teams, sent, status):
    assert (await teams("POST", f"/{box.msteams.team_id}/activities", sent))[0] == status
    assert (len(box.msteams.refused), box.msteams.messages) == (1, [])


async def test_a_chat_needs_an_id_and_an_installed_app(box, teams, app):
    bo = box.add_person("bo@example.com", "Bo Example", msteams_installed=False)
    assert (await teams("POST", "", opening(box, members=[{"id": bo.email}])))[0] == 400
    assert (await teams("POST", "", opening(box, members=[{"id": bo.aad_id}])))[0] == 403
    await box.msteams.install(bo)
    _, made = await teams("POST", "", opening(box, members=[{"id": bo.msteams_id}]))
    assert made["id"] == app.requests[0][2]["conversation"]["id"]
    bo.msteams_installed = False
    assert (await teams("POST", f"/{made['id']}/activities", TEXT))[1]["errorCode"] == 209


async def test_members_and_roster(box, teams):
    team = box.msteams.team_id
    outsider = box.add_person("p0@example.com", "Outsider", kind="outsider")
    people = [box.add_person(f"p{n}@example.com", f"Person {n}") for n in range(60)]
    people[1].kind = "deactivated"
    assert (await teams("GET", f"/{team}/members/P0@example.com"))[1]["id"] == people[0].msteams_id
    assert (await teams("GET", f"/{team}/members/{outsider.aad_id}"))[1]["tenantId"] != box.msteams.tenant_id
    assert (await teams("GET", f"/{team}/members/{people[1].msteams_id}"))[0] == 404
    _, first = await teams("GET", f"/{team}/pagedmembers?pageSize=1")
    _, last = await teams("GET", f"/{team}/pagedmembers?continuationToken={first['continuationToken']}")
    assert (len(first["members"]), len(last["members"]), last.get("continuationToken")) == (49, 11, None)


async def test_tokens_need_the_secret_and_can_be_revoked(box, teams, http):
    settings = box.chat_settings()["msteams"]
    form = {"grant_type": "client_credentials", "client_id": settings["app_id"], "client_secret": "wrong"}
    assert (await http.post(settings["token_url"], data=form)).status == 401
    box.msteams.revoke_tokens()
    assert (await teams("POST", f"/{box.msteams.team_id}/activities", TEXT))[0] == 401
    assert [call.error for call in box.msteams.refused] == ["invalid_client"]


async def test_activities_are_signed_with_a_published_key(box, app, http, ada):
    settings = box.chat_settings()["msteams"]
    box.msteams.rotate_key()
    await box.msteams.deliver(box.msteams.activity(ada, ada, text="Hello"))
    headers, _, sent = app.requests[0]
    token = headers["Authorization"].removeprefix("Bearer ")
    metadata = await (await http.get(settings["openid_url"])).json()
    _, newest = (await (await http.get(metadata["jwks_uri"])).json())["keys"]
    claims = jwt.decode(token, jwt.PyJWK(newest), ["RS256"], audience=settings["app_id"], issuer=metadata["issuer"])
    assert (claims["serviceurl"], newest["kid"]) == (
        sent["serviceUrl"],
        jwt.get_unverified_header(token)["kid"],
    )
    assert "exp" not in jwt.decode(box.msteams.token(exp=None), options={"verify_signature": False})


async def test_dialogs_open_submit_and_are_checked(box, app, teams, ada):
    def answer_with(kind, value):
        app.answer = lambda _: asyncio.sleep(0, {"task": {"type": kind, "value": value}})

    await teams("POST", f"/{box.msteams.team_id}/activities", activity(actions=[OPEN]))
    card = box.msteams.messages[0]
    send = {"type": "Action.Submit", "title": "Send", "data": {"n": 8}}
    answer_with("continue", {"title": "Sample", "card": attachment(NOTE, actions=[send])})
    dialog = (await box.msteams.click(ada, card, "Go")).dialog
    answer_with("continue", {"height": "small", "card": attachment({"type": "TextBlock", "text": "Thanks"})})
    reaction = await box.msteams.submit(dialog, note="ok")
    fetch, submit = (payload for _, _, payload in app.requests)
    assert (fetch["name"], fetch["value"]["data"]["n"]) == ("task/fetch", 7)
    assert (submit["name"], submit["value"]["data"]) == ("task/submit", {"n": 8, "note": "ok"})
    assert (reaction.private, reaction.closed) == ("Thanks", True)
    answer_with("continue", {"card": attachment({"type": "CodeBlock"})})
    assert (await box.msteams.click(ada, card, "Go")).dialog is None
    assert [call.method for call in box.msteams.refused] == ["task/fetch"]


@pytest.mark.parametrize("box", [{"rate_limits": True}], indirect=True)
async def test_sends_are_limited_for_each_conversation(box, teams):
    answers = await asyncio.gather(*(teams("POST", f"/{box.msteams.team_id}/activities", TEXT) for _ in range(8)))
    assert sorted(status for status, _ in answers) == [200] * 7 + [429]
