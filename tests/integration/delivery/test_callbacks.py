from datetime import timedelta

from standardwebhooks import Webhook

from tests.support.stage import on_both_databases

OLD_SECRET = "whsec_" + "A" * 32


@on_both_databases
async def test_a_callback_is_retried_for_more_than_a_day_under_one_id(sayso):
    outage = sayso.runtime.fail("callback", times=None, status=503)
    approval = await sayso.ask()
    await sayso.act(approval, "approve")
    while sayso.skew < timedelta(hours=30):
        await sayso.quiet()
        sayso.pass_time("5h")
    await sayso.quiet()
    outage.clear()
    sayso.pass_time("2h")
    callback = await sayso.callback(approval, "approval.approved")
    assert [call.args["id"] for call in sayso.runtime.calls] == [callback.id] * 8


async def test_a_redirect_is_a_failure_and_is_not_followed(sayso):
    sayso.runtime.fail("callback", status=307)
    path = "/resume/81?token=a%2Fb+c&x=%7E"
    approval = await sayso.ask(callback_url=sayso.runtime.url + path)
    await sayso.act(approval, "reject")
    await sayso.callback(approval, "approval.rejected")
    assert [call.args["path"] for call in sayso.runtime.calls] == [path, path]


async def test_when_we_give_up_the_requester_and_the_admins_are_told(sayso):
    sayso.runtime.fail("callback", times=None, status=500)
    approval = await sayso.ask(callback_url=sayso.runtime.url + "/resume?token=sample")
    await sayso.act(approval, "approve")
    await sayso.quiet()
    sayso.pass_time("3d1h")
    for person in (sayso.requester, sayso.admin):
        await sayso.told(person, "the callback could not be delivered")
    (row,) = await sayso.deliveries(approval, "callback")
    assert (row["state"], row["error"]) == ("failed", "HTTP 500, saying: http_500")
    assert "token" not in str(row)


async def test_both_secrets_sign_while_rotating(stage):
    await stage.start(callbacks={"secret": [OLD_SECRET, stage.runtime.secret], "allow": stage.runtime.url})
    approval = await stage.ask()
    await stage.act(approval, "approve")
    callback = await stage.callback(approval, "approval.approved")
    for secret in (OLD_SECRET, stage.runtime.secret):
        assert Webhook(secret).verify(callback.body, dict(callback.headers))["data"]["id"] == approval["id"]


async def test_a_url_that_has_left_the_allow_list_is_not_called(sayso):
    approval = await sayso.ask()
    await sayso.stop()
    await sayso.start(callbacks={})
    await sayso.act(approval, "approve")
    await sayso.told(sayso.admin, "the callback could not be delivered")
    assert sayso.runtime.calls == []
