"""One connector between its vendor's stand-in and a running Sayso."""

import itertools
from dataclasses import dataclass

import pytest
from pydantic import TypeAdapter

from adapters.runtimes.kinds import connect
from bot.config.runtimes import RuntimeSettings
from bot.core.runtime_port import Runtime
from bot.runtimes.polling import Poller
from tests.integration.runtimes.vendors.airflow import Airflow
from tests.integration.runtimes.vendors.almyty import Almyty
from tests.integration.runtimes.vendors.base import Gate
from tests.integration.runtimes.vendors.executor import Executor
from tests.integration.runtimes.vendors.n8n import N8n
from tests.integration.runtimes.vendors.quantum import Quantum
from tests.integration.runtimes.vendors.runagents import RunAgents
from tests.integration.runtimes.vendors.triggo import Triggo

VENDORS = {vendor.kind: vendor for vendor in (N8n, Quantum, Triggo, Almyty, Executor, RunAgents, Airflow)}
PUSHED = ["webhook", "quantum"]
LISTED = [kind for kind in VENDORS if kind not in PUSHED]
READABLE = [kind for kind in VENDORS if kind != "webhook"]
TELLS_ENDINGS = [kind for kind in READABLE if kind != "executor"]

NOTE = "A sample note, long enough for all."
_numbers = itertools.count(1)


def on(*kinds):
    return pytest.mark.parametrize("kind", kinds)


def settings_for(vendor):
    polled = {"url": vendor.url, "api_key": vendor.token}
    return {"kind": vendor.kind, "assign_to": "role:mlro"} | {
        "webhook": {
            "verify": "token",
            "header": "X-Sample-Token",
            "webhook_secret": N8n.secret,
            "when": "body.event == 'waiting'",
            "map": {
                "id": "body.execution",
                "title": "body.title",
                "payload": "body.order",
                "assign_to": "body.get('assignTo')",
            },
            "resume": {"url": "body.resumeUrl"},
        },
        "quantum": polled | {"webhook_secret": Quantum.secret},
        "executor": polled | {"workspace_id": Executor.workspace},
        "airflow": {"url": vendor.url, "username": Airflow.username, "password": Airflow.password},
    }.get(vendor.kind, polled)


@dataclass
class Asked:
    gate: Gate
    approval: dict
    cards: list


class Rig:
    """Joins a Sayso that is already running, and polls only when told to, so that a test can stage a race."""

    def __init__(self, stage, vendor, **overrides):
        self.stage, self.vendor, self.core = stage, vendor, stage.api.state.core
        self.name = f"{vendor.kind}{next(_numbers):03}"
        settings = TypeAdapter(RuntimeSettings).validate_python(settings_for(vendor) | overrides)
        self.core.callbacks_allow = (*self.core.callbacks_allow, vendor.origin)
        connector = connect(stage.http, settings, self.core.callbacks_allow, stage.now)
        runtime = Runtime(
            self.name, "default", connector, settings.assign_to, settings.assignees, getattr(settings, "poll", None)
        )
        self.core.runtimes[self.name] = runtime
        self.poller = Poller(self.core, {self.name: runtime})

    async def poll(self):
        await self.poller.start()
        await self.poll_if_due()

    async def poll_if_due(self):
        await self.poller.tick()
        await self.poller.finish()

    async def post(self, body, headers=None):
        headers = self.vendor.sign(body) if headers is None else headers
        return await self.stage.call("POST", f"/webhooks/{self.name}", data=body, headers=headers)

    async def announce(self, gate):
        if self.vendor.kind not in PUSHED:
            return await self.poll()
        answer = await self.post(self.vendor.announcement(gate))
        assert answer.status == 200, answer.text
        return answer

    async def open(self, **fields):
        """A new gate, with its approval and its cards."""
        gate, before = self.vendor.add(**fields), len(await self.approvals())
        await self.announce(gate)
        (approval,) = (await self.approvals())[before:]
        await self.stage.quiet()
        return Asked(gate, approval, self.stage.cards_now(approval)[-2:])

    async def approvals(self):
        query = "SELECT id FROM approvals WHERE key_name = :key ORDER BY created_at"
        return [
            await self.stage.get({"id": row.id}) for row in await self.stage.rows(query, key=f"runtime:{self.name}")
        ]

    async def click(self, asked, button="Approve", note=NOTE, person=None, card=0, choices=(), values=None):
        """Returns once the relay has been tried."""
        reaction = await self.stage.decide(person or self.stage.mlro, asked.cards[card], button, note, choices, values)
        await self.stage.quiet()
        return reaction

    async def wait(self, duration="40s"):
        """By default, long enough for any retry."""
        await self.stage.quiet()
        self.stage.pass_time(duration)
        self.core.work_queued.set()
        await self.stage.quiet()

    async def state(self, asked):
        approval = await self.stage.get(asked.approval)
        return approval["status"], approval["runtime"]["relay"]

    async def shows(self, asked, words):
        await self.stage.quiet()
        assert asked.cards
        assert [card.text for card in asked.cards if words not in card.text] == []

    async def health(self):
        answer = await self.stage.call("GET", "/readyz")
        assert answer.status == 200
        return answer.json["runtimes"][self.name]

    def messages(self, person, words):
        """Those about this runtime."""
        texts = (message.text for message in self.stage.slack.messages_in(person))
        return [text for text in texts if words in text and self.name in text]
