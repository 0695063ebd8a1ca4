"""The real process, over sockets."""

import asyncio
import re
import signal

from standardwebhooks import Webhook

from tests.support.commands import run_sayso
from tests.support.stage import on_both_databases, said

pytestmark = on_both_databases


async def test_a_decision_on_either_platform_changes_every_card_and_is_reported(stage):
    await stage.spawn()
    for platform, button, status, where in (
        ("slack", "Approve", "approved", "in Slack"),
        ("msteams", "Reject", "rejected", "in Teams"),
    ):
        approval = await stage.ask(reason="Charged twice", payload={"amount": 500})
        cards = await stage.cards(approval)
        assert [card.buttons for card in cards] == [["Approve", "Reject", "Question"]] * 2

        reaction = await stage.decide(stage.mlro, await stage.card(approval, platform), button, f"Note {where}")

        assert reaction.closed
        decision = (await stage.get(approval))["decision"]
        assert (decision["by"], decision["via"], decision["note"]) == ("mlro@example.com", platform, f"Note {where}")
        await stage.all_say(cards, f"{status.title()} by Sample Mlro (mlro@example.com) {where}")
        for card in cards:
            assert card.buttons == []
            assert all(words in card.text for words in (approval["title"], "Charged twice", "500", f"Note {where}"))
        callback = await stage.callback(approval, f"approval.{status}")
        verified = Webhook(stage.runtime.secret).verify(callback.body, dict(callback.headers))
        assert verified["data"] == await stage.get(approval, stage.asker)
        notice = await stage.told(stage.requester, approval["title"])
        assert f"{status.title()} by Sample Mlro (mlro@example.com)" in notice.text
        assert f"Note {where}" in notice.text


async def test_expiry_and_cancellation_close_every_card_and_are_reported(stage):
    await stage.spawn()
    cancelled = await stage.ask()
    cards = await stage.cards(cancelled)
    assert (await stage.act(cancelled, "cancel", stage.asker, note="No longer needed")).json["status"] == "cancelled"
    await stage.all_say(cards, "Cancelled by the key asker")
    await stage.callback(cancelled, "approval.cancelled")
    await stage.told(stage.requester, "No longer needed")

    expired = await stage.ask(timeout="2s")
    cards += await stage.cards(expired)
    await stage.all_say(cards[2:], "nobody decided in time")
    assert (await stage.callback(expired, "approval.expired")).json["data"]["decision"] is None
    await stage.told(stage.requester, "nobody decided in time")
    assert [card.buttons for card in cards] == [[]] * 4
    assert not any("reject" in card.text.lower() for card in cards)


async def test_socket_mode_takes_clicks_again_after_a_dropped_or_refreshed_connection(stage):
    await stage.spawn(socket_mode=True)

    def opened():
        return sum(call.method == "apps.connections.open" for call in stage.slack.calls)

    for interrupt in (stage.slack.drop_sockets, stage.slack.refresh_sockets):
        approval, before = await stage.ask(), opened()
        cards = await stage.cards(approval)
        await interrupt()
        await stage.until(lambda before=before: opened() > before and stage.slack.sockets == 1)
        assert (await stage.decide(stage.mlro, cards[0], note="Over the socket")).closed
        await stage.all_say(cards, "Over the socket")
    assert (await stage.call("POST", "/slack/events", data=b"{}", headers=stage.slack.sign(b"{}"))).status == 401


async def test_fifty_conflicting_submissions_give_one_outcome(stage):
    people = [stage.box.add_person(f"racer{n}@example.com", f"Sample Racer {n}") for n in range(50)]
    channels = [f"{platform}:{channel}" for platform, channel in stage.channels.items()]
    await stage.spawn(roles={"mlro": {"members": [person.email for person in people], "channels": channels}})
    approval = await stage.ask()
    cards = await stage.cards(approval)
    forms = [
        (
            cards[n % 2].chat,
            (await cards[n % 2].chat.click(person, cards[n % 2], ("Approve", "Reject")[n // 2 % 2])).dialog,
        )
        for n, person in enumerate(people)
    ]

    reactions = await asyncio.gather(*(chat.submit(form, f"I am {form.person.email}") for chat, form in forms))

    ended = await stage.get(approval)
    winner = ended["decision"]["by"]
    assert [person.email for person, r in zip(people, reactions, strict=True) if not said(r)] == [winner]
    assert sum(bool(re.search(rf"already {ended['status']} by .*\({winner}\)", said(r))) for r in reactions) == 49
    assert [vote["note"] for vote in ended["votes"]] == [f"I am {winner}"]
    await stage.all_say(cards, f"I am {winner}")
    await stage.quiet()
    assert [callback.json["type"] for callback in stage.callbacks_now(approval)] == [f"approval.{ended['status']}"]
    events = [entry["event"] for entry in await stage.audit(approval)]
    assert events == ["approval.asked", f"approval.{ended['status']}", *["attempt.refused"] * 49]


async def test_what_was_acknowledged_before_a_kill_is_delivered_after_it(stage):
    process = await stage.spawn()
    approval, overdue = await stage.ask(), await stage.ask(timeout="3s")
    cards, overdue_cards = await stage.cards(approval), await stage.cards(overdue)
    await stage.quiet()
    faults = [
        stage.slack.fail("chat.update", times=None),
        stage.msteams.fail("update", times=None),
        stage.runtime.fail("callback", times=None),
    ]
    assert (await stage.decide(stage.mlro, cards[0], note="Before the crash")).closed
    await stage.until(lambda: all(fault.hits for fault in faults))
    await stage.quiet()

    process.send_signal(signal.SIGKILL)
    await process.wait()
    for fault in faults:
        fault.clear()
    await stage.spawn()

    # A row that was claimed at the kill waits out its lease.
    await stage.until(lambda: all("Before the crash" in card.text for card in cards))
    await stage.until(lambda: all("nobody decided" in card.text for card in overdue_cards))
    await stage.until(lambda: stage.callbacks_now(approval))


async def test_keys_are_made_listed_and_revoked_from_the_command_line(stage):
    await stage.spawn()
    config = ("--config", stage.config)
    code, printed, _ = await run_sayso("keys", "create", "ci", "--scopes", "approvals:create", *config)
    secret = printed.removesuffix("\n")
    assert code == 0
    assert (await stage.try_ask(secret)).status == 201
    assert secret not in str(await stage.rows("SELECT * FROM api_keys"))

    assert (await run_sayso("keys", "revoke", "ci", *config))[0] == 0

    assert (await stage.try_ask(secret)).problem == (401, "UNAUTHORIZED")
    listing = (await run_sayso("keys", "list", *config))[1]
    assert secret not in listing
    assert "revoked" in next(line for line in listing.splitlines() if line.startswith("ci "))
