"""`sayso keys`: rotating, expiring, and revoking with what is pending."""

import asyncio

from tests.integration.api.test_mcp import connect
from tests.support.stage import eventually, on_both_databases


async def secret_from(stage, *arguments):
    status, out, err = await stage.command("keys", *arguments)
    assert status == 0, err
    return out.strip()


async def row_of(stage, name):
    return next(line for line in (await stage.command("keys", "list"))[1].splitlines() if line.startswith(f"{name} "))


@on_both_databases
async def test_a_job_that_is_waiting_carries_on_under_the_new_secret(sayso):
    old = sayso.asker
    waiting, older = await sayso.ask(payload={"n": 1}), await sayso.ask(supersede_key="prod")
    poll = asyncio.create_task(sayso.call("GET", f"{waiting['id']}?wait=60", key=old))

    new = await secret_from(sayso, "rotate", "asker", "--overlap", "1h")

    assert "with its old secret until" in await row_of(sayso, "asker")
    assert (await sayso.try_ask(old)).status == 201
    await sayso.ask(key=new, supersede_key="prod")
    assert (await sayso.get(older, new))["status"] == "cancelled"
    await sayso.act(waiting, "approve")
    assert (await poll).json["status"] == "approved"
    sayso.pass_time("61m")
    assert "has been replaced" in (await sayso.try_ask(old)).json["detail"]
    assert (await sayso.act(waiting, "consume", new, payload={"n": 1})).status == 200
    assert new not in str([await sayso.rows(f"SELECT * FROM {table}") for table in ("api_keys", "audit")])
    assert [entry["name"] for entry in await sayso.events("key.rotated")] == ["asker"]


async def test_no_overlap_a_second_rotation_and_a_revocation_each_stop_an_old_secret_at_once(sayso):
    secrets = [sayso.asker, await secret_from(sayso, "rotate", "asker", "--overlap", "0")]

    async def statuses():
        return [(await sayso.try_ask(each)).status for each in secrets]

    assert await statuses() == [401, 201]
    secrets += [await secret_from(sayso, "rotate", "asker") for _ in range(2)]
    assert await statuses() == [401, 401, 201, 201]
    await sayso.command("keys", "revoke", "asker")
    assert await statuses() == [401] * 4
    assert "is revoked" in (await sayso.command("keys", "rotate", "asker"))[2]


async def test_a_key_expires_and_a_rotation_gives_the_old_secret_no_more_time(sayso):
    create = ("create", "ci", "--scopes", "approvals:create", "--expires")
    assert "--expires: write a duration" in (await sayso.command("keys", *create, "quarterly"))[2]
    first = await secret_from(sayso, *create, "2h")
    second = await secret_from(sayso, "rotate", "ci", "--expires", "90d")

    sayso.pass_time("3h")
    assert [(await sayso.try_ask(each)).status for each in (first, second)] == [401, 201]
    for _ in range(13):
        sayso.pass_time("7d")
    assert "has expired" in (await sayso.try_ask(second)).json["detail"]


async def test_the_list_says_when_a_key_was_last_used(sayso):
    assert (await row_of(sayso, "asker")).split()[-2:] == ["-", "-"]
    await sayso.ask()

    async def shows_a_use():
        return (await row_of(sayso, "asker")).split()[-1].startswith(f"{sayso.now():%Y-%m}")

    await eventually(shows_a_use)


@on_both_databases
async def test_revoking_says_what_is_pending_and_can_cancel_it(sayso):
    approval, others = await sayso.ask(), await sayso.ask(key=await sayso.key())
    cards = await sayso.cards(approval)

    assert "nobody can use: 1." in (await sayso.command("keys", "revoke", "asker"))[2]
    assert "cancelled: 1." in (await sayso.command("keys", "revoke", "asker", "--cancel-pending"))[2]

    await sayso.all_say(cards, "The key that asked was revoked")
    await sayso.callback(approval, "approval.cancelled")
    assert (await sayso.get(others))["status"] == "pending"
    assert (await sayso.command("audit", "verify"))[0] == 0


async def test_a_secret_that_ends_during_a_wait_gets_no_yes_and_uses_no_grant(sayso):
    request = {"id": "drop", "title": "Drop the sample table", "assign_to": "role:mlro"}
    async with connect(sayso, sayso.asker) as client:
        call = asyncio.create_task(client.call_tool("request_approval", request))
        await sayso.card(request)
        poll = asyncio.create_task(sayso.call("GET", "drop?wait=60", key=sayso.asker))
        await eventually(lambda: sum(map(len, sayso.api.state.core.waiters._waiters.values())) == 2)
        new = await secret_from(sayso, "rotate", "asker", "--overlap", "0h")

        await sayso.act(request, "approve")

        assert ((await call).structured_content["code"], (await poll).status) == ("UNAUTHORIZED", 401)
    assert (await sayso.act(request, "consume", new)).status == 200


async def test_cancelling_an_old_keys_approvals_does_not_revoke_its_replacement(sayso):
    await sayso.ask()
    await sayso.command("keys", "revoke", "asker")
    new = await secret_from(sayso, "create", "asker", "--scopes", "approvals:create")

    status, _, err = await sayso.command("keys", "revoke", "asker", "--cancel-pending")

    assert (status, "the key that replaced it" in err, (await sayso.try_ask(new)).status) == (1, True, 201)
