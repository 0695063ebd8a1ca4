from datetime import UTC, datetime

from standardwebhooks import Webhook

BODY = '{"type": "sample"}'


def signed(box):
    now = datetime.now(UTC)
    signature = Webhook(box.runtime.secret).sign("msg_1", now, BODY)
    return {
        "webhook-id": "msg_1",
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": signature,
    }


async def test_only_signed_callbacks_are_kept(box, http):
    url, headers = box.runtime.url + "/hook?run=1", signed(box)
    assert (await http.post(url, data=BODY + " ", headers=headers)).status == 401
    assert (await http.post(url, data=BODY, headers=headers | {"webhook-signature": "junk"})).status == 401
    assert (await http.post(url, data=BODY, headers=headers)).status == 200
    [callback] = box.runtime.callbacks
    assert (callback.id, callback.path, callback.json) == ("msg_1", "/hook?run=1", {"type": "sample"})


async def test_an_injected_redirect_stays_in_the_sandbox(box, http):
    box.runtime.fail("callback", status=307)
    response = await http.post(box.runtime.url, data=BODY, headers=signed(box), allow_redirects=False)
    assert response.headers["Location"].startswith(box.runtime.url + "/")
    assert box.runtime.callbacks == []
