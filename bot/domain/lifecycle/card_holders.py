"""Who should hold a card of a pending approval today, beside who does."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from bot.domain.approvals.approval import Approval, CardLoss
from bot.domain.deliveries.delivery import Delivery, State
from bot.domain.deliveries.purposes import REACHING, AssigneeCard, Kind, Reminder
from bot.domain.lifecycle.reach import current_targets
from bot.domain.people.members import Directory, directory_of, is_channel
from bot.domain.people.workspace import Workspace


@dataclass(frozen=True)
class Directories:
    """What the directories have just said. Whatever they were not asked, or did not answer, is left out."""

    people: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by user group
    has_account: Mapping[int, bool] = field(default_factory=dict)  # whether its reader still has one, by card


def without_a_card(
    workspace: Workspace, approval: Approval, targets: Iterable[str], sent: Sequence[Delivery]
) -> list[str]:
    """Return the targets that have no card or route yet, leaving out anyone who may not decide.

    A card that no longer gets to its reader does not count. A new one then either gets there, perhaps on the other
    platform, or fails and says why.
    """
    main_name = workspace.people.main_name
    served = set(map(main_name, approval.barred_names))
    for row in sent:
        is_out_of_reach = approval.reach.lost_cards.get(row.id) in (CardLoss.NO_ACCOUNT, CardLoss.REFUSED)
        if row.kind in REACHING and row.state is not State.SKIPPED and not is_out_of_reach:
            served.add(main_name(row.target))
    return [target for target in targets if target not in served]


def user_groups(workspace: Workspace, approval: Approval) -> list[str]:
    """Return the groups whose people should each have a DM. Schedules are left to their routes, which watch them."""
    targets = current_targets(workspace, approval)
    return [target for target in targets if directory_of(target) not in (None, Directory.ON_CALL)]


def dms_to_check(workspace: Workspace, approval: Approval, sent: Sequence[Delivery]) -> list[Delivery]:
    """Return the DMs whose readers are asked now, have not voted and may have lost their accounts, newest first.

    A user group lists only active people, so its cards need no check.
    """
    groups = user_groups(workspace, approval)
    cards = (row for row in reversed(sent) if isinstance(row.about, AssigneeCard) and row.is_posted)
    dms = (card for card in cards if not is_channel(card.target) and card.through not in groups)
    asked = set(current_targets(workspace, approval)) - approval.voters
    return [card for card in dms if workspace.people.main_name(card.target) in asked]


def groups_to_read_again(
    workspace: Workspace, approval: Approval, sent: Sequence[Delivery], found: Directories
) -> list[str]:
    """Return the user groups that hold someone who has yet to be asked."""
    being_read = {row.target for row in sent if row.kind is Kind.ROUTE and row.state is State.WAITING}
    if approval.escalation.stage_began_at:  # a card from an earlier stage has not asked its reader for this one
        targets = set(current_targets(workspace, approval))
        sent = [row for row in sent if row.target in targets or row.through in targets or not row.is_posted]
    groups = [group for group in found.people if group not in being_read]
    return [group for group in groups if without_a_card(workspace, approval, found.people[group], sent)]


def lost_cards(
    workspace: Workspace, approval: Approval, sent: Sequence[Delivery], found: Directories
) -> dict[int, CardLoss]:
    """Return the cards that no longer reach anyone who can decide. Where `found` leaves doubt, nothing changes."""
    assignees = [*approval.assignees, *approval.reach.standing_in_for(approval.assignees), *approval.onlookers]
    targets = set(workspace.targets(assignees))
    members = set(workspace.deciders(assignees))
    known_people = members.union(*found.people.values())
    groups = set(user_groups(workspace, approval))
    all_groups_were_read = groups <= found.people.keys()
    judged_elsewhere = members - groups  # schedules, by their routes; another stage's groups, once it is open
    refused = _cards_with_a_refused_reminder(sent)

    def has_left(card: Delivery) -> bool:
        if is_channel(card.target):
            return card.target not in targets
        if workspace.people.main_name(card.target) in known_people or card.through in judged_elsewhere:
            return False
        had_left = approval.reach.lost_cards.get(card.id) is CardLoss.LEFT
        return all_groups_were_read or had_left

    lost = {}
    for card in sent:
        if not isinstance(card.about, AssigneeCard) or not card.is_posted:
            continue
        had_account = approval.reach.lost_cards.get(card.id) is not CardLoss.NO_ACCOUNT
        if has_left(card):
            lost[card.id] = CardLoss.LEFT
        elif not found.has_account.get(card.id, had_account):
            lost[card.id] = CardLoss.NO_ACCOUNT
        elif card.id in refused:
            lost[card.id] = CardLoss.REFUSED
    return lost


def _cards_with_a_refused_reminder(sent: Sequence[Delivery]) -> set[int]:
    last_state = {}
    for row in sent:
        if isinstance(row.about, Reminder) and row.state in (State.DONE, State.FAILED):
            last_state[row.about.card_id] = row.state
    return {card_id for card_id, state in last_state.items() if state is State.FAILED}
