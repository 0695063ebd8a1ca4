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
from adapters.oncall.rotation import Rotation
from adapters.runtimes.kinds import connect
from bot.config.oncall import OnCallSettings, RotationSettings
from bot.config.settings import Company, Settings
from bot.core.clocks import Clock
from bot.core.context import Core
from bot.core.identities import Identities
from bot.core.memberships import Memberships
from bot.core.ports import Chat, OnCall
from bot.core.runtime_port import Runtime
from bot.delivery.sender import Sender
from bot.domain.people.assignees import Assignee, AssigneeKind
from bot.domain.people.person import People
from store.database import Database
from store.memory import ScratchMemory, StoredMemory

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
    session: aiohttp.ClientSession
    slack: "Slack | None" = None
    msteams: "Teams | None" = None
    schedules: dict[tuple[str, Assignee], OnCall] = field(default_factory=dict)  # by workspace and assignee

    def apply(self, settings: Settings, company: Company) -> None:
        """Take into use every setting that can change while we serve. `company` is built from the same settings.

        Nothing is awaited here, so a click meets either the old settings or the new, and never a mixture.
        """
        core = self.core
        people, workspaces, rules, types = company
        self.schedules = {
            (name, Assignee.of(AssigneeKind.ON_CALL, schedule)): _on_call_source(self.session, source, people)
            for name, workspace in settings.all_workspaces.items()
            for schedule, source in workspace.oncall.items()
        }
        self.settings = settings
        core.workspaces = workspaces
        core.rules = rules
        core.types = types
        user_groups = self.slack.people if self.slack else None
        core.memberships = Memberships(workspaces, people, user_groups, self.schedules, core.now)
        core.identities.use(people)
        core.links_allow = settings.links.allow
        core.keep_payloads = settings.keep_payloads
        self.sender.preferred = {email: person.prefer for email, person in settings.people.items() if person.prefer}
        if self.msteams:
            self.msteams.people.channels = settings.channels("msteams")
        self._apply_runtimes(settings)

    def _apply_runtimes(self, settings: Settings) -> None:
        """Set up each configured runtime. One that is already known keeps its connector."""
        core = self.core
        for workspace_name, workspace in settings.all_workspaces.items():
            for name, runtime in workspace.runtimes.items():
                if name in core.runtimes:
                    connector = core.runtimes[name].connector
                else:
                    connector = connect(self.session, runtime, settings.callbacks.allow, core.now, settings.public_url)
                poll = getattr(runtime, "poll", None)
                core.runtimes[name] = Runtime(
                    name, workspace_name, connector, runtime.assign_to, runtime.assignees, poll
                )


@asynccontextmanager
async def assembled(
    settings: Settings, now: Clock = real_time, *, read_only: bool = False
) -> AsyncIterator[Application]:
    """Build the application, and close its database and its HTTP session afterwards.

    `read_only` is for a command that only looks, and must leave the database as it is.
    """
    async with AsyncExitStack() as stack:
        database = Database(settings.database, read_only=read_only)
        stack.callback(database.close)
        session = await stack.enter_async_context(http.new_session(settings.network))
        slack = msteams = None
        if settings.chat.slack:
            from adapters.slack.platform import Slack

            slack = Slack(session, settings.chat.slack, now)
        if settings.chat.msteams:
            from adapters.msteams.platform import Teams

            memory = ScratchMemory(database) if read_only else StoredMemory(database)
            msteams = Teams(session, settings.chat.msteams, memory, now)
        configured: dict[str, Slack | Teams | None] = {"slack": slack, "msteams": msteams}
        platforms = {name: platform for name, platform in configured.items() if platform}
        # People, workspaces, rules and memberships start empty, and `apply` fills them in.
        core = Core(
            database,
            workspaces={},
            rules={},
            identities=Identities(People(), {name: platform.people for name, platform in platforms.items()}),
            memberships=Memberships({}, People(), None, {}, now),
            callbacks_allow=settings.callbacks.allow,
            now=now,
            public_url=settings.public_url,
        )
        chats: dict[str, Chat] = {name: platform.chat for name, platform in platforms.items()}
        callbacks = SignedCallbacks(session, settings.callbacks.secret)
        sender = Sender(core, chats, callbacks, {}, slack.chat if slack else None)
        app = Application(settings, core, sender, session, slack, msteams)
        app.apply(settings, settings.company())
        yield app


def _on_call_source(session: aiohttp.ClientSession, settings: OnCallSettings, people: People) -> OnCall:
    if pagerduty := settings.pagerduty:
        from adapters.oncall.pagerduty import PagerDuty

        return PagerDuty(session, pagerduty.url, pagerduty.token, pagerduty.schedule)
    if ical := settings.ical:
        from adapters.oncall.ical import Calendar

        zone = ZoneInfo(ical.timezone) if ical.timezone else None
        return Calendar(session, ical.url, ical.names, zone, ical.headers, people.emails)
    assert settings.rotation
    return rotation_of(settings.rotation)


def rotation_of(settings: RotationSettings) -> OnCall:
    zone = ZoneInfo(settings.timezone)
    start = settings.start.astimezone(zone) if settings.start.tzinfo else settings.start.replace(tzinfo=zone)
    return Rotation(settings.people, settings.shift, start)
