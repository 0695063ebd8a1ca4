import base64
import hmac
import json
from datetime import UTC, datetime, timedelta
from urllib.parse import urlencode

import pytest
from standardwebhooks import Webhook

SECRET = "whsec_" + base64.b64encode(b"a sample secret of enough length").decode()
PLAIN = {"when": None, "map": {}, "resume": None}


@pytest.fixture
def kind():
    return "webhook"


def standard(body, delivery="msg_1", age=timedelta()):
    at = datetime.now(UTC) - age
    signature = Webhook(SECRET).sign(delivery, at, body.decode())
    return {"webhook-id": delivery, "webhook-timestamp": str(int(at.timestamp())), "webhook-signature": signature}


async def test_a_standard_webhook_is_an_ask_and_goes_back_by_signed_callback(connect, shared):
    rig = await connect("webhook", **PLAIN, verify="standard", webhook_secret=SECRET)
    body = json.dumps({"title": "Sample standard webhook", "callback_url": shared.runtime.url + "/resume"}).encode()
    assert (await rig.post(body, standard(body, age=timedelta(hours=1)))).status == 401
    assert (await rig.post(body + b" ", standard(body))).status == 401

    first, again = [(await rig.post(body, standard(body))).json for _ in range(2)]

    assert first == again
    (approval,) = await rig.approvals()
    await shared.decide(shared.mlro, await shared.card(approval))
    assert (await shared.callback(approval, "approval.approved")).json["data"]["decision"]["by"] == shared.mlro.email
    assert (await rig.post(body, standard(body, "msg_2"))).json["status"] == "pending"


async def test_an_hmac_may_be_hex_or_base64(connect):
    rig = await connect("webhook", **PLAIN, verify="hmac", header="X-Signature", webhook_secret="sample")
    body = b'{"title": "Sample signed webhook"}'
    digest = hmac.digest(b"sample", body, "sha256")
    for signature in (digest.hex(), f"sha256={digest.hex()}", base64.b64encode(digest).decode()):
        assert (await rig.post(body, {"X-Signature": signature})).status == 200
        assert (await rig.post(body + b" ", {"X-Signature": signature})).status == 401
    (approval,) = await rig.approvals()

    await rig.stage.act(approval, "approve")
    rig.stage.pass_time("11m")  # with no id, the same body this much later is a new request
    assert (await rig.post(body, {"X-Signature": digest.hex()})).json["status"] == "pending"


async def test_a_reused_id_does_not_collect_an_earlier_yes(rig):
    asked = await rig.open()
    await rig.click(asked)
    asked.gate.fields["order"] = {"amount": 9000}
    assert (await rig.post(rig.vendor.announcement(asked.gate))).problem == (409, "CONFLICT")


async def test_a_resume_url_must_be_allowed_and_is_never_shown(rig):
    elsewhere = rig.vendor.add(resumeUrl=rig.stage.url + "/resume")
    assert (await rig.post(rig.vendor.announcement(elsewhere))).problem == (400, "BAD_REQUEST")

    asked = await rig.open()
    await rig.click(asked)

    shown = [await rig.approvals(), await rig.stage.audit(asked.approval), await rig.stage.deliveries(asked.approval)]
    assert "signature=" not in str(shown) + "".join(card.text for card in asked.cards)


async def test_the_resume_body_is_made_of_expressions(connect):
    body = {"approved": "approved", "who": "approval.decision.by", "amount": "approval.payload.amount"}
    rig = await connect("webhook", resume={"url": "body.resumeUrl", "body": body})
    asked = await rig.open(order={"amount": 0.1})
    await rig.click(asked, "Reject")
    assert asked.gate.received == {"approved": False, "who": rig.stage.mlro.email, "amount": 0.1}


async def test_why_a_resume_body_failed_is_kept_out_of_the_audit_log(connect):
    body = {"queue": "{'EU': 1}[approval.payload.region]"}
    rig = await connect("webhook", resume={"url": "body.resumeUrl", "body": body})
    asked = await rig.open(order={"region": "Sampleland"})
    await rig.click(asked)

    (relay,) = await rig.stage.deliveries(asked.approval, "relay")
    assert (relay["state"], "Sampleland" in relay["error"]) == ("failed", True)
    log = str(await rig.stage.audit(asked.approval))
    assert "cannot be evaluated" in log
    assert "Sampleland" not in log  # the log outlives an erased payload


@pytest.mark.parametrize(("then", "wait", "relay"), [("pending", "40s", "sent"), ("cancelled", "11m", "failed")])
async def test_a_409_is_retried_for_a_while(rig, then, wait, relay):
    asked = await rig.open()
    asked.gate.state = "running"
    await rig.click(asked)
    asked.gate.state = then
    await rig.wait(wait)
    assert await rig.state(asked) == ("approved", relay)


@pytest.mark.parametrize("clicked", [False, True])
async def test_a_runs_next_gate_at_the_same_url_ends_the_one_before(connect, clicked):
    fields = {"id": "body.title", "title": "body.title", "run": "{'id': body.execution}"}
    rig = await connect("webhook", map=fields)
    first = await rig.open()
    first.gate.state = "running"  # its wait limit passed, and the workflow went on
    if clicked:
        await rig.click(first)
    first.gate.state, first.gate.title = "pending", f"Next after {first.gate.id}"

    await rig.announce(first.gate)
    await rig.wait()

    assert first.gate.state == "pending"
    await rig.shows(first, "Resolved elsewhere")


async def test_a_long_title_is_cut_with_a_mark_and_kept_in_the_reason(rig):
    title = "Sample ${HOME} " + "long " * 100 + "end"
    approval = (await rig.open(title=title)).approval
    assert approval["title"].endswith("… [cut]")
    assert approval["reason"] == title


async def test_a_rejected_request_can_be_reworded_and_asked_again_at_the_same_node(rig):
    first = await rig.open()
    await rig.click(first, "Reject")
    first.gate.state, first.gate.title = "pending", f"{first.gate.title}, reworded"
    second, again = [(await rig.post(rig.vendor.announcement(first.gate))).json for _ in range(2)]
    assert second == again == {"id": first.approval["id"] + "~2", "status": "pending"}
    await rig.stage.card({"title": first.gate.title})


async def test_a_github_event_is_taken_in_its_default_form_encoding(stage):
    mapped = {"title": "body.deployment.description", "payload": "body.deployment", "requester": "body.sender.login"}
    github = {"kind": "webhook", "verify": "hmac", "header": "X-Hub-Signature-256", "webhook_secret": "sample"}
    github |= {"when": "body.action == 'requested'", "map": mapped}
    await stage.start(runtimes={"github": github}, people={stage.lead.email: {"aliases": "lead-on-github"}})

    async def post(**event):
        event = {
            "action": "requested",
            "deployment": {"description": "Ship a+b & c"},
            "sender": {"login": "lead-on-github"},
        } | event
        body = urlencode({"payload": json.dumps(event)}).encode()
        headers = {"X-Hub-Signature-256": "sha256=" + hmac.new(b"sample", body, "sha256").hexdigest()}
        headers["Content-Type"] = "application/x-www-form-urlencoded"
        return (await stage.call("POST", "/webhooks/github", data=body, headers=headers)).json

    approval = await stage.get(await post())
    assert (approval["title"], approval["barred"]) == ("Ship a+b & c", [stage.lead.email])
    assert await post(action="closed") == {}
    assert "blank" in (await stage.get(await post(sender={"login": ""})))["runtime"]["detail"]


async def test_an_id_is_a_repeat_only_of_the_same_request_and_whatever_has_been_configured_since(stage):
    hooks = {"ci": {"kind": "webhook", "verify": "token", "webhook_secret": "sample"}}
    await stage.start(runtimes=hooks)
    body = {"id": "1", "title": "Sample", "assign_to": "role:mlro", "callback_url": stage.runtime.url + "/resume"}
    first = (await stage.call("POST", "/webhooks/ci", body, key="sample")).json
    for other in ({"requester": stage.mlro.email}, {"context": {"env": "prod"}}, {"assign_to": "team:payments"}):
        assert (await stage.call("POST", "/webhooks/ci", body | other, key="sample")).status == 409
    await stage.stop()
    await stage.start(runtimes=hooks, roles={}, callbacks={})
    assert (await stage.call("POST", "/webhooks/ci", body, key="sample")).json == first


async def test_a_resume_carries_the_edit_whatever_its_body_names(connect):
    mapped = {"id": "body.execution", "title": "body.title", "payload": "body.order", "editable": "['amount']"}
    rig = await connect("webhook", map=mapped, resume={"url": "body.resumeUrl", "body": {"approved": "approved"}})
    asked = await rig.open()
    await rig.click(asked, values={"amount": "40"})
    assert asked.gate.received == {"approved": True, "approved_payload": {"amount": 40}, "values": None}
