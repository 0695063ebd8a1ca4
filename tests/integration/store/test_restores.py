"""What a restore and a backup do to a running Sayso. tests/install/test_backups.py runs the manual's commands."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from bot.usecases.erase import Eraser
from store.database import Database
from tests.support.stage import eventually, on_both_databases, on_both_platforms, said

EDITABLE = {"payload": {"amount": 500}, "editable": ["amount"]}


def back_up(stage):
    """With SQLite's backup API, whose copy looks just like the original."""
    folder = stage.config.parent
    with closing(sqlite3.connect(folder / "sayso.db")) as live, closing(sqlite3.connect(folder / "backup")) as copy:
        live.backup(copy)


async def restore(stage):
    """Only the database's file is replaced, as the manual of earlier releases had it."""
    await stage.stop()
    stage.database.close()
    shutil.copy(stage.config.with_name("backup"), stage.config.with_name("sayso.db"))
    stage.database = Database(stage.database_url)


def updates(stage):
    return sum(call.method in ("chat.update", "update") for chat in stage.chats.values() for call in chat.calls)


@pytest.mark.parametrize("taken", ["while serving", "while stopped"])
async def test_a_lost_edit_and_a_lost_revocation_leave_their_cards(stage, taken):
    rules = [{"match": {"action": "deploy"}, "grants": {"scopes": ["window"]}}]
    await stage.start(rules=rules)
    edited, granted = await stage.ask(quorum=2, **EDITABLE), await stage.ask(action="deploy")
    edited_cards, granted_cards = await stage.cards(edited), await stage.cards(granted)
    voter = await stage.key(person=stage.mlro)
    await stage.act(granted, "approve", voter, scope="window", duration="1h")
    await stage.quiet()
    if taken == "while stopped":
        await stage.stop()
    back_up(stage)
    if taken == "while stopped":
        await stage.start(rules=rules)
    await stage.act(edited, "approve", voter, edits={"amount": 437})
    await stage.act(granted, "revoke", voter)
    await stage.all_say(edited_cards, "437")
    await stage.all_say(granted_cards, "revoked")
    await restore(stage)
    for number in range(12):  # the log grows past where it had been, as when keys are revoked again
        await stage.key(name=f"sample{number}")

    await stage.start(rules=rules)

    await stage.quiet()
    assert not any("437" in card.text or "1 of 2" in card.text for card in edited_cards)
    assert not any("revoked" in card.text for card in granted_cards)


@on_both_databases
@pytest.mark.parametrize("how", ["terminate", "kill"])
async def test_an_ordinary_start_redraws_nothing(stage, how):
    process = await stage.spawn()
    await stage.cards(await stage.ask())
    await stage.quiet()
    getattr(process, how)()
    await process.wait()
    await stage.key()

    await stage.start()

    await stage.cards(await stage.ask())
    await stage.quiet()
    assert updates(stage) == 0


@on_both_platforms
async def test_a_form_that_shows_a_lost_edit_does_not_approve_another(sayso, platform):
    approval = await sayso.ask(quorum=2, **EDITABLE)
    card, voter = await sayso.card(approval, platform), await sayso.key(person=sayso.mlro)
    await sayso.quiet()
    back_up(sayso)
    await sayso.act(approval, "approve", voter, edits={"amount": 400})
    form = (await card.chat.click(sayso.deputy, card, "Approve")).dialog
    await restore(sayso)
    await sayso.start()
    await sayso.act(approval, "approve", voter, edits={"amount": 9000})

    reaction = await card.chat.submit(form)

    assert "Look at it again" in said(reaction)
    assert (await sayso.get(approval))["status"] == "pending"


@on_both_platforms
async def test_one_click_on_a_card_that_shows_a_lost_edit_opens_the_form(stage, platform):
    rules = [{"assign_to": "role:mlro", "one_click": True, "quorum": 2}]
    await stage.start(rules=rules)
    approval = await stage.ask(**EDITABLE)
    card, voter = await stage.card(approval, platform), await stage.key(person=stage.mlro)
    await stage.quiet()
    back_up(stage)
    await stage.act(approval, "approve", voter, edits={"amount": 437})
    await stage.all_say([card], "437")
    as_seen = card.body
    await restore(stage)
    await stage.start(rules=rules)

    reaction = await card.chat.click(stage.deputy, card, "Approve", as_seen)

    assert ("500" in reaction.dialog.text, (await stage.get(approval))["votes"]) == (True, [])


@pytest.mark.parametrize("restarts", [False, True])
async def test_erasing_during_a_backup_stalls_no_write_and_the_payload_leaves_the_disk_afterwards(stage, restarts):
    def on_disk():
        return any(b"sample-iban-4417" in file.read_bytes() for file in stage.config.parent.glob("sayso.db*"))

    await stage.start(keep_payloads="1m")
    approval = await stage.ask(payload={"account": "sample-iban-4417"}, callback_url=None)
    await stage.act(approval, "approve")
    await stage.act(approval, "consume", stage.asker, payload={"account": "sample-iban-4417"})
    await stage.quiet()
    with closing(sqlite3.connect(stage.database.url.database, isolation_level=None)) as backup:
        backup.execute("BEGIN")
        backup.execute("SELECT count(*) FROM approvals").fetchall()
        stage.pass_time("2m")
        await eventually(lambda: stage.rows("SELECT 1 FROM approvals WHERE erased_at IS NOT NULL"))
        # With no patience of its own, this write fails if a checkpoint holds the lock while it waits for the backup.
        with closing(sqlite3.connect(stage.database.url.database, timeout=2, isolation_level=None)) as writer:
            await Eraser(stage.api.state.core).tick()
            writer.execute("BEGIN IMMEDIATE")
        await stage.cards(await stage.ask())
        if restarts:
            await stage.stop()
            await stage.start(keep_payloads="1m")
        assert on_disk()

    await eventually(lambda: not on_disk())
