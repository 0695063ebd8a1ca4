"""A command that only looks neither creates a database nor migrates one."""

import json

import pytest

from store.database import Database
from tests.stored.record import reflect
from tests.stored.test_stored import FIXTURES, restore
from tests.support.stage import Stage, on_both_databases

NEED_A_DATABASE = ["keys list", "deliveries list", "audit verify", "audit export"]
NO_KEYS = {"asker": "unset", "operator": "unset"}


def explain(folder):
    (folder / "request.json").write_text('{"title": "Sample", "requester": "requester@example.com"}')
    return "rules", "explain", folder / "request.json", "--key", "asker"


async def all_rows(stage):
    rows = await stage.database.read(lambda db: {table.name: db.execute(table.select()).all() for table in reflect(db)})
    return rows | {"version": await stage.rows("SELECT * FROM alembic_version")}


@on_both_databases
@pytest.mark.parametrize("path", FIXTURES[:-1], ids=lambda path: path.stem)
async def test_each_reads_an_older_database_as_it_is_and_says_that_a_migration_is_due(database_url, tmp_path, path):
    fixture, old = json.loads(path.read_text()), Database(database_url)
    old.migrate(fixture["revision"])
    await old.write(lambda db: restore(db, fixture["rows"]))
    old.close()
    async with Stage(database_url, tmp_path, NO_KEYS) as stage:
        stage.configure()
        before, printed = await all_rows(stage), ""
        for command in (["doctor"], explain(tmp_path), *map(str.split, NEED_A_DATABASE[:-1])):
            code, out, err = await stage.command(*command)
            assert (code, "a migration is due" in out + err) == (0, True), (command, out, err)
            printed += out + err
        assert await all_rows(stage) == before
        for words in ("operator", f"{len(before['audit'])} entries is sound", "ghost@example.com", "in slack and"):
            assert words in printed

        code, out, err = await stage.command("audit", "export")
        assert (code, "approval.asked" in out, "a migration is due" in err) == (0, True, True)
        after = await all_rows(stage)
        assert after["audit"].pop().event == "audit.exported"
        assert after == before


@on_both_databases
async def test_none_creates_a_database_and_an_empty_one_is_never_called_sound(database_url, tmp_path):
    async with Stage(database_url, tmp_path, NO_KEYS) as stage:
        stage.configure()
        for command in (*NEED_A_DATABASE, "keys revoke ci", "deliveries retry", "deliveries dismiss 1"):
            code, out, err = await stage.command(*command.split())
            assert (code, out, "there is no Sayso database" in err) == (1, "", True), command
        code, out = await stage.doctor()
        assert (code, "has not been created yet" in out, "in slack and msteams" in out) == (0, True, True), out
        code, out, err = await stage.command(*explain(tmp_path))
        assert (code, "No rule matches" in out, "there is no database" in err) == (0, True, True)

        assert not list(tmp_path.glob("sayso.db*"))
        assert stage.database.is_sqlite or await stage.database.read(reflect) == []


async def test_verifying_a_backup_leaves_its_file_as_it_is(stage, tmp_path):
    backup = tmp_path / "a backup #1 100%.db"
    await stage.database.read(lambda db: db.exec_driver_sql("VACUUM INTO ?", (str(backup),)))
    stage.configure(database=f"sqlite:///{backup}")
    before = backup.read_bytes(), sorted(tmp_path.iterdir())
    assert "2 entries is sound" in (await stage.command("audit", "verify"))[2]
    assert (backup.read_bytes(), sorted(tmp_path.iterdir())) == before
