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
from bot.domain.rights import reassignment, reviewers

GroupIds = Mapping[str, Collection[str]]  # the account ids in each user group


def groups_to_read(workspace: Workspace, approval: Approval, absences: Sequence[Absence]) -> list[str]:
    """Return the user groups that `follow` needs: the reviewers', and any that a delegate's right may turn on."""
    assignees = [*reassignment.current_assignees(workspace, approval), *approval.assignees]
    members = workspace.deciders([*assignees, *approval.reach.standing_in_for(assignees)])
    delegates = [each.delegate for each in absences if each.delegate]
    delegates += [each.delegate for each in approval.availability.delegations]
    as_configured = (Actor("sayso", each.name, known_as=workspace.people.today(each)) for each in delegates)
    if not all(reviewers.may_stand_in(workspace, approval.policy, each) for each in as_configured):
        members += reviewers.delegates_members(workspace, approval.policy)
    return [each for each in dict.fromkeys(members) if directory_of(each) not in (None, Directory.ON_CALL)]


def follow(workspace: Workspace, approval: Approval, absences: Sequence[Absence], groups: GroupIds) -> Change | None:
    """Return what the absences that hold now change about an approval, or None if nothing."""
    people = _People(workspace, approval, [_today(workspace, each) for each in absences], groups)
    before = approval.availability
    delegations = people.delegations()
    after = replace(approval, availability=before.with_delegations(delegations))
    awaited = people.awaited()
    away = [each for each in people.absences if each.person.names & awaited]
    present = awaited.difference(*(each.person.names for each in away))
    everyone_away = bool(away) and not present and not after.open_delegations
    escalates = everyone_away and approval.escalation.steps < len(approval.policy.escalate)
    last_days = {each.person.name: each.last_day for each in away}
    availability = replace(after.availability, away=last_days, everyone_away=everyone_away and not escalates)

    events = _delegation_events(before.delegations, delegations)
    if everyone_away and not before.everyone_away:
        events.append(EveryoneAway(sorted(last_days), escalates))
    after = next_version(approval, availability=availability)
    if escalates:
        escalated = timers.escalate(after)
        return Change(escalated.approval, [*events, *escalated.events])
    return None if availability == before else Change(after, events)


def _delegation_events(before: Sequence[Delegation], after: Sequence[Delegation]) -> list[Event]:
    """Return an event for each delegate who has ceased to stand in for someone, and for each who has begun to."""
    had, has = {each.pair for each in before}, {each.pair for each in after}
    ended = (DelegationEnded(each) for each in before if each.pair not in has)
    return [*ended, *(Delegated(each) for each in after if each.pair not in had)]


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

    def delegations(self) -> list[Delegation]:
        """Return the hand-overs that still hold, and a delegation for each other reviewer who is away and has one."""
        approval = self.approval
        asked = self._names(reassignment.current_assignees(self.workspace, approval))
        found = [
            each
            for each in approval.availability.delegations
            if each.is_hand_over and each.principal.names & asked and self._can_stand_in(each.delegate)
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
            delegation = Delegation(principal, delegate, stages, absence.ends_at, set_by_another=absence.set_by_another)
            is_way_round = reviewers.is_admins_way_round(self.workspace, approval.policy, delegation)
            needs_own_seat = approval.stages.votes_awaited > 1 and any(
                delegate.names & it for it in names_by_stage.values()
            )
            if not (self._is_barred(principal) or is_way_round or needs_own_seat) and self._can_stand_in(delegate):
                found.append(delegation)
        return found

    def _can_stand_in(self, person: Person) -> bool:
        workspace, approval = self.workspace, self.approval
        if self._is_barred(person) or any(person.is_same(each.person) for each in self.absences):
            return False
        groups = frozenset(group for group, ids in self.groups.items() if not person.names.isdisjoint(ids))
        actor = Actor("sayso", person.name, groups=groups, known_as=workspace.people.today(person))
        is_allowed = reviewers.may_stand_in(workspace, approval.policy, actor)
        return is_allowed and not reassignment.is_needed_later(workspace, approval, person)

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
