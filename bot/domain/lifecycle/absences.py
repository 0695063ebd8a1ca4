"""Bringing a pending approval into line with who is away: their delegates stand in, or else it is escalated."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.availability import Delegation
from bot.domain.lifecycle import timers
from bot.domain.lifecycle.events import Change, Delegated, DelegationEnded, Event, EveryoneAway, next_version
from bot.domain.people.absence import Absence
from bot.domain.people.actor import Actor
from bot.domain.people.assignees import Assignee
from bot.domain.people.members import Directory, directory_of
from bot.domain.people.person import Person
from bot.domain.people.workspace import Workspace
from bot.domain.rights import access, reassignment

GroupIds = Mapping[str, Collection[str]]  # the account ids in each user group


def groups_to_read(workspace: Workspace, approval: Approval) -> list[str]:
    """Return the user groups that `follow` needs: those of the reviewers so far, and of the possible delegates."""
    assignees = [*reassignment.current_assignees(workspace, approval), *approval.assignees]
    members = workspace.deciders([*assignees, *approval.reach.standing_in_for(assignees)])
    members += access.delegates_members(workspace, approval.policy)
    return [each for each in dict.fromkeys(members) if directory_of(each) not in (None, Directory.ON_CALL)]


def follow(workspace: Workspace, approval: Approval, absences: Sequence[Absence], groups: GroupIds) -> Change | None:
    """Return what the absences that hold now change about an approval, or None if nothing."""
    people = _People(workspace, approval, [_today(workspace, each) for each in absences], groups)
    before = approval.availability
    delegations = people.delegations()
    after = replace(approval, availability=before.with_delegations(delegations))
    awaited = people.awaited()
    away = [each for each in people.absences if each.person.names & awaited]
    is_covered = any(not people.is_away(each.delegate) for each in after.open_delegations)
    everyone_away = bool(away) and not is_covered and not awaited.difference(*(each.person.names for each in away))
    last_days = {each.person.name: each.last_day for each in away}
    availability = replace(after.availability, away=last_days, everyone_away=everyone_away)

    had, has = {each.pair for each in before.delegations}, {each.pair for each in delegations}
    events: list[Event] = [DelegationEnded(each) for each in before.delegations if each.pair not in has]
    events += [Delegated(each) for each in delegations if each.pair not in had]
    if everyone_away and not before.everyone_away:
        events.append(EveryoneAway(sorted(last_days)))
    after = next_version(approval, availability=availability)
    if everyone_away and approval.escalation.steps < len(approval.policy.escalate):
        escalated = timers.escalate(after)
        return Change(escalated.approval, [*events, *escalated.events])
    return None if availability == before else Change(after, events)


def _today(workspace: Workspace, absence: Absence) -> Absence:
    delegate = workspace.people.today(absence.delegate) if absence.delegate else None
    return replace(absence, person=workspace.people.today(absence.person), delegate=delegate)


@dataclass(frozen=True)
class _People:
    """One approval's people, by name. It takes no look-up: the schedules are as the approval last read them."""

    workspace: Workspace
    approval: Approval
    absences: Sequence[Absence]
    groups: GroupIds

    def awaited(self) -> set[str]:
        """Return a name for each reviewer who has yet to vote. Delegates are not among them."""
        approval = self.approval
        assignees = reassignment.assignees_of(self.workspace, approval, approval.stages.open, approval.escalation.steps)
        return (
            self._names([*assignees, *approval.reach.overriders_asked]) - approval.barred_names - approval.voters_names
        )

    def is_away(self, person: Person) -> bool:
        return any(person.is_same(each.person) for each in self.absences)

    def delegations(self) -> list[Delegation]:
        """Return the hand-overs that still hold, and a delegation for each other reviewer who is away and has one."""
        approval = self.approval
        reviewers = self._names(reassignment.current_assignees(self.workspace, approval))
        found = [
            each
            for each in approval.availability.delegations
            if each.is_hand_over and each.principal.names & reviewers and self._may_stand_in(each.delegate)
        ]
        names_by_stage = {
            stage: self._names(reassignment.assignees_of(self.workspace, approval, [stage], approval.escalation.steps))
            for stage in approval.stages.open
        }
        for absence in self.absences:
            principal, delegate = absence.person, absence.delegate
            stages = tuple(stage for stage, names in names_by_stage.items() if principal.names & names)
            if not delegate or not stages or any(principal.is_same(each.principal) for each in found):
                continue
            if (
                not self._is_barred(principal)
                and not self.is_away(delegate)
                and self._may_use_delegate(absence, delegate)
            ):
                found.append(Delegation(principal, delegate, stages, until=absence.ends_at))
        return found

    def _may_use_delegate(self, absence: Absence, delegate: Person) -> bool:
        # An admin who may not override must not get there by setting a reviewer's absence.
        is_way_round = absence.set_by_admin and not self.approval.policy.may_override.admins
        if is_way_round and not delegate.names.isdisjoint(self.workspace.admins):
            return False
        return self._may_stand_in(delegate)

    def _may_stand_in(self, person: Person) -> bool:
        groups = frozenset(group for group, ids in self.groups.items() if not person.names.isdisjoint(ids))
        actor = Actor("sayso", person.name, groups=groups, known_as=self.workspace.people.today(person))
        return not self._is_barred(person) and access.may_stand_in(self.workspace, self.approval.policy, actor)

    def _is_barred(self, person: Person) -> bool:
        return any(map(person.is_same, self.approval.barred_people))

    def _names(self, assignees: Iterable[Assignee]) -> set[str]:
        """Return the e-mails and account ids behind these assignees. A schedule that is not yet read stays as it is."""
        on_call = self.approval.reach.on_call
        names: set[str] = set()
        for assignee in assignees:
            standing_in = on_call[assignee].assignees if assignee in on_call else [assignee]
            for member in self.workspace.deciders(standing_in):
                names.update(self.groups.get(member, [member]))
        return names
