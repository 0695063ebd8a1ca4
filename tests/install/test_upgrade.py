"""The released Sayso itself, from git, writes a database and is stopped with work undone. This one finishes it."""

from tests.install.conftest import first_release_chat
from tests.stored.test_stored import holds
from tests.support.stage import ALL_SCOPES, Stage, eventually, on_both_databases, run_command

RULES = [{"match": {"action": "deploy"}, "grants": {"scopes": ["window"], "max_duration": "4h"}}]


@on_both_databases
async def test_pending_approvals_grants_and_undelivered_work_finish_after_an_upgrade(database_url, tmp_path, released):
    first = released("502c160")
    async with Stage(database_url, tmp_path, {"asker": "unset", "operator": "unset"}) as stage:
        old = await stage.spawn(program=first, chat=first_release_chat(stage), rules=RULES)

        async def key(*arguments):
            create = ("keys", "create", *arguments, "--config", stage.config)
            return (await run_command(*first[1:], *create, program=first[0]))[1].strip()

        stage.asker = await key("asker", "--scopes", "approvals:create")
        stage.operator = await key("operator", "--scopes", ALL_SCOPES)
        reviewer = await key("reviewer", "--scopes", ALL_SCOPES, "--person", stage.mlro.email)
        half = await stage.ask(quorum=2, payload={"amount": 9007199254740993, "é": [None]})
        await stage.decide(stage.mlro, await stage.card(half), note="First of two")
        window, once = await stage.ask(action="deploy"), await stage.ask(payload={"n": 1})
        untold = await stage.ask(callback_url=f"{stage.runtime.url}/untold")
        stale = await stage.cards(untold)
        await stage.act(window, "approve", reviewer, scope="window", duration="4h")
        await stage.act(once, "approve")
        await stage.cards(half)
        await stage.quiet()
        outages = [
            stage.runtime.fail("callback", None),
            *(stage.slack.fail(m, None) for m in ("chat.update", "chat.postMessage")),
        ]
        outages += [stage.msteams.fail(method, None) for method in ("update", "create_conversation")]
        await stage.act(untold, "reject", note="Sample no")
        unposted = await stage.ask()
        await stage.until(lambda: all(outage.hits for outage in outages))
        before = (await stage.call("GET", "?order=oldest")).json["approvals"]
        old.terminate()
        await old.wait()
        assert await stage.rows("SELECT version_num FROM alembic_version") == [("0001",)]
        for outage in outages:
            outage.clear()

        await stage.start(rules=RULES)

        assert holds((await stage.call("GET", "?order=oldest")).json["approvals"], before)
        await stage.callback(untold, "approval.rejected")
        await stage.all_say(stale, "Sample no")
        await stage.told(stage.requester, "Sample no")
        await stage.decide(stage.mlro, await stage.card(unposted, "msteams"))
        await stage.decide(stage.deputy, await stage.card(half, "msteams"))
        for approval in (unposted, half):
            await stage.callback(approval, "approval.approved")
        assert (await stage.ask(action="deploy"))["grant"]["approval_id"] == window["id"]
        assert (await stage.call("GET", "?grant_state=active")).json["total"] == 5
        assert (await stage.act(once, "consume", stage.asker, payload={"n": 1})).status == 200
        assert (await run_command("audit", "verify", "--config", stage.config))[0] == 0

        await stage.reload(rules=RULES, keep_payloads="1s")
        stage.pass_time("2m")
        await eventually(
            lambda: stage.rows("SELECT 1 FROM approvals WHERE id = :id AND erased_at IS NOT NULL", id=once["id"])
        )
        assert (await stage.try_ask(id=once["id"], title=once["title"], payload={"n": 1})).status == 200
