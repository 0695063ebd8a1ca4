"""The settings of one workspace."""

import re
from collections.abc import Iterable, Iterator
from typing import Annotated, Self
from urllib.parse import unquote

from pydantic import AfterValidator, Field, model_validator

from bot.config.hours import HoursSettings
from bot.config.limits import DefaultSettings
from bot.config.oncall import OnCallSettings
from bot.config.request_types import LocaleName, TypeSettings
from bot.config.rules import RuleSettings
from bot.config.runtimes import RuntimeSettings
from bot.config.typed_paths import paths_that_cannot_work
from bot.domain.common.errors import suggest
from bot.domain.common.hours import Hours
from bot.domain.edits.request_types import Types
from bot.domain.masking.masks import Masks
from bot.domain.people.assignees import Assignee, AssigneeKind, users_among
from bot.domain.people.members import Directory, directory_of, needs_lookup
from bot.domain.people.names import PLATFORMS, is_email, parse_email
from bot.domain.people.person import People
from bot.domain.people.workspace import Group, Workspace
from bot.domain.rules.matching import Rule, unreachable_rules
from bot.schemas.validation import Email, OneOrMany, Path, Strict, Strings, checked, refusal

# `slack:C012AB3CD` or `msteams:19:abc@thread.tacv2`.
_CHANNEL = re.compile(r"slack:[CG][A-Z0-9]+|msteams:19:[^\s;/]+@thread\.\w+")


def _parse_member(text: str) -> str:
    """Read a member of a role or a team: an e-mail address, or a Slack user group."""
    if directory_of(text) is Directory.SLACK_GROUP:
        if not re.fullmatch("slack-group:S[A-Z0-9]+", text):
            raise ValueError("write the user group's id, such as slack-group:S012AB3CD, not its handle")
        return text
    if re.fullmatch("S[A-Z0-9]{6,}", text):
        raise ValueError(f"this id lacks its kind; write slack-group:{text}")
    return parse_email(text)


def _parse_channel(text: str) -> str:
    channel = unquote(text)  # a Teams id is usually copied out of a link
    for platform in PLATFORMS:
        if _CHANNEL.fullmatch(f"{platform}:{channel}"):
            raise ValueError(f"this id lacks its platform; write {platform}:{channel}")
    if not _CHANNEL.fullmatch(channel):
        raise ValueError("write a channel's id, not its name: slack:C012AB3CD or msteams:19:abc@thread.tacv2")
    return channel


def _check_runtime_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,39}", name, re.ASCII):
        raise ValueError("use up to 40 letters, digits, dashes and underscores: the name goes in a URL")


Members = Annotated[tuple[Annotated[str, AfterValidator(_parse_member)], ...], OneOrMany]


class RoleSettings(Strict):
    members: Members = Field((), description="E-mails, or slack-group:ID.")
    channels: Annotated[tuple[Annotated[str, AfterValidator(_parse_channel)], ...], OneOrMany] = Field(
        (), description="Each gets a card. With none, each person who may decide gets a DM."
    )
    mention: bool = Field(True, description="Whether a card in those channels notifies the people who are awaited.")


class TeamSettings(RoleSettings):
    leads: Members = Field((), description="With leads, members only see.")


class MaskSettings(Strict):
    show: Strings = Field((), description="Globs on a key or a dotted path. These are never masked.")
    hide: Strings = Field((), description="Likewise. These are always masked.")
    reveal: bool = Field(True, description="Whether those who may decide can reveal masked values to themselves.")


class WorkspaceSettings(Strict):
    admins: Annotated[tuple[Email, ...], OneOrMany] = Field(
        (), description="May decide anything, unless `may_override` says otherwise."
    )
    roles: dict[str, RoleSettings] = Field({})
    teams: dict[str, TeamSettings] = Field({})
    oncall: dict[str, OnCallSettings] = Field({})
    mask: MaskSettings = MaskSettings()
    hours: dict[str, HoursSettings] = Field({}, description="Working hours, by name.")
    defaults: DefaultSettings = Field(
        DefaultSettings(), description="For rules that leave a key out, and requests that match no rule."
    )
    rules: tuple[RuleSettings, ...] = Field((), description="The first match wins.")
    locale: LocaleName = Field("en_US", description="How a type's amounts and dates are written.")
    types: dict[str, TypeSettings] = Field({}, description="What each action's payload holds, by action.")
    ask_freely: bool = Field(True, description="With false, people can ask by hand only through a type.")

    runtimes: dict[Annotated[str, checked(_check_runtime_name)], RuntimeSettings] = Field({})

    def workspace(self, name: str, people: People | None = None) -> Workspace:
        """Return the workspace that these settings describe.

        Everyone in it goes by their main e-mail, whichever alias was written.
        """
        people = people or People()

        def main_names(members: Iterable[str]) -> tuple[str, ...]:
            return tuple(dict.fromkeys(map(people.main_name, members)))

        groups = {}
        for role_name, role in self.roles.items():
            group = Group(main_names(role.members), (), role.channels, role.mention)
            groups[Assignee.of(AssigneeKind.ROLE, role_name)] = group
        for team_name, team in self.teams.items():
            group = Group(main_names(team.members), main_names(team.leads), team.channels, team.mention)
            groups[Assignee.of(AssigneeKind.TEAM, team_name)] = group
        fallbacks = {}
        rosters = {}
        for schedule_name, schedule in self.oncall.items():
            assignee = Assignee.of(AssigneeKind.ON_CALL, schedule_name)
            fallbacks[assignee] = schedule.fallback
            if schedule.rotation:
                rosters[assignee] = (*map(Assignee.user, schedule.rotation.people), *schedule.fallback)
        admins = main_names(self.admins)
        named = frozenset(main_names(self.named_people()))
        masks = Masks(**dict(self.mask))
        return Workspace(name, admins, groups, fallbacks, rosters, people, named, masks, self.locale)

    def request_types(self) -> Types:
        return Types({action.lower(): each.configured(action) for action, each in self.types.items()}, self.ask_freely)

    def ordered_rules(self) -> list[Rule]:
        hours = self._hours()
        numbered = enumerate(self.rules, 1)
        return [rule.rule(rule.name or f"rule {number}", self.defaults, hours) for number, rule in numbered]

    def rule_for_the_rest(self) -> Rule:
        """Return the nameless rule for requests that match no other. It holds only the defaults."""
        return RuleSettings().rule(None, self.defaults, self._hours())

    def _hours(self) -> dict[str, Hours]:
        return {name: settings.hours(name) for name, settings in self.hours.items()}

    def platform_uses(self) -> Iterator[tuple[Path, str]]:
        """Yield the path and the text of each channel and user group that a role or a team names."""
        for section, groups in (("roles", self.roles), ("teams", self.teams)):
            for name, group in groups.items():
                for key in ("members", "channels", "leads"):
                    for position, entry in enumerate(getattr(group, key, ())):  # a role has no leads
                        if key == "channels" or needs_lookup(entry):
                            yield (section, name, key, position), entry

    def named_people(self) -> list[str]:
        """Return everyone whom these settings name, under the names that are written."""
        members = [member for role in self.roles.values() for member in role.members]
        for team in self.teams.values():
            members += [*team.leads, *team.members]
        for schedule in self.oncall.values():
            if schedule.rotation:
                members += schedule.rotation.people
        users = [user for _, user in self.user_uses()]
        return [*self.admins, *filter(is_email, members), *users]

    def user_uses(self) -> Iterator[tuple[Path, str]]:
        """Yield the path and the name of each `user:` assignee."""
        for path, assignees in self._assignee_uses():
            for name in users_among(assignees):
                yield path, name

    def warnings(self) -> Iterator[tuple[Path, str]]:
        """Yield the path and the reason for each setting that is allowed, but cannot do what it seems to."""
        unreachable = dict(unreachable_rules(self.ordered_rules()))
        for number, rule in enumerate(self.rules):
            if earlier := unreachable.get(number):
                reason = f"this rule is never reached, as {earlier.policy.rule} matches all that it does; move it up"
                yield ("rules", number), reason
            for path, reason in rule.warnings():
                yield ("rules", number, *path), reason

    def _assignee_uses(self) -> Iterator[tuple[Path, tuple[Assignee, ...]]]:
        """Yield the path and the assignees of each setting that holds assignees."""
        for name, schedule in self.oncall.items():
            yield ("oncall", name, "fallback"), schedule.fallback
        for name, runtime in self.runtimes.items():
            yield ("runtimes", name, "assign_to"), runtime.assign_to
            for theirs, ours in runtime.assignees.items():
                yield ("runtimes", name, "assignees", theirs), ours
        yield ("defaults", "may_override"), self.defaults.overriders.assignees
        yield ("defaults", "delegates"), self.defaults.allowed_delegates.assignees
        for number, rule in enumerate(self.rules):
            yield ("rules", number, "assign_to"), rule.assign_to
            yield ("rules", number, "may_override"), rule.overriders.assignees
            yield ("rules", number, "delegates"), rule.allowed_delegates.assignees
            yield ("rules", number, "match", "requester_in"), rule.match.requester_in
            for position, stage in enumerate(rule.stages):
                yield ("rules", number, "stages", position, "assign_to"), stage.assign_to
            for step, escalation in enumerate(rule.escalate):
                yield ("rules", number, "escalate", step, "to"), escalation.to

    @model_validator(mode="after")
    def _names_resolve(self) -> Self:
        workspace = self.workspace("")
        for path, assignees in self._assignee_uses():
            for assignee in assignees:
                try:
                    workspace.check(assignee)
                except ValueError as error:
                    raise refusal(str(error), *path) from None
        for name, runtime in self.runtimes.items():
            if not runtime.assign_to and not self.admins:
                raise refusal("add assign_to, or admins: a request must never go nowhere", "runtimes", name)
        return self

    def _hours_uses(self) -> Iterator[tuple[Path, str | None]]:
        yield ("defaults", "clock"), self.defaults.clock
        for number, rule in enumerate(self.rules):
            yield ("rules", number, "clock"), rule.clock
            yield ("rules", number, "match", "during"), rule.match.during
            yield ("rules", number, "match", "outside"), rule.match.outside

    @model_validator(mode="after")
    def _hours_and_paths_exist(self) -> Self:
        for path, name in self._hours_uses():
            if name is not None and name not in self.hours:
                raise refusal(f"{name!r} is not under `hours`. {suggest(name, self.hours)}", *path)
        if self.types and any(rule.budget or rule.grants.same for rule in self.rules):
            for path, reason in paths_that_cannot_work(self.rules, self.ordered_rules(), self.request_types()):
                raise refusal(reason, *path)
        return self

    @model_validator(mode="after")
    def _one_type_an_action(self) -> Self:
        spellings: dict[str, str] = {}
        for action in self.types:
            if not action or len(action) > 200 or "*" in action:
                raise refusal("name one action, as callers send it; a type takes no glob", "types", action)
            if spellings.setdefault(action.lower(), action) != action:
                raise refusal(f"this is {spellings[action.lower()]} again; keep one of them", "types", action)
        return self
