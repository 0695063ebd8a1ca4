"""The manual's own commands back up a database that some version serves, and restore it for this one."""

import os
from contextlib import asynccontextmanager

import pytest

from store.database import Database
from tests.install.conftest import first_release_chat
from tests.integration.client.support import blocks
from tests.support.postgres import program
from tests.support.stage import ALL_SCOPES, SAYSO, Stage, run_command


async def run_from_manual(words, folder, database_url):
    """Run the one block of the manual that holds these words, and return its exit status and its errors."""
    (script,) = (block for block in blocks("operations.md", "sh") if words in block)
    program("sqlite3" if database_url.startswith("sqlite") else "psql")
    environment = {"PATH": os.environ["PATH"], "DATABASE_URL": database_url}
    code, _, err = await run_command("-c", script, program="sh", cwd=folder, env=environment)
    return code, err


async def back_up(stage):
    words = "VACUUM INTO" if stage.database.is_sqlite else "pg_dump"
    assert await run_from_manual(words, stage.config.parent, stage.database_url) == (0, "")


async def restore(stage):
    words = "cp backup.db" if stage.database.is_sqlite else "pg_restore"
    return await run_from_manual(words, stage.config.parent, stage.database_url)


@asynccontextmanager
async def served_by(command, database_url, folder):
    async with Stage(database_url, folder, {"asker": "unset", "operator": "unset"}) as stage:
        await stage.spawn(program=command, chat=first_release_chat(stage))
        for name in ("asker", "operator"):
            create = ("keys", "create", name, "--scopes", ALL_SCOPES, "--config", stage.config)
            setattr(stage, name, (await run_command(*command[1:], *create, program=command[0]))[1].strip())
        yield stage


@pytest.mark.parametrize("onto", ["a new server", "the upgraded database"])
@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
@pytest.mark.parametrize("version", ["502c160", "0422177", "this one"])
async def test_a_backup_restores_and_its_pending_cards_show_what_is_stored(
    released, servers, tmp_path, version, kind, onto
):
    command = (SAYSO,) if version == "this one" else released(version)
    url = f"sqlite:///{tmp_path}/sayso.db" if kind == "sqlite" else (await servers.primary()).url
    async with served_by(command, url, tmp_path) as stage:
        ended, pending = await stage.ask(), await stage.ask()
        await stage.act(ended, "reject", note="Kept")
        cards = await stage.cards(pending)
        await stage.quiet()
        for _ in range(2):  # as every night
            await back_up(stage)
        await stage.act(pending, "approve")
        lost_yes = await stage.callback(pending, "approval.approved")
        await stage.all_say(cards, "Approved")
        lost = await stage.ask()
        await stage.stop()
        await stage.start()
        await stage.stop()
        stage.database.close()

        if onto == "a new server" and kind == "sqlite":
            for file in tmp_path.glob("sayso.db*"):
                file.unlink()
        elif onto == "a new server":
            stage.database_url = (await servers.primary(role="another_role")).url
        code, err = await restore(stage)
        assert (code, "ERROR" in err) == (0, False), err
        stage.database = Database(stage.database_url)
        await stage.start()

        assert (await stage.get(ended))["decision"]["note"] == "Kept"
        assert (await stage.get(lost))["code"] == "NOT_FOUND"
        await stage.all_say(cards, "Waiting for")
        assert all("Approve" in card.buttons for card in cards)
        await stage.act(pending, "cancel")
        assert (await stage.callback(pending, "approval.cancelled")).id != lost_yes.id
        await stage.cards(await stage.ask())
        assert (await run_command("audit", "verify", "--config", stage.config))[0] == 0


@pytest.mark.parametrize(("kind", "damage"), [("sqlite", "missing"), ("postgresql", "missing"), ("postgresql", "cut")])
async def test_a_restore_that_fails_leaves_the_database_as_it_was(servers, tmp_path, kind, damage):
    url = f"sqlite:///{tmp_path}/sayso.db" if kind == "sqlite" else (await servers.primary()).url
    async with Stage(url, tmp_path) as stage:
        process = await stage.spawn()
        await back_up(stage)
        later = await stage.ask()
        process.kill()  # so that SQLite's write-ahead log holds it
        await process.wait()
        (backup,) = tmp_path.glob("backup.*")
        if damage == "missing":
            backup.unlink()
        else:
            backup.write_bytes(backup.read_bytes()[:-300])

        assert (await restore(stage))[0] != 0

        await stage.start()
        assert (await stage.get(later))["status"] == "pending"
