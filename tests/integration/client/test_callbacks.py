import base64
import json
from datetime import UTC, datetime, timedelta

import pytest
from sayso_client import BadCallback, NotConfigured, verify_callback
from standardwebhooks import Webhook, WebhookVerificationError

SECRET, OTHER = ("whsec_" + base64.b64encode(letter * 32).decode() for letter in (b"a", b"b"))
APPROVAL = {"id": "sample", "status": "rejected", "title": "Sample é", "expires_at": "2030-01-01T00:00:00Z"}
BODY = json.dumps({"type": "approval.rejected", "data": APPROVAL}, ensure_ascii=False)


def signed(body=BODY, secrets=(SECRET,), age=0):
    at = datetime.now(UTC) - timedelta(seconds=age)
    signatures = " ".join(Webhook(secret).sign("msg_1", at, body) for secret in secrets)
    return {"Webhook-Id": "msg_1", "Webhook-Timestamp": str(int(at.timestamp())), "Webhook-Signature": signatures}


@pytest.mark.parametrize("how", [{}, {"secrets": (OTHER, SECRET)}, {"age": 280}, {"age": -280}])
def test_what_the_official_library_signs_is_accepted(how):
    callback = verify_callback(BODY.encode(), signed(**how), secret=SECRET.rstrip("="))
    assert (callback.id, callback.type, callback.approval.title) == ("msg_1", "approval.rejected", "Sample é")
    assert not callback


@pytest.mark.parametrize(
    ("how", "changed"),
    [
        ({"body": BODY + " "}, {}),
        ({"secrets": (OTHER,)}, {}),
        ({"age": 320}, {}),
        ({"age": -320}, {}),
        ({}, {"Webhook-Id": "msg_2"}),
        ({}, {"Webhook-Timestamp": "soon"}),
        ({}, {"Webhook-Signature": ""}),
        ({}, {"Webhook-Signature": "v1,"}),
    ],
)
def test_what_the_official_library_refuses_is_refused(how, changed):
    headers = signed(**how) | changed
    with pytest.raises(WebhookVerificationError):
        Webhook(SECRET).verify(BODY, headers)
    with pytest.raises(BadCallback):
        verify_callback(BODY.encode(), headers, secret=SECRET)


def test_malformed_input_raises_our_own_errors():
    for body, headers in [(BODY, {}), (BODY, signed() | {"Webhook-Signature": "v1,é"}), ("[]", signed("[]"))]:
        with pytest.raises(BadCallback):
            verify_callback(body.encode(), headers, secret=SECRET)
    with pytest.raises(BadCallback, match="not as str"):
        verify_callback(BODY, signed(), secret=SECRET)
    for secret in (None, "", "whsec_", "whsec_YQ==", "not base64!"):
        with pytest.raises(NotConfigured):
            verify_callback(BODY.encode(), signed(), secret=secret)
