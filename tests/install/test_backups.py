"""The manual's own commands back up a database that some version serves, and restore it for this one."""

import json
import os
from contextlib import asynccontextmanager

import pytest

from store.database import Database
from tests.install.conftest import first_release_chat
from tests.integration.client.support import blocks
from tests.integration.runtimes.rig import settings_for
from tests.integration.runtimes.test_webhook_addresses import BY_URL, MAP, Ci
from tests.support.postgres import program
from tests.support.stage import ALL_SCOPES, SAYSO, Stage, eventually, run_command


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
    words = "restored.tmp" if stage.database.is_sqlite else "pg_restore"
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


@pytest.mark.parametrize("damage", ["missing", "cut", "empty"])
@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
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
            backup.write_bytes(backup.read_bytes()[:-5000] if damage == "cut" else b"")

        assert (await restore(stage))[0] != 0
        assert not (tmp_path / "restore.sql").exists()

        await stage.start()
        assert (await stage.get(later))["status"] == "pending"


async def test_an_extension_that_an_admin_installed_does_not_stop_a_restore(servers, tmp_path):
    server = await servers.primary()
    async with Stage(server.url, tmp_path) as stage:
        await server.sql("CREATE EXTENSION pg_stat_statements", database="sayso")
        await back_up(stage)
        code, err = await restore(stage)
        assert code == 0, err


def resumed_by_url(stage, vendor, resume=BY_URL):
    runtime = settings_for(vendor) | {"when": "true", "map": MAP, "resume": resume}
    callbacks = {"secret": stage.runtime.secret, "allow": [stage.runtime.url + "/", vendor.origin]}
    return {"runtimes": {"ci": runtime}, "callbacks": callbacks}


async def pause_run(stage, vendor, job):
    body = json.dumps({"input": f"{vendor.url}/input/", "job": job, "title": f"Deploy {job}"}).encode()
    answer = await stage.call("POST", "/webhooks/ci", data=body, headers=vendor.sign(body))
    return await stage.get(answer.json)


async def in_doubt(stage):
    """Wait until a relay is listed as in doubt, and return its id."""
    (row,) = await eventually(lambda: stage.rows("SELECT id FROM deliveries WHERE error LIKE 'in doubt%'"))
    assert "in doubt" in (await stage.command("deliveries", "list"))[1]
    return str(row.id)


@pytest.mark.parametrize("backed_up", ["while pending", "while the yes was being retried"])
@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
async def test_a_yes_from_a_backup_does_not_fall_on_the_runs_next_step(servers, tmp_path, kind, backed_up):
    url = f"sqlite:///{tmp_path}/sayso.db" if kind == "sqlite" else (await servers.primary()).url
    async with Stage(url, tmp_path) as stage, Ci(stage.runtime.world, stage.now) as vendor:
        await stage.start(**resumed_by_url(stage, vendor))
        staging = await pause_run(stage, vendor, "staging")
        await stage.cards(staging)
        fault = vendor.fail("decide", times=None, status=503)
        if backed_up == "while pending":
            await back_up(stage)
        await stage.act(staging, "approve")
        await stage.quiet()
        if backed_up != "while pending":
            await back_up(stage)
        fault.clear()
        stage.pass_time("40s")
        await eventually(lambda: vendor.verbs)
        await stage.stop()
        stage.database.close()
        assert (await restore(stage))[0] == 0
        stage.database = Database(url)

        await stage.start(**resumed_by_url(stage, vendor))
        await stage.act(staging, "approve")

        delivery_id = await in_doubt(stage)
        assert vendor.verbs == ["proceedEmpty"]
        await stage.command("deliveries", "retry", delivery_id)  # as if the operator had found the run still there
        await eventually(lambda: len(vendor.verbs) == 2)
        stage.pass_time("1s")
        await stage.act(await pause_run(stage, vendor, "production"), "approve")
        await eventually(lambda: len(vendor.verbs) == 3)


async def test_a_yes_that_a_release_left_in_doubt_is_listed_after_the_upgrade(released, tmp_path):
    command = released("0422177")
    async with (
        Stage(f"sqlite:///{tmp_path}/sayso.db", tmp_path, {"asker": "unset", "operator": "unset"}) as stage,
        Ci(stage.runtime.world, stage.now) as vendor,
    ):
        settings = resumed_by_url(stage, vendor, {"url": BY_URL["url"]})
        await stage.spawn(program=command, chat=first_release_chat(stage), **settings)
        create = ("keys", "create", "operator", "--scopes", ALL_SCOPES, "--config", stage.config)
        stage.operator = (await run_command(*command[1:], *create, program=command[0]))[1].strip()
        approval = await pause_run(stage, vendor, "staging")
        vendor.fail("decide", status=502)
        await stage.act(approval, "approve")
        await eventually(lambda: stage.rows("SELECT 1 FROM approvals WHERE state LIKE '%unconfirmed%'"))
        await stage.stop()

        await stage.start(**settings)

        await in_doubt(stage)
