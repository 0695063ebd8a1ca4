import asyncio

import aiohttp
import pytest


async def test_a_fault_hits_only_what_it_names(box, slack, ada):
    channel = box.slack.add_channel("sample")
    fault = box.slack.fail("chat.postMessage", where=channel, error="is_archived")
    answers = [await slack("chat.postMessage", channel=to, text="x") for to in (ada.slack_id, channel, channel)]
    assert [answer.get("error") for answer in answers] == [None, "is_archived", None]
    assert (fault.hits, box.slack.refused) == (1, [])


async def test_statuses_retry_after_and_html(box, http):
    url = box.chat_settings()["msteams"]["openid_url"]
    box.msteams.fail("openid", retry_after=2)
    box.msteams.fail("openid", status=502, html=True)
    throttled, broken = await http.get(url), await http.get(url)
    assert (throttled.status, throttled.headers["Retry-After"]) == (429, "2")
    assert (broken.status, broken.content_type) == (502, "text/html")
    assert [call.error for call in box.msteams.calls] == ["Throttled", "ServiceError"]


@pytest.mark.parametrize(("drop", "posted"), [("before", 0), ("after", 1)])
async def test_a_dropped_connection(box, slack, ada, drop, posted):
    box.slack.fail("chat.postMessage", drop=drop)
    with pytest.raises(aiohttp.ClientConnectionError):
        await slack("chat.postMessage", channel=ada.slack_id, text="x")
    assert len(box.slack.messages) == posted


async def test_a_hung_call_goes_through_once_cleared(box, slack, ada):
    fault = box.slack.fail("chat.postMessage", hang=True)
    posting = asyncio.create_task(slack("chat.postMessage", channel=ada.slack_id, text="x"))
    await box.until(lambda: fault.hits)
    with pytest.raises(TimeoutError):
        await box.until(lambda: box.slack.messages, timeout=0.05)
    fault.clear()
    assert (await posting)["ts"] == box.slack.messages[0].id
