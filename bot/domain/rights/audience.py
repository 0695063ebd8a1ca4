"""Whom an approval is listed for.

Each approval is stored under a set of audience names, and each person holds a set of them. Someone sees an approval
if the two sets meet, so a queue is an index look-up. The names are stored, so they must not change.
"""

from collections.abc import Iterable
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple

from bot.domain.approvals.approval import Approval
from bot.domain.people.actor import Actor
from bot.domain.people.assignees import Assignee
from bot.domain.people.names import is_email
from bot.domain.people.workspace import Workspace

MOST_COUNTED = 1000  # approvals in one section of a queue, so that its first page has a bounded cost

EVERYONE = "org"
ADMINS = "admins"
ADMINS_ASKED = "unreachable"  # the admins are asked to decide, for whatever reason
# Prefixes. Beside these, an assignee who is asked now is an audience name as it stands.
_ONLOOKER = "seen:"  # before one of `Approval.onlookers`
_OVERRIDER = "overrides:"  # before one that may override; a team's members hold this only if they may decide
_REQUESTER = "asked:"  # before an e-mail
_CANNOT_VOTE = "done:"  # before the e-mail of someone who has voted, or is barred


class Section(StrEnum):
    """The parts of a person's queue."""

    WAITING = "waiting"
    MINE = "mine"
    OTHERS = "others"  # pending, and theirs to see
    RECENT = "recent"


class Listing(NamedTuple):
    """The approvals whose audience has `name`, and none of `unless`."""

    workspace: str
    name: str
    unless: tuple[str, ...]


class Position(NamedTuple):
    """Where an approval stands in a queue."""

    at: datetime  # its deadline while it is pending, and then its ending
    uid: str


def audience_of(approval: Approval) -> set[str]:
    """Return the audience names that an approval is listed under."""
    # Whoever is asked as an admin sees the approval for only as long as they are one.
    asked_as_admins = set(approval.reach.overriders_asked).difference(approval.policy.may_override.assignees)
    if approval.policy.for_admins:
        asked_as_admins.update(approval.policy.assignees)
    names = {ADMINS, *(set(approval.assignees) - asked_as_admins)}
    overriders = set(approval.policy.may_override.assignees).difference(approval.policy.eventual_assignees)
    names.update((_OVERRIDER if each in overriders else _ONLOOKER) + each for each in approval.onlookers)
    names |= _with_prefix(_REQUESTER, approval.requesters.names)
    cannot_vote = [*approval.barred_people, *(vote.on_behalf_of for vote in approval.votes if vote.on_behalf_of)]
    names |= _with_prefix(_CANNOT_VOTE, approval.voters | {person.name for person in cannot_vote})
    if approval.policy.visibility == "org":
        names.add(EVERYONE)
    if asked_as_admins or (approval.reach.unreachable and approval.policy.may_override.admins):
        names.add(ADMINS_ASKED)
    return names


def audience_names(workspace: Workspace, actor: Actor) -> set[str]:
    """Return the audience names that a person holds in a workspace."""
    if not actor.person or not workspace.exists:
        return set()
    groups = workspace.assignees_with(actor.memberships)
    assignees = [*groups, *_as_users(actor)]
    names = {*assignees, *(_ONLOOKER + assignee for assignee in assignees)}
    names.update(_OVERRIDER + each for each in assignees if workspace.has_decider([each], actor.memberships))
    names |= _with_prefix(_REQUESTER, actor.names) | _with_prefix(_CANNOT_VOTE, actor.names)
    is_admin = actor.among(workspace.admins)
    if is_admin:
        names |= {ADMINS, ADMINS_ASKED}
    # Everyone is in the default workspace. Another has only those whom it names, or gives a key.
    if groups or is_admin or actor.key or workspace.name == "default":
        names.add(EVERYONE)
    return names


def listings(workspace: Workspace, actor: Actor, section: Section) -> list[Listing]:
    """Return the listings that make up one section of a person's queue.

    A pending approval that someone may see falls in one section, or in two if it is also their own.
    """
    held = audience_names(workspace, actor)
    own = _with_prefix(_REQUESTER, actor.names)
    cannot_vote = _with_prefix(_CANNOT_VOTE, actor.names)
    theirs = (*workspace.assignees_with(actor.memberships), *_as_users(actor))
    assignees = [each for each in theirs if workspace.has_decider([each], actor.memberships)]
    deciding = held.intersection([ADMINS_ASKED, *assignees])

    def under(names: set[str], unless: Iterable[str] = ()) -> list[Listing]:
        return [Listing(workspace.name, name, tuple(unless)) for name in names]

    match section:
        case Section.WAITING:
            return under(deciding, unless=cannot_vote)
        case Section.MINE:
            return under(own)
        case Section.OTHERS:
            only_watching = under(held - deciding - own - cannot_vote, unless=own | deciding)
            return only_watching + under(cannot_vote, unless=own)
        case Section.RECENT:
            return under(held)


def _as_users(actor: Actor) -> list[Assignee]:
    return [Assignee.user(name) for name in actor.names if is_email(name)]


def _with_prefix(prefix: str, names: Iterable[str]) -> set[str]:
    return {prefix + name for name in names if is_email(name)}
