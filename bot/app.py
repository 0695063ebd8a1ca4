"""Wires everything together, from the settings."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import aiohttp

from adapters import http
from adapters.callbacks import SignedCallbacks
from adapters.runtimes.kinds import connect
from bot.config.oncall import OnCallSettings
from bot.config.settings import Settings
from bot.core.clocks import Clock
from bot.core.context import Core
from bot.core.identities import Identities
from bot.core.memberships import Memberships
from bot.core.ports import Chat, OnCall
from bot.core.runtime_port import Runtime
from bot.delivery.sender import Sender
from bot.domain.people import People
from store.database import Database
from store.memory import StoredMemory

# Each adapter is imported only if it is configured: botbuilder alone takes most of a second.
if TYPE_CHECKING:
    from adapters.msteams.platform import Teams
    from adapters.slack.platform import Slack


def real_time() -> datetime:
    return datetime.now(UTC)


@dataclass
class Application:
    """Everything that is built from the settings. Nothing in it has started."""

    settings: Settings
    core: Core
    sender: Sender
    slack: "Slack | None" = None
    msteams: "Teams | None" = None
    schedules: dict[tuple[str, str], OnCall] = field(default_factory=dict)


@asynccontextmanager
async def assembled(settings: Settings, now: Clock = real_time) -> AsyncIterator[Application]:
    async with AsyncExitStack() as stack:
        database = Database(settings.database)
        stack.callback(database.close)
        session = await stack.enter_async_context(http.new_session())
        slack = msteams = None
        if s := settings.chat.slack:
            from adapters.slack.platform import Slack

            slack = Slack(session, s, now)
        if t := settings.chat.msteams:
            from adapters.msteams.platform import Teams

            msteams = Teams(session, t, StoredMemory(database), settings.channels("msteams"), now)
        configured = settings.all_workspaces
        people = settings.known_people()
        workspaces = {name: workspace.workspace(name, people) for name, workspace in configured.items()}
        schedules = {
            (name, f"oncall:{schedule}"): _on_call(session, source, people)
            for name, workspace in configured.items()
            for schedule, source in workspace.oncall.items()
        }
        platforms: dict[str, Slack | Teams] = {name: p for name, p in (("slack", slack), ("msteams", msteams)) if p}
        memberships = Memberships(workspaces, slack.people if slack else None, schedules, now)
        rules = {name: workspace.ordered_rules() for name, workspace in configured.items()}
        core = Core(
            database,
            workspaces,
            rules,
            Identities(people, {name: p.people for name, p in platforms.items()}),
            memberships,
            settings.callbacks.allow,
            now,
            _runtimes(session, settings, now),
            settings.public_url,
            settings.links.allow,
        )
        chats: dict[str, Chat] = {name: p.chat for name, p in platforms.items()}
        preferred = {email: person.prefer for email, person in settings.people.items() if person.prefer}
        sender = Sender(
            core, chats, SignedCallbacks(session, settings.callbacks.secret), preferred, slack.chat if slack else None
        )
        yield Application(settings, core, sender, slack, msteams, schedules)


def _runtimes(session: aiohttp.ClientSession, settings: Settings, now: Clock) -> dict[str, Runtime]:
    return {
        name: Runtime(
            name,
            workspace,
            connect(session, runtime, settings.callbacks.allow, now, settings.public_url),
            runtime.assign_to,
            runtime.assignees,
            getattr(runtime, "poll", None),
        )
        for workspace, configured in settings.all_workspaces.items()
        for name, runtime in configured.runtimes.items()
    }


def _on_call(session: aiohttp.ClientSession, settings: OnCallSettings, people: People) -> OnCall:
    if pagerduty := settings.pagerduty:
        from adapters.oncall.pagerduty import PagerDuty

        return PagerDuty(session, pagerduty.url, pagerduty.token, pagerduty.schedule)
    if ical := settings.ical:
        from adapters.oncall.ical import Calendar

        zone = ZoneInfo(ical.timezone) if ical.timezone else None
        return Calendar(session, ical.url, ical.names, zone, ical.headers, people.emails)
    from adapters.oncall.rotation import Rotation

    assert settings.rotation
    start, zone = settings.rotation.start, ZoneInfo(settings.rotation.timezone)
    start = start.astimezone(zone) if start.tzinfo else start.replace(tzinfo=zone)
    return Rotation(settings.rotation.people, settings.rotation.shift, start)
