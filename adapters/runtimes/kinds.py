"""The connector for each kind of settings."""

from collections.abc import Sequence

import aiohttp

from adapters.runtimes.airflow import Airflow
from adapters.runtimes.almyty import Almyty
from adapters.runtimes.executor import Executor
from adapters.runtimes.quantum import Quantum
from adapters.runtimes.runagents import RunAgents
from adapters.runtimes.triggo import Triggo
from adapters.runtimes.webhook import Webhook
from bot.config.runtimes import AnyRuntime
from bot.core.clocks import Clock
from bot.core.runtime_port import Connector


def connect(
    session: aiohttp.ClientSession,
    settings: AnyRuntime,
    allow: Sequence[str],
    now: Clock,
    public_url: str | None = None,
) -> Connector:
    """Return the connector for a runtime's settings. `allow` lists where a resume URL may lead."""
    match settings.kind:
        case "webhook":
            return Webhook(session, settings, allow, now, public_url)
        case "quantum":
            return Quantum(session, settings)
        case "triggo":
            return Triggo(session, settings)
        case "almyty":
            return Almyty(session, settings)
        case "executor":
            return Executor(session, settings)
        case "runagents":
            return RunAgents(session, settings, now)
        case "airflow":
            return Airflow(session, settings, now)
