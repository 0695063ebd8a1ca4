"""Records a fixture of today's stored format: `python -m tests.stored.record`. Run it once per new migration.

A fixture holds every row, what the API said of it, and the cards and open forms. Never edit or remove one.
"""

import asyncio
import json
import os
import tempfile
from pathlib import Path

from sqlalchemy import MetaData

from tests.support.stage import Stage, eventually

SETTINGS = {
    "rules": [
        {
            "match": {"action": "deploy"},
            "grants": {"scopes": ["once", "run", "window"], "max_duration": "4h"},
            "remind_every": "3h",
            "warning": "Sample warning",
            "escalate": [{"after": "2h", "to": "user:lead@example.com"}],
        },
        {"match": {"action": "wire"}, "stages": [{"assign_to": "team:payments"}, {"assign_to": "role:mlro"}]},
        {"match": {"key": "asker", "action": "read"}, "decide": "approve", "message": "Sample message"},
    ],
    "oncall": {"sre": {"rotation": {"people": ["lead@example.com"], "shift": "7d", "start": "2020-01-01"}}},
    "runtimes": {"hooks": {"kind": "webhook", "verify": "token", "webhook_secret": "sample"}},
    "public_url": "https://sayso.example.com",
}
READS = ("/api/v1/approvals?limit=100", "/api/v1/runs", "/api/v1/audit?limit=500")


def reflect(db):
    """The tables as this database has them, which for an old fixture is not as the code declares them."""
    tables = MetaData()
    tables.reflect(db, only=lambda name, _: not name.startswith(("alembic_version", "approval_words")))  # a trigger's
    return tables.sorted_tables


async def record(stage):
    await stage.start(**SETTINGS, keep_payloads="1m")
    plain, run = {"callback_url": None}, {"id": "run_1", "step": "gate", "source": "action", "incident": "7"}
    pending = await stage.ask(
        id="pending",
        quorum=2,
        run=run,
        payload={"amount": 1.5, "é\0": [None]},
        headers={"Idempotency-Key": "k"},
        title="Sample pending",
        **plain,
    )
    window = await stage.ask(
        id="window", action="deploy", links=[{"label": "Sample", "url": "https://x.example/"}], **plain
    )
    rest = {name: await stage.ask(id=name, payload=name, **plain) for name in ("approve", "reject", "cancel")}
    for name in ("replaced", "replacing"):
        await stage.ask(id=name, supersede_key="sample", **plain)
    await stage.ask(id="by-rule", action="read", **plain)
    await stage.ask(id="expired", timeout="1m", **plain)
    await stage.ask(id="unreachable", assign_to="user:ghost@example.com", **plain)
    await stage.ask(id="for-admins", assign_to=None, requester="sample-login", **plain)
    await stage.ask(id="needs-an-admin", quorum=2, requester=stage.mlro.slack_id, **plain)
    await stage.ask(id="on-call", assign_to="oncall:sre", **plain)
    terms = {"payload": {"amount": 500}, "editable": ["amount"], "form": {"properties": {"why": {"type": "string"}}}}
    staged = await stage.ask(id="staged", action="wire", tool_method="POST", **terms, **plain)
    edit = {"edits": {"amount": 400}, "values": {"why": "Sample"}, "reviewerId": "sample-id"}
    await stage.act(staged, "approve", await stage.key(person=stage.lead), **edit)
    await stage.call("POST", "/webhooks/hooks", {"id": "1", "title": "Sample hook"}, key="sample")
    await stage.quiet()
    await stage.decide(stage.mlro, await stage.card(pending), note="First of two")
    await stage.act(window, "approve", await stage.key(person=stage.mlro), scope="window", duration="4h")
    await stage.ask(id="covered", action="deploy", **plain)
    for verb, approval in rest.items():
        await stage.act(approval, verb, note="A sample note")
    await stage.act(rest["approve"], "consume", stage.asker)
    await stage.msteams.say(stage.mlro, "web")
    await stage.slack.open_home(stage.deputy)
    stage.pass_time("2m")
    await stage.quiet()
    await eventually(lambda: stage.rows("SELECT 1 FROM approvals WHERE id = 'cancel' AND erased_at IS NOT NULL"))
    await stage.reload(**SETTINGS)
    chats = {}
    for platform, chat in stage.chats.items():
        card, granted = await stage.card(pending, platform), await stage.card(window, platform)
        form = (await chat.click(stage.deputy, card, "Approve")).dialog
        chats[platform] = {
            "channel": card.conversation,
            "cards": {c.id: c.body for c in (card, granted)},
            "form": form.body,
        }
    answers = {path: (await stage.call("GET", path)).json for path in READS}
    await stage.stop()
    return {
        "revision": (await stage.rows("SELECT version_num FROM alembic_version"))[0][0],
        "now": stage.now(),
        "sample_keys": {"asker": stage.asker, "operator": stage.operator},
        "answers": answers,
        "chats": chats,
        "rows": await stage.database.read(
            lambda db: {t.name: [row._asdict() for row in db.execute(t.select())] for t in reflect(db)}
        ),
    }


async def main():
    os.environ["LOGNAME"] = "sample"  # the audit log names whoever creates a key
    with tempfile.TemporaryDirectory() as folder:
        async with Stage(f"sqlite:///{folder}/sayso.db", Path(folder)) as stage:
            fixture = await record(stage)
    with Path(__file__).with_name(f"{fixture['revision']}.json").open("x") as file:
        file.write(json.dumps(fixture, default=str, separators=(",", ":")).replace('},{"', '},\n{"') + "\n")


if __name__ == "__main__":
    asyncio.run(main())
