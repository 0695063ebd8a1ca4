"""Who may see, decide, cancel and revoke. Doubt means no."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple

from bot.domain.approvals.approval import Approval, Verdict, Vote
from bot.domain.common.errors import Forbidden
from bot.domain.people.assignees import Workspace
from bot.domain.people.names import is_email
from bot.domain.people.person import Account, Person
from bot.domain.rights.reassignment import assignees_of, current_assignees

CREATE = "approvals:create"
READ = "approvals:read"
DECIDE = "approvals:decide"
READ_RUNS = "runs:read"
READ_AUDIT = "audit:read"
SCOPES = (CREATE, READ, DECIDE, READ_RUNS, READ_AUDIT)

# Names in an audience. They are stored, so the last keeps the name of its first use.
EVERYONE, ADMINS, ADMINS_ASKED = "org", "admins", "unreachable"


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


@dataclass(frozen=True)
class Key:
    id: str
    name: str
    workspace: str
    scopes: frozenset[str]
    person: str | None = None


@dataclass(frozen=True)
class Actor:
    """Whoever acts: a person in chat, a key, or a key that stands for a person."""

    via: str
    person: str | None = None
    key: Key | None = None
    looked_up: frozenset[str] = frozenset()  # the user groups and schedules found to hold the person just now
    unsure: bool = False  # one of those look-ups failed
    account: str | None = None
    ip: str | None = None
    user_agent: str | None = None
    known_as: Person | None = None
    chat_account: Account | None = None
    sees_card: bool = False  # they clicked one of this approval's cards, so they can read what it says
    was_on_call: bool = False  # that card is the one that they were sent while on call, and it stays theirs

    @property
    def identity(self) -> Person | None:
        return self.known_as or (Person.named(self.person) if self.person else None)

    @property
    def names(self) -> frozenset[str]:
        return self.known_as.names if self.known_as else frozenset([self.person] if self.person else [])

    def is_one_of(self, people: Iterable[Person | None]) -> bool:
        me = self.identity
        return me is not None and any(person and me.is_same(person) for person in people)

    @property
    def name(self) -> str:
        return self.person or (f"key:{self.key.name}" if self.key else self.account or "sayso")

    def among(self, members: Iterable[str]) -> bool:
        return not (self.names | self.looked_up).isdisjoint(members)

    def has(self, *scopes: str) -> bool:
        """Whether any of these scopes is held. Scopes limit keys only."""
        return self.key is None or not self.key.scopes.isdisjoint(scopes)

    def created(self, approval: Approval) -> bool:
        key = self.key
        return key is not None and (key.workspace, key.name) == (approval.workspace, approval.creator.key)


SAYSO = Actor(via="sayso")


def require(actor: Actor, *scopes: str) -> None:
    if not actor.has(*scopes):
        raise Forbidden(f"This key needs the scope {' or '.join(scopes)}. Create one with `sayso keys create`.")


def oversees(workspace: Workspace, actor: Actor) -> bool:
    """Admins, and keys that stand for no person, are not limited to what is assigned to them."""
    return actor.among(workspace.admins) if actor.person else actor.key is not None


def audience(approval: Approval) -> set[str]:
    """The names that an approval is listed under. Someone sees it if their `audience_names` hold one of them."""
    # Whoever is asked as an admin sees it for only as long as they are one.
    as_admins = {*approval.admins_asked, *(approval.policy.assignees if approval.policy.for_admins else ())}
    names = {ADMINS, *set(approval.assignees) - as_admins, *(f"seen:{name}" for name in approval.onlookers)}
    names |= {f"asked:{person}" for person in approval.requesters if is_email(person)}
    barred = {person.name for person in approval.barred_people}
    names |= {f"done:{person}" for person in approval.voters | barred if is_email(person)}
    names |= {EVERYONE} if approval.policy.visibility == "org" else set()
    return names | ({ADMINS_ASKED} if as_admins or approval.unreachable else set())


def audience_names(workspace: Workspace, actor: Actor) -> set[str]:
    if not actor.person or not workspace.exists:
        return set()
    names = {assignee for assignee in workspace.assignees if actor.among(workspace.viewers([assignee]))}
    names |= {f"seen:{name}" for name in names}
    names |= {ADMINS, ADMINS_ASKED} if actor.among(workspace.admins) else set()
    # Everyone is in the default workspace. Another has only those that it names, or gives a key.
    names |= {EVERYONE} if names or actor.key or workspace.name == "default" else set()
    return names.union(*(_personal(actor, kind) for kind in ("user", "seen:user", "asked", "done")))


def listings(workspace: Workspace, actor: Actor, section: Section) -> list[Listing]:
    """A pending approval that someone may see falls in one section of their queue, or two if it is also their own."""
    seen, asked, done = audience_names(workspace, actor), _personal(actor, "asked"), _personal(actor, "done")
    deciding = {name for name in seen if name == ADMINS_ASKED or actor.among(workspace.deciders([name]))}

    def under(names: set[str], *unless: str) -> list[Listing]:
        return [Listing(workspace.name, name, unless) for name in names]

    return {
        Section.WAITING: under(deciding, *done),
        Section.MINE: under(asked),
        Section.OTHERS: under(seen - deciding - asked - done, *asked, *deciding) + under(done, *asked),
        Section.RECENT: under(seen),
    }[section]


def may_see(workspace: Workspace, approval: Approval, actor: Actor, scopes: Sequence[str] = (READ, DECIDE)) -> bool:
    """A key sees what others asked only through one of `scopes`: those that the route in hand goes by."""
    if actor.key and actor.key.workspace != approval.workspace:
        return False
    if actor.created(approval) or actor.was_on_call:
        return True
    if not actor.has(*scopes):
        return False
    return oversees(workspace, actor) or not audience(approval).isdisjoint(audience_names(workspace, actor))


def is_reviewer(workspace: Workspace, approval: Approval, actor: Actor) -> bool:
    """So is someone whose yes counts for a stage that is not open, since they may still reject."""
    deciders = workspace.deciders(current_assignees(workspace, approval))
    own = (vote for vote in approval.votes if approval.policy.stages and actor.is_one_of([vote.voter]))
    has_a_seat = any(stages_kept(workspace, approval, vote, actor) for vote in own)
    return actor.has(DECIDE) and (oversees(workspace, actor) or actor.among(deciders) or has_a_seat)


def stages_for(workspace: Workspace, approval: Approval, actor: Actor) -> tuple[int, ...]:
    """Those that this reviewer's yes could count for. Admins and those escalated to stand in for any that is open,
    unless one of their own is."""

    def is_in(stages: Iterable[int], steps: int = 0) -> bool:
        return actor.among(workspace.deciders(assignees_of(workspace, approval, stages, steps)))

    policy = approval.policy
    own = tuple(n for n in (approval.open_stages if policy.in_order else range(len(policy.all_stages))) if is_in([n]))
    if set(own) & set(approval.open_stages):
        return own
    return approval.open_stages if oversees(workspace, actor) or is_in([], approval.escalations) else ()


def stages_kept(workspace: Workspace, approval: Approval, vote: Vote, voter: Actor) -> tuple[int, ...]:
    """Those of an earlier vote that its voter is still entitled to."""
    asked = {n: assignees_of(workspace, approval, [n], approval.escalations_of(n)) for n in vote.stages}
    return tuple(n for n in vote.stages if oversees(workspace, voter) or voter.among(workspace.deciders(asked[n])))


def has_voted(approval: Approval, actor: Actor) -> bool:
    return actor.name in approval.voters or actor.is_one_of(vote.voter for vote in approval.votes)


def may_be_barred_or_have_voted(approval: Approval, actor: Actor) -> bool:
    """Whether only a platform that has not answered could tell."""
    me, others = actor.identity, [*approval.barred_people, *(vote.voter for vote in approval.votes)]
    return me is not None and any(other and me.may_be_same(other) for other in others)


def check_may_be_told(workspace: Workspace, approval: Approval, actor: Actor) -> None:
    """Comes before any other refusal, since those say who decided, or who can."""
    if not actor.sees_card and not may_see(workspace, approval, actor):
        raise Forbidden(_refusal(actor))


def check_may_vote(workspace: Workspace, approval: Approval, actor: Actor, verdict: Verdict) -> None:
    if actor.created(approval):
        raise Forbidden("A key cannot decide an approval that it created. Use another key, or cancel it.")
    if actor.is_one_of(approval.barred_people):
        raise Forbidden(f"You asked for this, so you cannot decide it. {_who_can(workspace, approval, actor)}")
    if not is_reviewer(workspace, approval, actor):
        is_early = actor.among(workspace.deciders(assignees_of(workspace, approval, approval.later_stages, 0)))
        why = "It is not your turn yet: an earlier stage comes first." if is_early else _refusal(actor)
        raise Forbidden(f"{why} {_who_can(workspace, approval, actor)}")
    if verdict is Verdict.APPROVE and not has_voted(approval, actor) and not stages_for(workspace, approval, actor):
        raise Forbidden(f"Your stage has the approvals that it needs. {_who_can(workspace, approval, actor)}")
    if approval.policy.quorum > 1 and verdict is Verdict.APPROVE and not actor.person:
        raise Forbidden("A quorum counts people, and this key stands for none. Use a key made with --person.")


def check_may_cancel(workspace: Workspace, approval: Approval, actor: Actor) -> None:
    if not (_owns(approval, actor) or (actor.has(DECIDE) and oversees(workspace, actor))):
        raise Forbidden("Only the requester, the key that asked or an admin may cancel this.")


def check_may_revoke(workspace: Workspace, approval: Approval, actor: Actor) -> None:
    shifts = (shifts_that_count(workspace, vote) for vote in approval.votes if actor.is_one_of([vote.voter]))
    with_shifts = replace(actor, looked_up=actor.looked_up.union(*shifts))
    if not (_owns(approval, actor) or is_reviewer(workspace, approval, with_shifts)):
        raise Forbidden(f"You may not revoke this. {_who_can(workspace, approval, actor)}")


def may_reveal(workspace: Workspace, approval: Approval, actor: Actor) -> bool:
    return (
        workspace.masks.reveal
        and is_reviewer(workspace, approval, actor)
        and not actor.is_one_of(approval.barred_people)
    )


def check_may_consume(approval: Approval, actor: Actor) -> None:
    if not actor.key or actor.key.id != approval.creator.key_id:
        raise Forbidden("Only the key that asked may use the grant.")


def check_may_audit(workspace: Workspace, actor: Actor) -> None:
    require(actor, READ_AUDIT)
    if not oversees(workspace, actor):
        raise Forbidden("Only admins may read the audit log.")


def shifts_that_count(workspace: Workspace, vote: Vote) -> frozenset[str]:
    """A vote given while on call outlasts the shift, though not leaving the rotation."""
    return frozenset(source for source in vote.through if vote.voter and may_be_on_call(workspace, source, vote.voter))


def may_be_on_call(workspace: Workspace, schedule: str | None, person: Person) -> bool:
    """At some time. Only a rotation says who all its people are."""
    if schedule is None or schedule not in workspace.fallbacks:
        return False
    roster = workspace.rosters.get(schedule)
    return roster is None or not workspace.people.with_aliases(person).names.isdisjoint(workspace.deciders(roster))


def _personal(actor: Actor, kind: str) -> set[str]:
    return {f"{kind}:{name}" for name in actor.names if is_email(name)}


def _owns(approval: Approval, actor: Actor) -> bool:
    is_asker = any(actor.among(person.names) for person in approval.askers)
    return (actor.created(approval) and actor.has(CREATE, DECIDE)) or (is_asker and actor.has(DECIDE))


def _refusal(actor: Actor) -> str:
    return (
        "You may not decide this." if actor.person or actor.key else "This account is not known as one of our people."
    )


def _who_can(workspace: Workspace, approval: Approval, actor: Actor) -> str:
    """People are named only to someone who may see the approval. Others get the groups, which its card shows."""
    names, may_know = [], may_see(workspace, approval, actor)
    asked = assignees_of(workspace, approval, approval.open_stages, approval.escalations)
    for assignee in asked if approval.pending else current_assignees(workspace, approval):
        assignment = approval.on_call.get(assignee)
        members = workspace.deciders(assignment.assignees if assignment else [assignee]) if may_know else []
        people = [member for member in members if is_email(member) and member not in approval.barred]
        if assignee.startswith("user:"):
            names += [person for person in people if person not in workspace.admins]
        else:
            more = ", …" if len(people) > 5 else ""
            names.append(f"{assignee} ({', '.join(people[:5])}{more})" if people else assignee)
    return f"Who can: {', '.join(names + (['an admin'] if workspace.admins else [])) or 'nobody'}."
