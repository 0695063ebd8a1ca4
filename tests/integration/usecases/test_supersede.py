"""A newer request replaces an older one."""

import asyncio

import pytest

from tests.support.stage import free_port, on_both_databases, on_both_platforms, said

ALERTS = {
    "kind": "webhook",
    "verify": "token",
    "webhook_secret": "sample",
    "assign_to": "role:mlro",
    "when": "body.status == 'firing'",
    "cancel_when": "body.status == 'resolved'",
    "map": {"id": "body.alerts[0].fingerprint ~ body.alerts[0].startsAt", "title": "body.commonAnnotations.summary"},
}


@on_both_databases
@on_both_platforms
async def test_the_older_is_cancelled_and_its_cards_say_why(sayso, platform):
    older = await sayso.ask(supersede_key="deploy:prod")
    cards, card = await sayso.cards(older), await sayso.card(older, platform)
    form = (await card.chat.click(sayso.mlro, card, "Approve")).dialog
    newer = await sayso.ask(supersede_key="deploy:prod")

    ended = await sayso.get(older)
    assert (ended["status"], ended["superseded_by"], newer["status"]) == ("cancelled", newer["id"], "pending")
    await sayso.all_say(cards, "replaced by a newer request")
    assert "a newer request replaced it" in said(await card.chat.submit(form))
    assert (await sayso.callback(older, "approval.cancelled")).json["data"]["superseded_by"] == newer["id"]
    await sayso.told(sayso.requester, "replaced by a newer request")
    assert (await sayso.audit(older))[1]["superseded_by"] == newer["id"]


async def test_only_this_keys_pending_approvals_with_the_same_key_are_replaced(sayso):
    decided = await sayso.ask(supersede_key="prod")
    await sayso.act(decided, "approve")
    others = [
        await sayso.ask(supersede_key="prod", key=await sayso.key()),
        await sayso.ask(supersede_key="staging"),
        *[await sayso.ask(supersede_key=blank) for blank in (None, "", "")],
    ]
    await sayso.ask(supersede_key="prod")
    assert [(await sayso.get(each))["status"] for each in (decided, *others)] == ["approved", *["pending"] * 5]


async def test_a_repeat_or_a_refused_request_replaces_nothing(sayso):
    first, second = ({"id": name, "title": name, "supersede_key": "prod"} for name in ("first", "second"))
    await sayso.ask(**first)
    await sayso.ask(**second)
    assert [(await sayso.try_ask(**each)).json["status"] for each in (first, second)] == ["cancelled", "pending"]
    assert (await sayso.try_ask(supersede_key="prod", quorum=20)).status == 400
    assert (await sayso.try_ask(**first | {"title": "Other"})).status == 409
    assert (await sayso.get(second))["status"] == "pending"


@pytest.mark.parametrize(("newer_run", "status"), [("run_1", "running"), ("run_2", "cancelled")])
async def test_a_run_that_replaces_its_own_request_carries_on(sayso, newer_run, status):
    beside = await sayso.ask(run={"id": "run_1"})
    await sayso.ask(run={"id": "run_1"}, supersede_key="prod")
    for approval in (await sayso.ask(run={"id": newer_run}, supersede_key="prod"), beside):
        await sayso.act(approval, "approve")
    assert (await sayso.call("GET", "/api/v1/runs/run_1")).json["status"] == status


@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
async def test_of_many_at_once_on_two_replicas_one_is_left(stage):
    await stage.spawn(port := free_port(), stderr=asyncio.subprocess.DEVNULL)
    await stage.start()
    ports = [port, stage.port] * 15

    async def ask(port):
        stage.point_at(port)
        await stage.ask(supersede_key="prod")

    await asyncio.gather(*map(ask, ports))
    assert sorted(await stage.rows("SELECT status, count(*) FROM approvals GROUP BY 1")) == [
        ("cancelled", 29),
        ("pending", 1),
    ]


@pytest.mark.parametrize("named_by", [{}, {"supersede_key": "body.groupKey"}], ids=["id", "supersede_key"])
async def test_an_alert_that_resolves_ends_its_request(stage, named_by):
    await stage.start(runtimes={"alerts": ALERTS | {"map": ALERTS["map"] | named_by}})

    async def send(status, host, **more):
        alert = {"fingerprint": host, "startsAt": "2026-03-01T09:00:00Z"}
        body = {"status": status, "groupKey": f'{{}}:{{host="{host}"}}', "alerts": [alert], **more}
        return (await stage.call("POST", "/webhooks/alerts", body, key="sample")).json

    firing, other = [
        await send("firing", host, commonAnnotations={"summary": f"Restart {host}"}) for host in ("db1", "db2")
    ]
    cards = await stage.cards({"title": "Restart db1"})
    assert await send("resolved", "db1") == firing | {"status": "cancelled"}
    await stage.all_say(cards, "Cancelled in alerts")
    assert [await send("resolved", host) for host in ("db1", "unknown")] == [{}, {}]
    assert (await stage.get(other))["status"] == "pending"
    assert (await send("firing", "db1", commonAnnotations={"summary": "Restart db1"}))["status"] == "pending"


async def test_cancelling_what_was_replaced_leaves_its_successor_whose_resume_url_hears_only_of_that(stage):
    mapped = {"id": "body.job", "title": "'Deploy ' ~ body.job", "supersede_key": "body.env"}
    ci = ALERTS | {"when": None, "cancel_when": "'gone' in body", "map": mapped, "resume": {"url": "body.url"}}
    await stage.start(runtimes={"ci": ci})

    async def send(**body):
        return (await stage.call("POST", "/webhooks/ci", body, key="sample")).json

    _, newer = [await send(job=job, env="prod", url=f"{stage.runtime.url}/resume") for job in (1, 2)]
    assert await send(gone=True, job=1, env="prod") == {}
    assert await send(gone=True, job=2) == newer | {"status": "cancelled"}
    await stage.quiet()
    assert stage.runtime.calls == []


async def test_replacing_does_not_undo_a_rejection_in_the_same_run(sayso):
    refused, _ = [await sayso.ask(run={"id": "run_1"}, supersede_key=name) for name in ("a", "b")]
    await sayso.act(refused, "reject")
    await sayso.act(await sayso.ask(run={"id": "run_1"}, supersede_key="b"), "approve")
    assert (await sayso.call("GET", "/api/v1/runs/run_1")).json["status"] == "cancelled"


async def test_a_request_that_a_rule_rejects_replaces_nothing(stage):
    await stage.start(rules=[{"match": {"action": "wrong"}, "decide": "reject"}])
    older = await stage.ask(supersede_key="prod")
    await stage.ask(supersede_key="prod", action="wrong")
    assert (await stage.get(older))["status"] == "pending"


@pytest.mark.parametrize("ending", ["approved", "rejected", "expired"])
async def test_an_alert_that_resolved_after_its_ending_is_asked_about_afresh(stage, ending):
    await stage.start(runtimes={"alerts": ALERTS | {"map": {"id": "body.fingerprint", "title": "body.summary"}}})

    async def send(status):
        body = {"status": status, "fingerprint": "a1b2", "summary": "Restart db1"}
        return (await stage.call("POST", "/webhooks/alerts", body, key="sample")).json

    for _ in range(2):
        asked = await send("firing")
        assert asked["status"] == "pending"
        if ending == "expired":
            stage.pass_time("25h")
            await stage.quiet()
        else:
            await stage.act(asked, "approve" if ending == "approved" else "reject", await stage.key(person=stage.mlro))
        assert await send("firing") == asked | {"status": ending}
        assert await send("resolved") == {}
        assert (await stage.get(asked))["status"] == ending
