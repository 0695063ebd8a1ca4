import pytest


@pytest.mark.parametrize("path", ["/", "/static/page.js", "/page/state"])
async def test_a_foreign_host_is_refused(box, http, path):
    assert (await http.get(box.url + path)).status == 200
    assert (await http.get(box.url + path, headers={"Host": "rebound.example.com"})).status == 403


async def test_the_composer_and_the_home_tab_reach_the_app(box, app, http, ada):
    assert (await http.post(box.url + "/page/slack/type", json={"person": 0, "text": "hello"})).status == 400
    await http.post(box.url + "/page/msteams/type", json={"person": 0, "text": "hello"})
    await http.post(box.url + "/page/slack/home", json={"person": 0})
    said, opened = (payload for _, _, payload in app.requests)
    assert (said["text"], opened["event"]["tab"]) == ("hello", "home")


async def test_only_the_page_itself_may_click(box, app, teams, http, ada):
    card = {"type": "AdaptiveCard", "version": "1.5", "actions": [{"type": "Action.Submit", "title": "Go"}]}
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
    _, sent = await teams(
        "POST", f"/{box.msteams.team_id}/activities", {"type": "message", "attachments": [attachment]}
    )
    url, click = box.url + "/page/msteams/click", {"person": 0, "message": sent["id"], "button": "Go"}
    assert (await http.post(url, json=click, headers={"Origin": "https://example.com"})).status == 403
    assert (await http.post(url, json=click, headers={"Content-Type": "text/plain"})).status == 403
    assert app.requests == []
    assert (await http.post(url, json=click, headers={"Origin": box.url})).status == 200
    assert app.requests[0][2]["from"]["id"] == ada.msteams_id
