"""What any earlier version stored must open whole, and the buttons that it posted must work."""

import json
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pytest
from alembic.script import ScriptDirectory
from sqlalchemy import DateTime, text

from bot.usecases import audit
from sandbox.chat import Channel
from store.database import Database
from store.schema import MIGRATIONS
from tests.stored.record import SETTINGS, reflect
from tests.support.stage import Stage, on_both_databases, on_both_platforms

FIXTURES = sorted(Path(__file__).parent.glob("*.json"))


def restore(db, rows):
    for table in reflect(db):
        moments = [column.name for column in table.c if isinstance(column.type, DateTime)]
        for row in rows[table.name]:
            times = {name: datetime.fromisoformat(row[name]).replace(tzinfo=UTC) for name in moments if row[name]}
            db.execute(table.insert(), row | times)
    if db.dialect.name == "postgresql":
        db.execute(text("SELECT setval('deliveries_id_seq', max(id)) FROM deliveries"))


def post_the_other_cards(stage, fixture):
    """Stand a message wherever a stored card is said to be, or its redraw would find the reviewers out of reach."""
    for row in fixture["rows"]["deliveries"]:
        if row["kind"] != "card" or not row["ref"]:
            continue
        platform, conversation, message_id = json.loads(row["ref"])
        chat, conversation = stage.chats[platform], conversation.partition(";")[0]
        if message_id not in chat.by_id:
            chat.channels.setdefault(conversation, Channel("other", True))
            any_body = next(iter(fixture["chats"][platform]["cards"].values()))
            chat.post(conversation, any_body, message_id=message_id)


def holds(now, then):
    """A later version may add fields, and may change none."""
    if isinstance(then, dict):
        return isinstance(now, dict) and all(name in now and holds(now[name], value) for name, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


def test_every_migration_has_a_fixture():
    revisions = sorted(script.revision for script in ScriptDirectory(MIGRATIONS).walk_revisions())
    assert [path.stem for path in FIXTURES] == revisions


@on_both_databases
@on_both_platforms
@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.stem)
async def test_it_opens_whole_and_its_buttons_work(database_url, tmp_path, path, platform):
    fixture, old = json.loads(path.read_text()), Database(database_url)
    old.migrate(fixture["revision"])
    await old.write(lambda db: restore(db, fixture["rows"]))
    old.close()
    async with Stage(database_url, tmp_path, fixture["sample_keys"]) as stage:
        stage.skew = datetime.fromisoformat(fixture["now"]) - datetime.now(UTC)
        cards = {}
        for name, chat in stage.chats.items():
            stage.channels[name] = channel = fixture["chats"][name]["channel"]
            chat.channels[channel] = Channel("approvals", True)
            cards[name] = [
                chat.post(channel, body, message_id=was) for was, body in fixture["chats"][name]["cards"].items()
            ]
        post_the_other_cards(stage, fixture)
        stage.slack.users[fixture["rows"]["homes"][0]["account"]] = stage.deputy
        await stage.start(**SETTINGS)
        await stage.quiet()  # the first start draws the pending cards again

        for route, answer in fixture["answers"].items():
            since = f"&date_to={answer['entries'][0]['at']}" if "audit" in route else ""  # the start adds an entry
            assert holds((await stage.call("GET", route + since)).json, answer), route
        (was,) = (a for a in fixture["answers"]["/api/v1/approvals?limit=100"]["approvals"] if a["id"] == "pending")
        again = {name: was[name] for name in ("id", "title", "quorum", "payload", "callback_url")}
        run = {name: was["run"][name] for name in ("id", "step", "source", "incident")}
        assert (await stage.try_ask(**again, run=run, headers={"Idempotency-Key": "k"})).status == 200
        assert (await stage.ask(action="deploy"))["grant"]["approval_id"] == "window"

        chat, (pending, granted) = stage.chats[platform], cards[platform]
        form = (await chat.click(stage.deputy, pending, "Approve")).dialog
        assert (await chat.submit(replace(form, body=fixture["chats"][platform]["form"]), "Second of two")).closed
        assert "Revoked" in (await chat.click(stage.mlro, granted, "Revoke")).private

        for words in ("Approved by Sample Mlro (mlro@example.com)", "and Sample Deputy (deputy@example.com)"):
            await stage.all_say([each[0] for each in cards.values()], words)
        await stage.all_say([each[1] for each in cards.values()], "revoked the grant")
        await stage.until(lambda: stage.deputy in stage.slack.homes)
        assert (await audit.verify(stage.database, None, lambda _: None)).seq > len(fixture["rows"]["audit"])
