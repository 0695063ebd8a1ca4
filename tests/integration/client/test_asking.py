import asyncio
import json
import pickle
import time
from datetime import timedelta

import anyio
import pytest
import sayso_client as client
from sayso_client import AsyncSayso, Sayso

from tests.integration.client.support import TO, answer, hang, in_thread, lose_reply, rewrite
from tests.support.stage import eventually, free_port


def asking(**fields):
    return asyncio.create_task(AsyncSayso().ask("Sample step", assign_to=TO, **fields))


def problem(code):
    return json.dumps({"code": code, "detail": "Sample explanation.", "added_later": 1})


async def test_a_yes_is_true_and_works_once(desk):
    fields = {"id": "step-1", "payload": {"amount": 5}, "assign_to": TO, "timeout": timedelta(minutes=90)}
    waiting = in_thread(Sayso().ask, "Sample step", **fields)
    await desk.end(note="Looks right")
    approval = await waiting
    assert approval
    assert (approval.decided_by, approval.note) == ("lead@example.com", "Looks right")
    assert (approval.data["grant"]["state"], approval.data["timeout"]) == ("consumed", "1h30m")
    with pytest.raises(client.GrantUnavailable, match="consumed"):
        await AsyncSayso().ask("Sample step", **fields)


async def test_every_other_ending_is_false(desk):
    for status in ("rejected", "cancelled", "expired"):
        waiting = asking()
        await desk.end(status)
        approval = await waiting
        assert (approval.status, bool(approval)) == (status, False)


async def test_a_window_covers_later_steps_until_it_is_revoked(desk):
    await desk.stage.stop()
    await desk.stage.start(rules=[{"grants": {"scopes": ["once", "window"]}}])
    first = asking(action="deploy")
    [source] = await desk.pending()
    await desk.stage.act(source, "approve", scope="window")
    assert await first
    assert await asking(action="deploy", id="covered")
    await desk.stage.act(source, "revoke")
    assert not await AsyncSayso().get("covered")
    with pytest.raises(client.GrantUnavailable, match="revoked"):
        await asking(action="deploy", id="covered")


async def test_a_hash_can_stand_for_the_payload(desk):
    waiting = asking(payload_hash="ab" * 32)
    await desk.end()
    assert await waiting


async def test_waiting_outlasts_a_restart(desk):
    waiting = in_thread(Sayso().require, "Sample step", assign_to=TO)
    await desk.card((await desk.pending())[0])
    await desk.stage.stop()
    await desk.stage.start()
    await desk.end()
    assert await waiting
    assert await desk.statuses() == ["approved"]


async def test_lost_replies_and_outages_do_not_ask_twice(desk, proxy):
    proxy.faults["create"] = [lose_reply, answer(503, problem("UNAVAILABLE"))]
    proxy.faults["get"] = [answer(502, "<html>"), answer(429, problem("RATE_LIMIT_EXCEEDED"), Retry_After="1")]
    started, waiting = time.monotonic(), asking()
    await eventually(lambda: proxy.calls.count("get") == 3)
    assert time.monotonic() - started > 1
    await desk.end()
    assert await waiting
    assert await desk.statuses() == ["approved"]


async def test_a_lost_reply_to_consume_does_not_let_the_step_run(desk, proxy):
    proxy.faults["consume"] = [lose_reply]
    waiting = asking()
    await desk.end()
    with pytest.raises(client.GrantUnavailable):
        await waiting


async def test_an_address_that_never_answered_is_given_up_early(monkeypatch):
    monkeypatch.setattr("sayso_client._api._FIRST_CONTACT", 0.2)
    with pytest.raises(client.Unreachable, match="Cannot reach Sayso") as failure:
        await AsyncSayso(url=f"http://127.0.0.1:{free_port()}", api_key="sample").ask("Sample step")
    assert not hasattr(failure.value, "__notes__")


@pytest.mark.parametrize("method", ["ask", "request"])
async def test_a_refusal_after_a_try_that_was_stored_withdraws_it(desk, proxy, method):
    proxy.faults["create"] = [lose_reply, answer(400, '{"code": "BAD_REQUEST", "detail": "Sample refusal"}')]
    with pytest.raises(client.BadRequest):
        await getattr(AsyncSayso(), method)("Sample step", assign_to=TO)
    assert await desk.statuses() == ["cancelled"]


async def test_giving_up_says_when_a_card_may_be_left(desk, proxy):
    proxy.faults["get"], proxy.faults["cancel"] = [answer(502)] * 50, [answer(502)] * 50
    with pytest.raises(client.Unreachable, match="step-1 could not be cancelled"):
        await AsyncSayso(retry_for=0.2).ask("Sample step", id="step-1")


async def test_a_cancelled_task_withdraws_even_before_the_first_reply(desk, proxy):
    async def swallow(request, forward):
        await forward()
        await hang(request, forward)

    proxy.faults["create"] = [swallow]
    waiting = asking()
    await desk.pending()
    waiting.cancel()
    with pytest.raises(asyncio.CancelledError):
        await waiting
    assert await desk.statuses() == ["cancelled"]


async def test_an_anyio_cancel_scope_withdraws_too(desk):
    async with anyio.create_task_group() as group:
        group.start_soon(AsyncSayso().ask, "Sample step")
        await desk.pending()
        group.cancel_scope.cancel()
    assert await eventually(lambda: desk.approvals("status=cancelled"))


async def test_what_is_not_sayso_is_never_a_yes(desk, proxy):
    other = {"id": "other", "status": "approved", "title": "x", "expires_at": "2030-01-01T00:00:00Z"}
    texts = ["<html>", "", "[]", "true", '{"status": "approved"}', json.dumps(other | {"grant": {"state": "active"}})]
    for fault in [*(answer(200, text) for text in texts), answer(302, Location=desk.stage.url), answer(404, "No")]:
        proxy.faults["create"], proxy.faults["cancel"] = [fault], [fault]
        with pytest.raises(client.BadAnswer):
            await asking()


async def test_an_unknown_status_is_a_no_and_unknown_fields_are_kept(desk, proxy):
    proxy.faults["create"] = [rewrite('"status":"pending"', '"status":"deferred","added_later":1')]
    with pytest.raises(client.NotApproved) as no:
        await AsyncSayso().require("Sample step")
    assert (type(no.value), no.value.approval.data["added_later"]) == (client.NotApproved, 1)


async def test_an_unconfirmed_grant_is_not_a_yes(desk, proxy):
    proxy.faults["consume"] = [rewrite('"consumed"', '"suspended"')]
    waiting = asking()
    await desk.end()
    with pytest.raises(client.BadAnswer):
        await waiting


async def test_refusals_are_typed_and_keep_the_explanation(desk):
    sayso, reader = Sayso(), Sayso(api_key=await desk.stage.key("approvals:read"))

    def calls():
        assert not sayso.request("Sample step", id="taken")
        for kind, words, call in [
            (client.BadRequest, "timeout", lambda: sayso.ask("Sample step", timeout="soon")),
            (client.BadRequest, "asign_to", lambda: sayso.ask("Sample step", asign_to=TO)),
            (client.Unauthorized, "key", lambda: Sayso(api_key="wrong").ask("Sample step")),
            (client.Forbidden, "approvals:create", lambda: reader.ask("Sample step")),
            (client.NotFound, "", lambda: sayso.get("no?such")),
            (client.TooLarge, "", lambda: sayso.ask("Sample step", payload="x" * 2**20)),
            (client.Conflict, "different request", lambda: sayso.ask("Another step", id="taken")),
            (client.GrantUnavailable, "pending", lambda: sayso.consume("taken")),  # the conflict did not cancel it
            (client.AlreadyResolved, "cancelled", lambda: (sayso.cancel("taken"), sayso.cancel("taken"))),
        ]:
            with pytest.raises(kind) as refusal:
                call()
            assert words.lower() in refusal.value.detail.lower()

    await in_thread(calls)


async def test_passing_and_unknown_codes_are_typed(proxy):
    for status, code, kind in [
        (404, "RUN_NOT_FOUND", client.RunNotFound),
        (429, "RATE_LIMIT_EXCEEDED", client.RateLimitExceeded),
        (503, "UNAVAILABLE", client.Unavailable),
        (418, "ADDED_LATER", client.ApiError),
    ]:
        proxy.faults["get"] = [answer(status, problem(code), Retry_After="3600")]
        with pytest.raises(client.ApiError) as refusal:
            await AsyncSayso().get("sample")
        error = pickle.loads(pickle.dumps(refusal.value))  # as task queues do
        assert (type(error), error.status, error.code, error.detail) == (kind, status, code, "Sample explanation.")


@pytest.mark.parametrize(
    "wrong",
    [{"url": ""}, {"url": "example.com"}, {"url": "https://a:b@example.com"}, {"api_key": ""}, {"api_key": "a\nb"}],
)
def test_bad_settings_are_refused_at_once(wrong):
    with pytest.raises(client.NotConfigured, match="SAYSO_"):
        Sayso(**{"url": "https://sayso.example.com", "api_key": "sample"} | wrong)
