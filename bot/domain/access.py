"""Who may see, decide, cancel and revoke. Doubt means no."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from bot.domain.approval import Approval, Verdict
from bot.domain.assignees import Workspace, is_email
from bot.domain.errors import Forbidden

CREATE = "approvals:create"
READ = "approvals:read"
DECIDE = "approvals:decide"
READ_RUNS = "runs:read"
READ_AUDIT = "audit:read"
SCOPES = (CREATE, READ, DECIDE, READ_RUNS, READ_AUDIT)

EVERYONE, ADMINS, UNREACHABLE = "org", "admins", "unreachable"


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

    @property
    def name(self) -> str:
        return self.person or (f"key:{self.key.name}" if self.key else self.account or "sayso")

    def among(self, members: list[str]) -> bool:
        return self.person in members or not self.looked_up.isdisjoint(members)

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
    return actor.person in workspace.admins if actor.person else actor.key is not None


def audience(approval: Approval) -> set[str]:
    """The names that an approval is listed under. Someone sees it if their `standing` holds one of them."""
    names = {ADMINS, *approval.assignees}
    names |= {f"asked:{person}" for person in approval.requesters if is_email(person)}
    names |= {f"done:{person}" for person in approval.voters | approval.barred if is_email(person)}
    names |= {EVERYONE} if approval.policy.visibility == "org" else set()
    return names | ({UNREACHABLE} if approval.unreachable else set())


def standing(workspace: Workspace, actor: Actor) -> set[str]:
    if not actor.person:
        return set()
    names = {assignee for assignee in workspace.assignees if actor.among(workspace.viewers([assignee]))}
    names |= {ADMINS, UNREACHABLE} if actor.person in workspace.admins else set()
    # Everyone is in the default workspace. Another has only those that it names, or gives a key.
    names |= {EVERYONE} if names or actor.key or workspace.name == "default" else set()
    return names | {f"{kind}:{actor.person}" for kind in ("user", "asked", "done")}


def listings(workspace: Workspace, actor: Actor, section: Section) -> list[Listing]:
    """A pending approval that someone may see falls in one section of their queue, or two if it is also their own."""
    seen, asked, done = standing(workspace, actor), f"asked:{actor.person}", f"done:{actor.person}"
    deciding = {name for name in seen if name == UNREACHABLE or actor.among(workspace.deciders([name]))}

    def under(names: set[str], *unless: str) -> list[Listing]:
        return [Listing(workspace.name, name, unless) for name in names]

    return {
        Section.WAITING: under(deciding, done),
        Section.MINE: under({asked}),
        Section.OTHERS: under(seen - deciding - {asked, done}, asked, *deciding) + under({done}, asked),
        Section.RECENT: under(seen),
    }[section]


def may_see(workspace: Workspace, approval: Approval, actor: Actor) -> bool:
    if actor.key and actor.key.workspace != approval.workspace:
        return False
    if actor.created(approval):
        return True
    if not actor.has(READ, DECIDE, READ_RUNS):
        return False
    return oversees(workspace, actor) or not audience(approval).isdisjoint(standing(workspace, actor))


def is_reviewer(workspace: Workspace, approval: Approval, actor: Actor) -> bool:
    return actor.has(DECIDE) and (oversees(workspace, actor) or actor.among(workspace.deciders(approval.assignees)))


def check_may_vote(workspace: Workspace, approval: Approval, actor: Actor, verdict: Verdict) -> None:
    if not actor.person and not actor.key:
        raise Forbidden(f"This account is not known as one of our people. {who_may_decide(workspace, approval)}")
    if actor.created(approval):
        raise Forbidden("A key cannot decide an approval that it created. Use another key, or cancel it.")
    if actor.person in approval.barred:
        raise Forbidden(f"You asked for this, so you cannot decide it. {who_may_decide(workspace, approval)}")
    if not is_reviewer(workspace, approval, actor):
        raise Forbidden(f"You may not decide this. {who_may_decide(workspace, approval)}")
    if approval.policy.quorum > 1 and verdict is Verdict.APPROVE and not actor.person:
        raise Forbidden("A quorum counts people, and this key stands for none. Use a key made with --person.")


def check_may_cancel(workspace: Workspace, approval: Approval, actor: Actor) -> None:
    if not (_owns(approval, actor) or (actor.has(DECIDE) and oversees(workspace, actor))):
        raise Forbidden("Only the requester, the key that asked or an admin may cancel this.")


def check_may_revoke(workspace: Workspace, approval: Approval, actor: Actor) -> None:
    voted = actor.has(DECIDE) and actor.name in approval.voters
    if not (_owns(approval, actor) or voted or is_reviewer(workspace, approval, actor)):
        raise Forbidden(f"You may not revoke this. {who_may_decide(workspace, approval)}")


def check_may_consume(approval: Approval, actor: Actor) -> None:
    if not actor.key or actor.key.id != approval.creator.key_id:
        raise Forbidden("Only the key that asked may use the grant.")


def check_may_audit(workspace: Workspace, actor: Actor) -> None:
    require(actor, READ_AUDIT)
    if not oversees(workspace, actor):
        raise Forbidden("Only admins may read the audit log.")


def _owns(approval: Approval, actor: Actor) -> bool:
    return actor.created(approval) or (actor.person in approval.requesters and actor.has(CREATE, DECIDE))


def who_may_decide(workspace: Workspace, approval: Approval) -> str:
    names = []
    for assignee in approval.assignees:
        assignment = approval.on_call.get(assignee)
        members = workspace.deciders(assignment.assignees if assignment else [assignee])
        people = [member for member in members if is_email(member) and member not in approval.barred]
        if assignee.startswith("user:"):
            names += people
        else:
            more = ", …" if len(people) > 5 else ""
            names.append(f"{assignee} ({', '.join(people[:5])}{more})" if people else assignee)
    return f"Who can: {', '.join(names + (['an admin'] if workspace.admins else [])) or 'nobody'}."
