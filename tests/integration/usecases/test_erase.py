"""`keep_payloads`."""

import json

from bot.usecases import audit
from bot.usecases.erase import Eraser
from tests.integration.web.conftest import ask, signed_in, start
from tests.stored.record import reflect
from tests.support.stage import eventually, on_both_databases

SECRET = {"payload": {"amount": 500, "payee": "Needle Ltd", "memo": "x" * 60_000}, "context": {"note": "Needle"}}


async def erased(stage, approval):
    async def when():
        return (found := await stage.get(approval))["erased_at"] and found

    return await eventually(when)


async def kept(stage, *approvals):
    """Whether these outlast a request that ended after them."""
    await stage.act(marker := await stage.ask(), "cancel")
    await stage.quiet()
    stage.pass_time("2h")
    await erased(stage, marker)
    return [(await stage.get(each))["payload"] is not None for each in approvals]


@on_both_databases
async def test_every_copy_goes_and_the_hashes_the_chain_and_repeats_stay_sound(stage, tmp_path):
    await stage.start(keep_payloads="1h")
    asked = SECRET | {
        "id": "refund",
        "title": "Sample refund",
        "editable": ["amount"],
        "tool_url": "https://x.example/Needle",
    }
    approval = await stage.ask(**asked)
    card = await stage.card(approval)
    decided = (await stage.act(approval, "approve", edits={"amount": 400})).json
    await stage.act(approval, "consume", stage.asker, payload=decided["approved_payload"])
    await stage.callback(approval, "approval.approved")
    await stage.quiet()
    stage.pass_time("61m")

    after = await erased(stage, approval)

    assert [after[name] for name in ("payload", "context", "approved_payload", "tool_url")] == [None] * 4
    assert (after["payload_hash"], after["edits"]) == (approval["payload_hash"], {"amount": None})
    rows = await stage.database.read(lambda db: [db.execute(table.select()).all() for table in reflect(db)])
    assert "Needle" not in json.dumps(rows, default=list_or_text)
    await eventually(lambda: not any(b"Needle" in path.read_bytes() for path in tmp_path.glob("sayso.db*")))
    assert (await stage.audit(approval))[-1]["event"] == "payload.erased"
    await audit.verify(stage.database, None, lambda _: None)
    assert (
        (await stage.try_ask(**asked)).status,
        (await stage.try_ask(**asked | {"payload": {"amount": 1}})).status,
    ) == (
        200,
        409,
    )
    details = await stage.slack.click(stage.mlro, card, "Details", body=card.history[0])
    assert "erased, as this ended" in details.dialog.text


@on_both_databases
async def test_what_was_masked_stays_masked_and_only_the_audit_log_keeps_a_copy(stage):
    await start(stage, keep_payloads="1h", mask={"hide": ["iban", "customer"]})
    asked = {
        "id": "refund",
        "title": "Pay ${iban}",
        "reason": "Not XX00\x1b[1mSAMPLE1",
        "links": [{"label": "XX00SAMPLE1", "url": "https://bank.example/XX00SAMPLE1"}],
        "run": {"id": "for-customer-77"},
        "payload": {"iban": "XX00SAMPLE1", "customer": "customer-77"},
        "context": {"iban": "XX00SAMPLE2"},
    }
    approval = await ask(stage, **asked)
    card = await stage.card({"title": "Pay [masked]"})
    await stage.act(approval, "reject", note="XX00SAMPLE1 is [closed]")
    await stage.quiet()
    stage.pass_time("2h")

    assert (await erased(stage, approval))["title"] == "Pay [masked]"

    details = await stage.slack.click(stage.mlro, card, "Details", body=card.history[0])
    page = (await (await signed_in(stage, stage.mlro)).get(approval["path"])).text
    assert [each for each in ("SAMPLE1", "SAMPLE2", "customer-77") if each in details.dialog.text] == []
    assert ("XX00" in page, '<blockquote class="text">[masked] is [closed]' in page) == (False, True)
    rows = await stage.database.read(
        lambda db: [db.execute(table.select()).all() for table in reflect(db) if table.name != "audit"]
    )
    rows.append(await stage.rows("SELECT words FROM approval_words"))
    assert "xx00" not in json.dumps(rows, default=list_or_text).lower()
    assert "pay [masked]" in rows[-1][0].words
    assert [(await stage.try_ask(**asked | other)).status for other in ({}, {"title": "Pay [masked]"})] == [200, 409]
    await audit.verify(stage.database, None, lambda _: None)


def list_or_text(value):
    return list(value) if hasattr(value, "_asdict") else str(value)


async def test_nothing_goes_while_it_is_pending_or_a_grant_or_a_delivery_needs_it(stage):
    await stage.start(keep_payloads="1h", rules=[{"grants": {"scopes": ["window"], "max_duration": "1d"}}])
    pending, window, once, edited = [
        await stage.ask(payload={"n": 1}, action=name, timeout="7d", editable=["n"] * (name == "edited"))
        for name in ("pending", "window", "once", "edited")
    ]
    await stage.act(window, "approve", scope="window", duration="1d")
    covered = await stage.ask(payload={"n": 2}, action="window")
    await stage.act(once, "approve")
    await stage.act(edited, "approve", edits={"n": 2})
    untold = await stage.ask(payload={"n": 1}, callback_url=f"{stage.runtime.url}/untold")
    outage = stage.runtime.fail("callback", None, where="untold")
    await stage.act(untold, "reject")
    assert await kept(stage, pending, window, covered, once, edited, untold) == [True] * 6

    outage.clear()
    stage.pass_time("1d")
    assert (await stage.callback(untold, "approval.rejected")).json["data"]["payload"] == {"n": 1}
    assert await kept(stage, pending, window, covered, once, edited, untold) == [True, False, False, True, True, False]

    for _ in range(5):
        stage.pass_time("7d")
    assert await kept(stage, once, edited) == [False, True]
    assert (await stage.act(once, "consume", stage.asker, payload={"n": 1})).status == 200


async def test_by_default_nothing_is_erased_until_a_reload_sets_it(sayso):
    await sayso.act(approval := await sayso.ask(payload={"n": 1}), "reject")
    await sayso.quiet()
    for _ in range(14):
        sayso.pass_time("7d")
    await Eraser(sayso.api.state.core).tick()
    assert (await sayso.get(approval))["payload"] == {"n": 1}
    await sayso.reload(keep_payloads="90d")
    await erased(sayso, approval)
