"""The settings of one workspace."""

import re
from collections.abc import Iterator
from typing import Annotated, Self
from urllib.parse import unquote

from pydantic import AfterValidator, Field, model_validator

from bot.config.oncall import OnCallSettings
from bot.config.rules import RuleSettings
from bot.config.runtimes import RuntimeSettings
from bot.domain.assignees import Group, Workspace, is_email, parse_email
from bot.domain.rules import Rule
from bot.schemas.validation import Email, OneOrMany, Path, Strict, checked, refusal


def _member(text: str) -> str:
    if not text.startswith("slack-group:"):
        return parse_email(text)
    if not re.fullmatch("slack-group:S[A-Z0-9]+", text):
        raise ValueError("write the user group's id, such as slack-group:S012AB3CD, not its handle")
    return text


def _channel(text: str) -> str:
    channel = unquote(text)  # a Teams id is usually copied out of a link
    if not re.fullmatch(r"slack:[CG][A-Z0-9]+|msteams:19:[^\s;/]+@thread\.\w+", channel):
        raise ValueError("write a channel's id, not its name: slack:C012AB3CD or msteams:19:abc@thread.tacv2")
    return channel


def _check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,39}", name, re.ASCII):
        raise ValueError("use up to 40 letters, digits, dashes and underscores: the name goes in a URL")


Members = Annotated[tuple[Annotated[str, AfterValidator(_member)], ...], OneOrMany]


class RoleSettings(Strict):
    members: Members = Field((), description="E-mails, or slack-group:ID.")
    channels: Annotated[tuple[Annotated[str, AfterValidator(_channel)], ...], OneOrMany] = Field(
        (), description="Each gets a card. With none, each person who may decide gets a DM."
    )


class TeamSettings(RoleSettings):
    leads: Members = Field((), description="With leads, members only see.")


class WorkspaceSettings(Strict):
    admins: Annotated[tuple[Email, ...], OneOrMany] = Field((), description="May decide anything.")
    roles: dict[str, RoleSettings] = Field({})
    teams: dict[str, TeamSettings] = Field({})
    oncall: dict[str, OnCallSettings] = Field({})
    rules: tuple[RuleSettings, ...] = Field((), description="The first match wins.")

    runtimes: dict[Annotated[str, checked(_check_name)], RuntimeSettings] = Field({})

    def workspace(self, name: str) -> Workspace:
        groups = {f"role:{name}": Group(role.members, (), role.channels) for name, role in self.roles.items()}
        groups |= {f"team:{name}": Group(team.members, team.leads, team.channels) for name, team in self.teams.items()}
        schedules = {f"oncall:{name}": schedule for name, schedule in self.oncall.items()}
        fallbacks = {name: schedule.fallback for name, schedule in schedules.items()}
        rosters = {
            name: (*(f"user:{person}" for person in schedule.rotation.people), *schedule.fallback)
            for name, schedule in schedules.items()
            if schedule.rotation
        }
        return Workspace(name, self.admins, groups, fallbacks, rosters)

    def ordered_rules(self) -> list[Rule]:
        return [settings.rule(number) for number, settings in enumerate(self.rules, 1)]

    def platform_uses(self) -> Iterator[tuple[Path, str]]:
        """Each channel and user group, with where it is written."""
        for kind, groups in (("roles", self.roles), ("teams", self.teams)):
            for name, group in groups.items():
                for key, entries in group:
                    yield from (
                        ((kind, name, key, at), entry)
                        for at, entry in enumerate(entries)
                        if not is_email(entry) or key == "channels"
                    )

    def named_people(self) -> list[str]:
        workspace = self.workspace("")
        assignees = [*workspace.assignees, *(name for _, names in self._assignee_uses() for name in names)]
        assignees += [name for roster in workspace.rosters.values() for name in roster]
        return [*self.admins, *filter(is_email, workspace.viewers(assignees))]

    def _assignee_uses(self) -> Iterator[tuple[Path, tuple[str, ...]]]:
        for name, schedule in self.oncall.items():
            yield ("oncall", name, "fallback"), schedule.fallback
        for name, runtime in self.runtimes.items():
            yield ("runtimes", name, "assign_to"), runtime.assign_to
            for theirs, ours in runtime.assignees.items():
                yield ("runtimes", name, "assignees", theirs), ours
        for number, rule in enumerate(self.rules):
            yield ("rules", number, "assign_to"), rule.assign_to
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
        for number, rule in enumerate(self.ordered_rules()):
            assignees = (*rule.policy.eventual_assignees, *workspace.admin_assignees)
            people = workspace.deciders(assignees)
            fixed = rule.policy.assignees and not any(assignee.startswith("dynamic:") for assignee in assignees)
            if fixed and all(map(is_email, people)) and len(people) < rule.policy.quorum:
                reason = f"{rule.policy.quorum} must approve, but only {len(people)} could; lower it or add people"
                raise refusal(reason, "rules", number, "quorum")
        return self
