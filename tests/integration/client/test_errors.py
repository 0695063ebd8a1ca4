"""Our errors, as task queues and process pools pass them on."""

import copy
import json
import pickle
from decimal import Decimal

import pytest
import sayso_client as client
from sayso_client import AsyncSayso

from tests.integration.client.support import TO, in_thread

PAYLOAD = {"amount": Decimal("12.50"), "password": "madeUp1"}


def sent_as_json(error):
    return type(error)(*json.loads(json.dumps(error.args)))


def exact_copies(error):
    return [pickle.loads(pickle.dumps(error)), copy.copy(error), copy.deepcopy(error)]


@pytest.mark.parametrize("status", ["rejected", "cancelled", "expired"])
async def test_an_ending_can_be_copied_and_sent(desk, status):
    waiting = in_thread(client.Sayso().require, "Sample refund", payload=PAYLOAD, assign_to=TO)
    await desk.end(status, note="Sample note")
    with pytest.raises(client.NotApproved) as raised:
        await waiting
    error = raised.value
    for other in exact_copies(error):
        assert (type(other), str(other), other.approval) == (type(error), str(error), error.approval)
    sent = sent_as_json(sent_as_json(error))
    assert (str(sent), repr(sent.approval), bool(sent.approval)) == (str(error), repr(error.approval), False)
    assert "madeUp1" not in repr(error)


async def test_a_refusal_that_holds_an_approval_can_be_copied_and_sent(desk):
    approval = await AsyncSayso().request("Sample refund", payload=PAYLOAD, assign_to=TO)
    await desk.end("rejected")
    with pytest.raises(client.AlreadyResolved) as raised:
        await AsyncSayso().cancel(approval.id)
    error = raised.value
    assert all(other.problem["approval"]["payload"] == PAYLOAD for other in exact_copies(error))
    sent = sent_as_json(error)
    assert (str(sent), sent.status, sent.problem["approval"]["status"]) == (str(error), 409, "rejected")
    assert "madeUp1" not in repr(error)


def test_what_a_queue_stored_of_an_earlier_releases_error_still_prints():
    error = client.Rejected("Approval(id='sample', note='Sample note')")
    assert ("Sample note" in str(error), bool(error.approval)) == (True, False)
