"""The settings of one workspace."""

import re
from collections.abc import Iterable, Iterator
from typing import Annotated, Self
from urllib.parse import unquote

from pydantic import AfterValidator, Field, model_validator

from bot.config.oncall import OnCallSettings
from bot.config.rules import RuleSettings
from bot.config.runtimes import RuntimeSettings
from bot.domain.approvals import seats
from bot.domain.masking.masks import Masks
from bot.domain.people.assignees import Assignee, AssigneeKind, users_among
from bot.domain.people.names import PLATFORMS, is_email, parse_email
from bot.domain.people.person import People
from bot.domain.people.workspace import Group, Workspace
from bot.domain.rules.matching import Rule, shadows
from bot.schemas.validation import Email, OneOrMany, Path, Strict, Strings, checked, refusal

_CHANNEL = re.compile(r"slack:[CG][A-Z0-9]+|msteams:19:[^\s;/]+@thread\.\w+")


def _member(text: str) -> str:
    if not text.startswith("slack-group:"):
        if re.fullmatch("S[A-Z0-9]{6,}", text):
            raise ValueError(f"this id lacks its kind; write slack-group:{text}")
        return parse_email(text)
    if not re.fullmatch("slack-group:S[A-Z0-9]+", text):
        raise ValueError("write the user group's id, such as slack-group:S012AB3CD, not its handle")
    return text


def _channel(text: str) -> str:
    channel = unquote(text)  # a Teams id is usually copied out of a link
    for platform in PLATFORMS:
        if _CHANNEL.fullmatch(f"{platform}:{channel}"):
            raise ValueError(f"this id lacks its platform; write {platform}:{channel}")
    if not _CHANNEL.fullmatch(channel):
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
    mention: bool = Field(True, description="Whether a card in those channels notifies the people who are awaited.")


class TeamSettings(RoleSettings):
    leads: Members = Field((), description="With leads, members only see.")


class MaskSettings(Strict):
    show: Strings = Field((), description="Globs on a key or a dotted path. These are never masked.")
    hide: Strings = Field((), description="Likewise. These are always masked.")
    reveal: bool = Field(True, description="Whether those who may decide can reveal masked values to themselves.")


class WorkspaceSettings(Strict):
    admins: Annotated[tuple[Email, ...], OneOrMany] = Field((), description="May decide anything.")
    roles: dict[str, RoleSettings] = Field({})
    teams: dict[str, TeamSettings] = Field({})
    oncall: dict[str, OnCallSettings] = Field({})
    mask: MaskSettings = MaskSettings()
    rules: tuple[RuleSettings, ...] = Field((), description="The first match wins.")

    runtimes: dict[Annotated[str, checked(_check_name)], RuntimeSettings] = Field({})

    def workspace(self, name: str, people: People | None = None) -> Workspace:
        """Everyone in it goes by their main e-mail, whichever alias was written."""
        people = people or People()

        def main(members: Iterable[str]) -> tuple[str, ...]:
            return tuple(dict.fromkeys(map(people.main_name, members)))

        groups = {
            Assignee.of(AssigneeKind.ROLE, name): Group(main(role.members), (), role.channels, role.mention)
            for name, role in self.roles.items()
        }
        for team_name, team in self.teams.items():
            groups[Assignee.of(AssigneeKind.TEAM, team_name)] = Group(
                main(team.members), main(team.leads), team.channels, team.mention
            )
        schedules = {Assignee.of(AssigneeKind.ON_CALL, name): schedule for name, schedule in self.oncall.items()}
        fallbacks = {name: schedule.fallback for name, schedule in schedules.items()}
        rosters = {
            name: (*map(Assignee.user, schedule.rotation.people), *schedule.fallback)
            for name, schedule in schedules.items()
            if schedule.rotation
        }
        named = frozenset(main(self.named_people()))
        return Workspace(name, main(self.admins), groups, fallbacks, rosters, people, named, Masks(**dict(self.mask)))

    def ordered_rules(self) -> list[Rule]:
        return [settings.rule(number) for number, settings in enumerate(self.rules, 1)]

    def platform_uses(self) -> Iterator[tuple[Path, str]]:
        """Each channel and user group, with where it is written."""
        for kind, groups in (("roles", self.roles), ("teams", self.teams)):
            for name, group in groups.items():
                for key, entries in group:
                    if key == "mention":
                        continue
                    yield from (
                        ((kind, name, key, at), entry)
                        for at, entry in enumerate(entries)
                        if not is_email(entry) or key == "channels"
                    )

    def named_people(self) -> list[str]:
        """As they are written."""
        members = [member for role in self.roles.values() for member in role.members]
        members += [member for team in self.teams.values() for member in (*team.leads, *team.members)]
        members += [person for each in self.oncall.values() if each.rotation for person in each.rotation.people]
        return [*self.admins, *filter(is_email, members), *(user for _, user in self.user_uses())]

    def user_uses(self) -> Iterator[tuple[Path, str]]:
        """Each name in a `user:` assignee, with where it is written."""
        for path, assignees in self._assignee_uses():
            yield from ((path, name) for name in users_among(assignees))

    def warnings(self) -> Iterator[tuple[Path, str]]:
        """What is allowed, but cannot do what it seems to."""
        rules = self.ordered_rules()
        for number, rule in enumerate(rules):
            if earlier := next((each for each in rules[:number] if shadows(each, rule)), None):
                reason = f"this rule is never reached, as {earlier.policy.rule} matches all that it does; move it up"
                yield ("rules", number), reason
            for path, reason in self.rules[number].warnings():
                yield ("rules", number, *path), reason

    def _assignee_uses(self) -> Iterator[tuple[Path, tuple[Assignee, ...]]]:
        for name, schedule in self.oncall.items():
            yield ("oncall", name, "fallback"), schedule.fallback
        for name, runtime in self.runtimes.items():
            yield ("runtimes", name, "assign_to"), runtime.assign_to
            for theirs, ours in runtime.assignees.items():
                yield ("runtimes", name, "assignees", theirs), ours
        for number, rule in enumerate(self.rules):
            yield ("rules", number, "assign_to"), rule.assign_to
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

    def unmeetable_quorums(self, known: People) -> Iterator[tuple[Path, str]]:
        workspace = self.workspace("", known)
        for number, rule in enumerate(self.ordered_rules()):
            policy, fits = rule.policy, dict[str, list[int]]()
            for stage, quorum in enumerate(policy.quorums):
                assignees = (*policy.assignees_after(len(policy.escalate), [stage]), *workspace.admin_assignees)
                people = workspace.deciders(assignees)
                fixed = policy.assignees and not any(assignee.kind is AssigneeKind.DYNAMIC for assignee in assignees)
                for person in (
                    people if fixed and all(map(is_email, people)) else (f"{stage} {n}" for n in range(quorum))
                ):
                    fits.setdefault(person, []).append(stage)
            for stage, seated in enumerate(seats.share_out(policy.quorums, fits.values())):
                if len(seated) < (quorum := policy.quorums[stage]):
                    once = ", as each person counts for one stage" * bool(policy.stages)
                    reason = f"{quorum} must approve, but only {len(seated)} could{once}; lower it or add people"
                    yield ("rules", number, *("stages", stage) * bool(policy.stages), "quorum"), reason
