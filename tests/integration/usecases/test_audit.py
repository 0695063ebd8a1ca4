import asyncio
import csv
import hashlib
import io
import json
import os
import pty
import termios
from datetime import timedelta

import pytest
from sqlalchemy import exc, text

from bot.domain.audit import chain
from bot.domain.people.actor import SAYSO
from bot.usecases import audit
from store import audit as log
from store.database import Database
from tests.support.commands import run_sayso
from tests.support.samples import NOW
from tests.support.stage import SAYSO as SAYSO_COMMAND
from tests.support.stage import on_both_databases

UNPROTECT = {
    "sqlite": [f"DROP TRIGGER audit_no_{verb}" for verb in ("update", "delete", "replace")],
    "postgresql": ["DROP TRIGGER audit_append_only ON audit"],
}


async def execute(stage, *statements):
    await stage.database.write(lambda db: [db.execute(text(statement)) for statement in statements])


async def fill(database, count):
    for number in range(count):
        entry = log.entry(NOW + timedelta(days=number), "default", "sample.event", SAYSO, None, note=f"é\0{number}")
        await database.write(lambda db, entry=entry: log.append(db, [entry]))


async def unprotected(stage):
    """Ten entries, two of them the harness's keys, and no triggers."""
    await fill(stage.database, 8)
    head = await verify(stage)
    await execute(stage, *UNPROTECT[stage.database.url.get_backend_name()])
    return head


def verify(stage, kept=None):
    return audit.verify(stage.database, kept, lambda _: None)


async def test_an_entry_says_who_what_how_and_from_where(stage):
    await stage.start(trusted_proxies=[])
    approval = await stage.ask(run={"id": "r1", "step": "s1"}, payload={"a": 1}, quorum=2)
    headers = {"User-Agent": "sample-agent", "X-Forwarded-For": "203.0.113.9"}
    await stage.act(approval, "approve", stage.asker)
    await stage.call(
        "POST",
        f"{approval['id']}/approve",
        {"note": "One"},
        key=await stage.key(person=stage.mlro, name="mine"),
        headers=headers,
    )
    await stage.decide(stage.deputy, await stage.card(approval), "Reject", "Two")

    page = (await stage.call("GET", f"/api/v1/audit?approval_id={approval['id']}")).json
    rejected, voted, refused, asked = page["entries"]

    common = {"workspace": "default", "run": "r1", "step": "s1", "payload_hash": approval["payload_hash"]}
    assert all(entry.items() >= common.items() for entry in page["entries"])
    assert (page["total"], asked["event"], asked["actor"]) == (4, "approval.asked", "key:asker")
    assert (refused["event"], refused["attempt"], refused["code"]) == ("attempt.refused", "approve", "FORBIDDEN")
    expected = {
        "actor": "mlro@example.com",
        "key": "mine",
        "via": "api",
        "note": "One",
        "ip": "127.0.0.1",
        "user_agent": "sample-agent",
    }
    assert voted.items() >= expected.items()
    expected = {"decision": "rejected", "note": "Two", "via": "slack", "account": f"slack:{stage.deputy.slack_id}"}
    assert rejected.items() >= expected.items()
    assert not {"ip", "user_agent"} & rejected.keys()


async def test_a_trusted_proxy_is_believed_only_about_its_own_peer(stage):
    await stage.start(trusted_proxies=["127.0.0.0/8"])
    approval = await stage.ask(headers={"X-Forwarded-For": "198.51.100.1, 203.0.113.9"})
    assert (await stage.audit(approval))[0]["ip"] == "203.0.113.9"


async def test_only_a_workspaces_admins_read_its_log(stage):
    await stage.start(workspaces={"other": {}})
    await stage.ask()
    for path in ("/api/v1/audit", "/api/v1/audit/export"):
        for key in (stage.asker, await stage.key(person=stage.mlro)):
            assert (await stage.call("GET", path, key=key)).problem == (403, "FORBIDDEN")
        assert "approval.asked" in (await stage.call("GET", path, key=await stage.key(person=stage.admin))).text
        assert "default" not in (await stage.call("GET", path, key=await stage.key(workspace="other"))).text


@on_both_databases
async def test_the_database_refuses_to_change_an_entry(stage):
    sqlite = stage.database.is_sqlite
    for statement in (
        "UPDATE audit SET event = 'x'",
        "DELETE FROM audit",
        "INSERT OR REPLACE INTO audit SELECT * FROM audit" if sqlite else "TRUNCATE audit",
        "DELETE FROM audit WHERE seq = 1"
        if sqlite
        else "SET LOCAL session_replication_role = replica; DELETE FROM audit",
    ):
        with pytest.raises(exc.DBAPIError, match="append-only"):
            await execute(stage, statement)
    assert (await verify(stage)).seq == 2


@on_both_databases
@pytest.mark.parametrize(
    ("tampering", "finding"),
    [
        ("UPDATE audit SET entry = replace(entry, 'sayso', 'other') WHERE seq IN (4, 7)", "entry 4 was altered"),
        ("UPDATE audit SET at = '2020-01-01 00:00:00' WHERE seq = 5", "entry 5 was altered"),
        ("UPDATE audit SET workspace = 'other' WHERE seq = 10", "entry 10 was altered"),
        ("UPDATE audit SET entry = 'not json' WHERE seq = 3", "entry 3 was altered"),
        ("DELETE FROM audit WHERE seq IN (6, 8)", "entry 6 is missing"),
        ("DELETE FROM audit WHERE seq = 1", "entry 1 is missing"),
        ("UPDATE audit SET seq = 0 WHERE seq = 2", "entry 0 was altered"),
    ],
)
async def test_verify_names_the_first_entry_that_was_tampered_with(stage, tampering, finding):
    await unprotected(stage)
    await execute(stage, tampering)
    with pytest.raises(chain.Broken, match=f"^{finding}$"):
        await verify(stage)


@on_both_databases
async def test_a_forged_hash_breaks_the_next_link(stage):
    await unprotected(stage)
    (entry,), _ = await stage.database.read(lambda db: log.scan(db, log.AuditSearch(), 5, 5, 1))
    await execute(
        stage, f"UPDATE audit SET event = 'x', hash = '{chain.hash_of(entry | {'event': 'x'})}' WHERE seq = 5"
    )
    with pytest.raises(chain.Broken, match="entry 5 was altered and hashed again"):
        await verify(stage)


@on_both_databases
async def test_only_a_head_kept_elsewhere_shows_a_cut_tail_even_once_it_has_regrown(stage):
    stage.configure()
    kept = await unprotected(stage)
    command = ("audit", "verify", "--config", stage.config)
    assert (await run_sayso(*command))[:2] == (0, f"{kept}\n")
    await execute(stage, "DELETE FROM audit WHERE seq > 7")
    assert (await verify(stage)).seq == 7

    code, out, _ = await run_sayso(*command, "--head", kept)

    assert (code, "entry 8 is missing" in out) == (1, True)
    await fill(stage.database, 5)
    with pytest.raises(chain.Broken, match="entry 10 is not the one"):
        await verify(stage, kept)


@on_both_databases
async def test_replicas_never_fork_the_chain(stage):
    others = [Database(stage.database_url) for _ in range(2)]
    await asyncio.gather(*(fill(database, 10) for database in others * 6))
    for database in others:
        database.close()
    assert (await verify(stage)).seq == 122


@on_both_databases
async def test_an_export_covers_a_date_range_and_can_be_checked_on_its_own(sayso, monkeypatch):
    monkeypatch.setattr(audit, "_BATCH", 2)
    await fill(sayso.database, 8)
    exported = (
        await sayso.call("GET", "/api/v1/audit/export?format=jsonl&date_from=2030-01-08&date_to=2030-01-12")
    ).text
    entries = [json.loads(line) for line in exported.splitlines()]
    assert [entry["note"] for entry in entries] == [f"é\0{number}" for number in range(1, 6)]
    assert [entry["previous"] for entry in entries[1:]] == [entry["hash"] for entry in entries[:-1]]
    for entry in entries:
        claimed = entry.pop("hash")
        assert hashlib.sha256(json.dumps(entry, sort_keys=True, separators=(",", ":")).encode()).hexdigest() == claimed
    dates = ("--from", "2030-01-08", "--to", "2030-01-12")
    assert (await run_sayso("audit", "export", "--format", "jsonl", *dates, "--config", sayso.config))[1] == exported


async def test_csv_opens_in_excel_with_no_cell_a_formula(sayso):
    notes = {
        "=1+1": "'=1+1",
        "+cmd|x": "'+cmd|x",
        "@SUM(A1)": "'@SUM(A1)",
        "-2+3": "'-2+3",
        "＝1": "'＝1",
        "ok;=1+1": "ok;'=1+1",
        'Zoë said "yes",\nthen 語': 'Zoë said "yes",\nthen 語',
        "a\0b": "a⟨U+0000⟩b",
    }
    for note in notes:
        await sayso.act(await sayso.ask(run={"id": "=run"}), "reject", note=note)
    answer = await sayso.call("GET", "/api/v1/audit/export?event=approval.rejected")
    assert answer.text.startswith("\ufeffseq,at,")
    assert answer.text.endswith("\r\n")
    rows = list(csv.DictReader(io.StringIO(answer.text[1:], newline="")))
    assert [row["note"] for row in rows] == list(notes.values())
    assert {(row["run"], row["decision"]) for row in rows} == {("'=run", "rejected")}


async def test_a_terminal_gets_a_progress_bar_and_a_misspelt_workspace_an_error(stage):
    stage.configure()
    ours, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    command = (SAYSO_COMMAND, "audit", "export", "--config", stage.config)
    process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE, stderr=terminal)
    exported = (await process.communicate())[0]
    assert (b"%|" in os.read(ours, 4096), b"%|" in exported) == (True, False)
    for end in (ours, terminal):
        os.close(end)
    assert "Did you mean default?" in (await run_sayso(*command[1:], "--workspace", "defualt"))[2]
