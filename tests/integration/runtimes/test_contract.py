"""What every connector does. A kind is left out only where its runtime has no such thing."""

import asyncio

import pytest

from tests.integration.runtimes.rig import LISTED, NOTE, PUSHED, READABLE, TELLS_ENDINGS, VENDORS, on
from tests.support.stage import said

BY_RUN = ["quantum", "triggo", "airflow"]  # a decision names the run or the task, not the gate


@on(*VENDORS)
@pytest.mark.parametrize(("button", "status", "card"), [("Approve", "approved", 0), ("Reject", "rejected", 1)])
async def test_a_click_reaches_the_runtime_with_the_reviewers_name(rig, button, status, card):
    asked, mlro = await rig.open(), rig.stage.mlro.email
    assert {each.chat for each in asked.cards} == {rig.stage.slack, rig.stage.msteams}

    await rig.click(asked, button, card=card)

    assert asked.gate.state == status
    assert asked.gate.note.startswith(f"{status.title()} by {mlro}")
    assert asked.gate.note.endswith(NOTE)
    assert await rig.state(asked) == (status, "sent")
    await rig.shows(asked, f"{status.title()} by Sample Mlro ({mlro})")
    assert [len(each.history) for each in asked.cards] == [2, 2]  # a relay that goes well is not shown
    await rig.announce(asked.gate)
    assert (len(await rig.approvals()), rig.vendor.count("decide")) == (1, 1)


@on(*VENDORS)
async def test_redelivery_makes_one_approval_and_a_stranger_cannot_decide_it(rig):
    gate = rig.vendor.add()
    await asyncio.gather(*(rig.announce(gate) for _ in range(3)))
    await rig.announce(gate)

    (approval,) = await rig.approvals()
    card, _ = await rig.stage.cards(approval)
    assert "You may not decide this" in said(await card.chat.click(rig.stage.stranger, card, "Approve"))
    assert rig.vendor.count("decide") == 0


@pytest.mark.parametrize(
    ("kind", "ending", "status", "words"),
    [
        *((kind, end, end, f"{end.title()} in {kind}") for kind in TELLS_ENDINGS for end in ("approved", "rejected")),
        *((kind, "expired", "expired", f"Expired in {kind}") for kind in ("triggo", "almyty")),
        *((kind, "cancelled", "cancelled", f"Cancelled in {kind}") for kind in (*BY_RUN, "executor")),
        ("executor", "approved", "cancelled", "Resolved elsewhere"),
        ("quantum", "expired", "cancelled", "Resolved elsewhere"),
    ],
)
async def test_an_ending_in_the_runtime_closes_every_card(rig, ending, status, words):
    asked = await rig.open()
    asked.gate.state = ending

    await rig.poll()

    await rig.shows(asked, words)
    assert (await rig.state(asked))[0] == status
    assert not any("Approve" in card.buttons for card in asked.cards)
    assert rig.vendor.count("decide") == 0


@on(*READABLE)
async def test_losing_a_race_tells_everyone_what_stands(rig, kind):
    asked = await rig.open()
    rig.vendor.before_decide = lambda: setattr(asked.gate, "state", "rejected")

    await rig.click(asked)

    status, words = ("rejected", "Rejected in") if kind in TELLS_ENDINGS else ("cancelled", "Resolved elsewhere")
    await rig.shows(asked, words)
    await rig.shows(asked, "It was approved here by Sample Mlro (mlro@example.com)")
    approval = await rig.stage.get(asked.approval)
    assert (approval["status"], approval["grant"], asked.gate.state) == (status, None, "rejected")
    told = [rig.stage.mlro, *([rig.stage.requester] if kind == "runagents" else [])]  # only it names a requester
    assert all(len(rig.messages(person, "recorded stands")) == 1 for person in told)
    audit = {entry["event"]: entry for entry in await rig.stage.audit(approval)}
    assert [audit[f"approval.{event}"]["decision"] for event in ("approved", "overruled")] == ["approved", status]


@on(*TELLS_ENDINGS)
async def test_coming_second_with_the_same_answer_is_no_conflict(rig):
    asked = await rig.open()
    asked.gate.state = "approved"

    await rig.click(asked)

    assert (await rig.state(asked), rig.vendor.count("decide")) == (("approved", "sent"), 0)
    assert (await rig.stage.audit(asked.approval))[-1]["event"] == "relay.agreed"


@on(*VENDORS)
@pytest.mark.parametrize("loss", [{"drop": "after"}, {"status": 500}], ids=["reply", "error"])
async def test_a_decision_that_arrived_is_not_sent_again(rig, kind, loss):
    asked = await rig.open()
    rig.vendor.fail("decide", **loss)
    await rig.click(asked)
    asked.gate.state = "approved"  # a 500 can follow the commit

    await rig.wait()

    assert rig.vendor.count("decide") == 1
    assert await rig.state(asked) == ("approved", "sent" if kind in TELLS_ENDINGS else "unconfirmed")
    if kind not in TELLS_ENDINGS:
        await rig.shows(asked, "did not confirm it")
        await rig.wait()
        assert rig.messages(rig.stage.admin, "did not confirm it")


@on(*READABLE)
async def test_a_decision_that_was_lost_is_sent_again_after_a_look(rig):
    asked = await rig.open()
    rig.vendor.fail("decide", drop="before")
    rig.vendor.fail("decide", status=200, html=True)  # a proxy's sign-in page
    await rig.click(asked)
    await rig.wait()
    assert asked.gate.state == "pending"

    await rig.wait()

    assert (asked.gate.state, await rig.state(asked)) == ("approved", ("approved", "sent"))
    calls = [call.method for call in rig.vendor.calls if call.method != "read_run"]
    assert [method == "decide" for method in calls[-6:]] == [False, True] * 3


@on(*BY_RUN)
@pytest.mark.parametrize("drop", ["before", "after"])
async def test_a_late_retry_never_approves_the_next_gate(rig, drop):
    first = await rig.open()
    rig.vendor.fail("decide", drop=drop)
    await rig.click(first)
    first.gate.state = "approved"
    second = rig.vendor.add(run=first.gate.run)

    await rig.wait()

    assert (second.state, rig.vendor.count("decide")) == ("pending", 1)
    await rig.announce(second)
    assert [approval["status"] for approval in await rig.approvals()] == ["approved", "pending"]


@on(*BY_RUN)
async def test_a_stale_card_never_approves_the_next_gate(rig):
    first = await rig.open()
    first.gate.state = "approved"
    second = rig.vendor.add(run=first.gate.run)

    await rig.click(first)

    assert (second.state, rig.vendor.count("decide")) == ("pending", 0)


@on(*VENDORS)
async def test_a_429_is_waited_out(rig):
    asked = await rig.open()
    rig.vendor.fail("decide", retry_after=0.3)

    await rig.click(asked)

    await rig.stage.until(lambda: asked.gate.state == "approved")
    refused = next(call for call in rig.vendor.calls if call.error)
    assert all(call.at >= refused.at + 0.3 for call in rig.vendor.calls if call.at > refused.at)


@on(*LISTED)
async def test_a_429_stops_the_polls_even_if_one_is_asked_for(rig):
    rig.vendor.fail("list", retry_after=60)
    await rig.poll()
    await rig.poll()
    assert rig.vendor.count("list") == 1


@on(*VENDORS)
async def test_an_outage_shows_on_the_card_and_loses_nothing(rig):
    asked = await rig.open()
    for method in ("list", "read", "decide"):
        rig.vendor.fail(method, times=None, status=503, html=True)
    await rig.poll()
    await rig.click(asked)
    assert await rig.state(asked) == ("approved", "none")

    await rig.wait()
    await rig.shows(asked, "has not acted on this yet (HTTP 503)")
    rig.vendor.clear_faults()
    await rig.wait()

    assert (asked.gate.state, await rig.state(asked)) == ("approved", ("approved", "sent"))
    assert not any("has not acted" in card.text for card in asked.cards)


@on(*PUSHED, *(kind for kind in LISTED if kind != "executor"))  # Convex refuses only with null or a throw
async def test_a_refusal_is_shown_and_reported(rig):
    asked = await rig.open()
    rig.vendor.fail("decide", status=422)

    await rig.click(asked)

    assert (asked.gate.state, await rig.state(asked)) == ("pending", ("approved", "failed"))
    await rig.shows(asked, "could not be told (HTTP 422)")
    assert "HTTP 422, saying: " in (await rig.stage.deliveries(asked.approval, "relay"))[0]["error"]
    assert "saying" not in str(await rig.stage.audit(asked.approval))
    await rig.wait()  # the admins' summary may be one that is edited
    assert all(rig.messages(person, "could not be told") for person in (rig.stage.mlro, rig.stage.admin))


@on(*READABLE)
async def test_a_wrong_url_closes_nothing_and_loses_nothing(rig):
    asked = await rig.open()
    for method in ("list", "read", "decide"):
        rig.vendor.fail(method, times=None, status=404, error="Not Found")
    await rig.poll()
    await rig.click(asked)

    rig.vendor.clear_faults()
    await rig.wait()

    assert (asked.gate.state, await rig.state(asked)) == ("approved", ("approved", "sent"))


@on("triggo", "airflow")
async def test_every_page_is_read_and_a_failed_one_closes_nothing(rig):
    rig.vendor.junk = [{}] * 100
    asked = await rig.open()
    fault = rig.vendor.fail("list", where="offset=100")

    await rig.poll()

    assert (fault.hits, await rig.state(asked)) == (1, ("pending", "none"))


@on(*LISTED)
async def test_a_failed_partial_or_capped_listing_closes_nothing(rig):
    asked = await rig.open()
    for fault in ({"status": 500}, {"status": 200, "html": True}, {"status": 200}, {"drop": "before", "times": 2}):
        rig.vendor.fail("list", **fault)
        await rig.poll()
        rig.vendor.clear_faults()
    if cap := getattr(rig.vendor, "cap", None):
        rig.vendor.junk = [{"status": "approved"}] * cap
    else:
        asked.gate.listed = False

    await rig.poll()

    assert await rig.state(asked) == ("pending", "none")
    await rig.click(asked)
    assert asked.gate.state == "approved"


@on(*LISTED)
async def test_malformed_rows_are_logged_and_hide_nothing(rig, kind, caplog):
    rig.vendor.junk = [None, "text", [], {"id": None}]
    bad = {"almyty": {"expiresAt": "soon"}, "triggo": {"expires_at": 5}, "runagents": {"run_id": "x" * 400}}
    rig.vendor.add(**bad.get(kind, {"toolPath": "x" * 400, "subject": " ", "body": None}))
    good = rig.vendor.add()

    await rig.poll()

    assert [good.title in approval["title"] for approval in await rig.approvals()] == [True]
    assert caplog.text.count("malformed") == 5


@on(*VENDORS)
async def test_when_our_deadline_passes_first_the_runtime_gets_a_rejection(rig):
    asked = await rig.open(name="brief")

    await rig.wait("61s")

    assert asked.gate.state == "rejected"
    assert "nobody decided in time" in asked.gate.note
    assert await rig.state(asked) == ("expired", "sent")
    await rig.shows(asked, "Expired: nobody decided in time")


@on(*VENDORS)
async def test_a_rule_applies_and_the_longest_notes_keep_every_name(rig):
    asked, people = await rig.open(name="strict"), (rig.stage.mlro, rig.stage.deputy)
    await rig.click(asked, note="😀" * 1000, person=people[0])
    assert rig.vendor.count("decide") == 0

    await rig.click(asked, note="😀" * 1000, person=people[1])

    assert asked.gate.state == "approved"
    assert all(person.email in asked.gate.note for person in people)
    assert asked.gate.note.endswith("😀… [cut]")


@on(*VENDORS)
async def test_what_the_rules_cannot_place_goes_to_the_admins(rig):
    asked = await rig.open(name="unsure")
    assert asked.approval["assignees"] == [f"user:{rig.stage.admin.email}"]
    await rig.shows(asked, "The rules could not place this")
    await rig.shows(asked, "It needs 2 admins, and too few can vote")


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        ("webhook", {"assignTo": "team:t_1"}),
        ("quantum", {"assignTo": "user:t_1"}),
        ("almyty", {"visibility": "team", "teamId": "t_1"}),
        ("airflow", {"assigned_users": [{"id": "t_1", "name": "Sample"}]}),
    ],
)
async def test_an_assignee_is_mapped_or_goes_to_assign_to_and_then_the_admins(connect, shared, kind, fields):
    for settings, expected in [
        ({"assignees": {"t_1": "team:payments"}}, "team:payments"),
        ({}, "role:mlro"),
        ({"assign_to": []}, f"user:{shared.admin.email}"),
    ]:
        asked = await (await connect(kind, **settings)).open(**fields)
        assert (asked.approval["assignees"], bool(asked.cards)) == ([expected], True)


@pytest.mark.parametrize(
    ("kind", "fields"),
    [("triggo", {}), ("executor", {"toolPath": "lasting.tool"}), ("airflow", {})],  # these name the action
)
async def test_a_grant_covers_the_runs_next_gate(rig, fields):
    first = await rig.open(name="lasting", **fields)
    await rig.click(first, choices=["This action, for the rest of this run, with any payload"])

    second = rig.vendor.add(first.gate.run, name="lasting", **fields)
    await rig.poll()

    await rig.stage.until(lambda: second.state == "approved")
    assert f"under the grant that {rig.stage.mlro.email} gave" in second.note


@on("triggo")
async def test_a_grant_that_is_revoked_before_the_relay_approves_nothing(rig):
    first = await rig.open(name="lasting")
    await rig.click(first, choices=["This action, for the rest of this run, with any payload"])
    rig.vendor.fail("decide", status=503)
    second = rig.vendor.add(first.gate.run, name="lasting")
    await rig.poll()
    await rig.stage.quiet()

    assert (await rig.stage.act(first.approval, "revoke")).status == 200
    await rig.wait()

    assert second.state != "approved"
    await rig.wait()  # the admins' summary may be one that is edited
    assert rig.messages(rig.stage.admin, "revoked first")


@on(*VENDORS)
async def test_a_revoked_credential_is_reported_once_and_loses_no_decision(connect, kind):
    resume = {"url": "body.resumeUrl", "headers": {"X-Sample-Key": "sample"}}
    rig = await connect(kind, **{"resume": resume} if kind == "webhook" else {})
    asked = await rig.open()
    assert await rig.health() == "ok"

    rig.vendor.revoked = True
    await rig.poll()
    assert await rig.health() == ("credential refused" if kind in READABLE else "ok")
    await rig.click(asked)
    await rig.wait()
    await rig.poll()
    assert await rig.health() == "credential refused"
    rig.vendor.revoked = False
    await rig.wait()

    assert (asked.gate.state, await rig.health()) == ("approved", "ok")
    (alert,) = rig.messages(rig.stage.admin, "refuses Sayso's credential")
    assert "saying" not in alert  # the runtime's words may repeat a payload


@on(*PUSHED)
async def test_a_bad_signature_is_401_and_stores_nothing(rig):
    body = rig.vendor.announcement(rig.vendor.add())
    for headers in ({}, rig.vendor.sign(body, "wrong"), dict.fromkeys(rig.vendor.sign(body), "é")):
        assert (await rig.post(body, headers)).problem == (401, "UNAUTHORIZED")
    assert await rig.approvals() == []


@on(*PUSHED)
async def test_an_unknown_event_is_acknowledged_and_a_broken_one_refused(rig, kind):
    assert (await rig.post(b'{"event": "something.new", "data": 1}')).status == 200
    bare = b'{"event": "%s"}' % (b"waiting" if kind == "webhook" else b"workflow.human_approval_pending")
    for body in (b"", b"{", b"[]", b"\xff", bare):
        assert (await rig.post(body)).problem == (400, "BAD_REQUEST")
    assert await rig.approvals() == []


@on(*LISTED)
async def test_a_polled_runtime_believes_no_webhook(rig):
    assert (await rig.post(b"{}", {"Authorization": ""})).status == 401
