"""The directories of one case in `sayso rules test`. They answer from what the case gives, and call nobody."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime

from bot.config.settings import Company
from bot.core.identities import Identities
from bot.core.judging_context import JudgingContext
from bot.core.memberships import Memberships
from bot.core.ports import OnCall, Shift
from bot.domain.approvals.policy import MAX_QUORUM
from bot.domain.common.errors import BadRequest, suggest
from bot.domain.people.assignees import MOST_MANAGER_LEVELS, Assignee
from bot.domain.people.members import Directory, needs_lookup
from bot.domain.people.person import Account, People
from bot.domain.people.workspace import Workspace

Given = Mapping[str, Sequence[str]]  # e-mails, by group, schedule or `manager:N`

PEOPLE = "people"  # the key in `given` for those whom only a chat platform knows
# A group or a schedule that a case does not give has enough people, and none whom the case names.
_UNNAMED = tuple(f"person{number}@unnamed.invalid" for number in range(MAX_QUORUM))
_MANAGERS = [f"manager:{level + 1}" for level in range(MOST_MANAGER_LEVELS)]


class _GivenGroups:
    def __init__(self, given: Given) -> None:
        self._given = given

    async def ids(self, group: str) -> Sequence[str]:
        return self._given.get(f"{Directory.SLACK_GROUP}:{group}", _UNNAMED)

    async def accounts(self, group: str) -> list[Account]:
        return [Account("slack", email, email, email) for email in await self.ids(group)]


class _GivenSchedule:
    def __init__(self, people: Sequence[str]) -> None:
        self._people = tuple(people)

    async def shift(self, at: datetime) -> Shift:
        return Shift(self._people)


def context_for(
    company: Company,
    workspace_name: str,
    rotations: Mapping[Assignee, OnCall],
    given: Given,
    requester: str | None,
    at: datetime,
) -> JudgingContext:
    """Return the company as a case describes it. A rotation that it does not give follows the configuration."""
    workspace = company.workspaces[workspace_name]
    _check_names(workspace, given)
    given = {name: [company.people.main_name(each) for each in people] for name, people in given.items()}
    everyone = company.people.mentioned.union(*given.values())
    people = replace(company.people, platforms=frozenset(), mentioned=everyone)
    people = replace(people, managers=_managers(people, given, requester))
    groups = {
        name: replace(group, members=tuple(given[name]), leads=()) if name in given else group
        for name, group in workspace.groups.items()
    }
    workspaces = {workspace_name: replace(workspace, people=people, groups=groups)}
    schedules: dict[tuple[str, Assignee], OnCall] = {}
    for schedule in workspace.fallbacks:
        if schedule in rotations and schedule not in given:
            schedules[workspace_name, schedule] = rotations[schedule]
        else:
            schedules[workspace_name, schedule] = _GivenSchedule(given.get(schedule, _UNNAMED))
    return JudgingContext(
        workspaces=workspaces,
        rules=company.rules,
        types=company.types,
        identities=Identities(people, {}),
        memberships=Memberships(workspaces, people, _GivenGroups(given), schedules, lambda: at),
        now=lambda: at,
    )


def _managers(people: People, given: Given, requester: str | None) -> Mapping[str, str]:
    """Return who manages whom, with each `manager:N` that the case gives in place of the configuration's."""
    managers = dict(people.managers)
    below = people.person(requester).name if requester else None
    for name in _MANAGERS:
        if name in given:
            if not below or len(given[name]) > 1:
                raise BadRequest(
                    f"given.{name}", "this takes one person, a requester, and a manager at each level below"
                )
            managers.pop(below, None)
            managers.update((below, manager) for manager in given[name])
        below = managers.get(below or "")
    return managers


def _check_names(workspace: Workspace, given: Given) -> None:
    """Refuse a name in `given` that the workspace does not use, since the case would then test something else."""
    known = {PEOPLE, *_MANAGERS, *workspace.assignees, *filter(needs_lookup, workspace.viewers(workspace.assignees))}
    for name in given.keys() - known:
        raise BadRequest(f"given.{name}", f"the workspace has no such group or schedule. {suggest(name, known)}")
