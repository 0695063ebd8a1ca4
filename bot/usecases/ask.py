"""Asking for an approval. Asking twice makes one."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass, field, replace
from typing import TypeVar

from sqlalchemy import Connection

from bot.core import changes
from bot.core.context import Core, Transaction
from bot.core.ports import Failure
from bot.core.threads import SMALL, off_loop
from bot.domain.approvals import repeats
from bot.domain.approvals.approval import Approval, ApprovalRequest, Creator, Policy
from bot.domain.common import payload, urls
from bot.domain.common.errors import BadRequest, Conflict, Unavailable
from bot.domain.lifecycle import lifecycle
from bot.domain.people.names import is_email
from bot.domain.people.person import Person
from bot.domain.rights import access, grants, reassignment
from bot.domain.rights.access import Actor
from bot.domain.rights.quorum import LookedUp
from bot.domain.rules import rules
from bot.usecases import rights
from store import approvals

T = TypeVar("T")
Grantors = dict[str, LookedUp]  # the voters behind each grant that may cover a request, by the uid that holds it


@dataclass(frozen=True)
class _Sent:
    """What a repeat is recognised by."""

    actor: Actor
    workspace: str
    key_name: str
    request: ApprovalRequest
    fingerprint: str
    approval_id: str | None
    idempotency_key: str | None
    worked_out: dict[str, str] = field(default_factory=dict)  # fingerprints, by uid, of those stored without one

    def repeats(self, approval: Approval) -> bool:
        if not (fingerprint := approval.fingerprint or self.worked_out.get(approval.uid)):
            raise _NoFingerprint(approval)
        return fingerprint == self.fingerprint


class _NoFingerprint(Exception):
    """Working it out can take seconds, which is too long for a transaction."""

    def __init__(self, approval: Approval) -> None:
        self.approval = approval


async def ask(
    core: Core,
    actor: Actor,
    request: ApprovalRequest,
    approval_id: str | None = None,
    idempotency_key: str | None = None,
) -> tuple[Approval, bool]:
    """The approval, and whether this call created it."""
    access.require(actor, access.CREATE)
    assert actor.key
    key = actor.key
    if key.person and not request.requester:
        incomplete = tuple(name for name in request.incomplete if name != "requester")
        request = replace(request, requester=key.person, incomplete=incomplete)
    fingerprint = await off_loop(len(request.context), repeats.fingerprint, request, key.person)
    repeat = idempotency_key and payload.digest(key.workspace, key.name, idempotency_key)
    sent = _Sent(actor, key.workspace, key.name, request, fingerprint, approval_id, repeat)
    try:
        if request.callback_url:
            urls.check_callback(request.callback_url, core.callbacks_allow)
        approval = await draft(core, key.workspace, Creator(key.name, key.id, key.person), request, approval_id)
    except (BadRequest, Unavailable):
        # It may have been fine when it was first sent.
        if earlier := await _with_fingerprints(sent, lambda: core.database.read(lambda db: _earlier(db, sent))):
            return earlier, False
        raise
    approval, grantors = replace(approval, fingerprint=fingerprint), await look_up_grantors(core, approval)

    def transaction(tx: Transaction) -> tuple[Approval, bool] | Conflict:
        # Looked for first, so that a repeat which commits meanwhile makes the insert below fail, and this run again.
        key_is_new = repeat and not approvals.by_idempotency_key(tx.db, repeat)
        try:
            earlier = _earlier(tx.db, sent)
        except Conflict as conflict:
            return conflict  # raised here, it would undo the commit that it shares with others
        # A caller that gives a new id means a new approval: it may want the same thing done twice.
        gate_is_free = not (earlier or (approval_id and _at_same_gate(tx.db, sent)))
        result = earlier or create(tx, approval, actor, grantors, hold_gate=gate_is_free)
        if repeat and key_is_new:
            approvals.remember_idempotency_key(tx.db, repeat, result.uid, fingerprint)
        return result, not earlier

    answer = await _with_fingerprints(sent, lambda: core.write(transaction, size=request.size))
    if isinstance(answer, Conflict):
        raise answer
    return answer


async def ask_by_hand(core: Core, actor: Actor, workspace: str, request: ApprovalRequest, approval_id: str) -> Approval:
    """A person asks for themselves, with no key."""
    creator = Creator(f"person:{actor.person}", f"person:{actor.person}", actor.person)
    approval = await draft(core, workspace, creator, replace(request, requester=actor.person), approval_id)
    if approval.pending and {f"user:{name}" for name in approval.barred}.issuperset(approval.policy.assignees):
        raise BadRequest("assign_to", "you cannot decide your own request, so pick someone else")
    grantors = await look_up_grantors(core, approval)

    def transaction(tx: Transaction) -> Approval:
        same = approvals.by_id(tx.db, workspace, approval_id)
        if same and same.creator != creator:
            raise Conflict("This form belongs to someone else. Open a new one.")
        return same or create(tx, approval, actor, grantors, hold_gate=False)

    return await core.write(transaction)


async def draft(
    core: Core,
    workspace_name: str,
    creator: Creator,
    request: ApprovalRequest,
    approval_id: str | None = None,
    configured: Collection[str] = (),
) -> Approval:
    """The approval that this request would make. Nothing is stored."""
    workspace = core.workspace(workspace_name)
    requester, owner, policy = await judge(core, workspace_name, creator, request, configured)
    approval = new_approval(core, workspace_name, creator, request, policy, approval_id)
    approval = replace(approval, requested_by=requester, key_owner=owner)
    if policy.decide:
        return lifecycle.decided_by_rule(approval)
    await _check_quorum(core, approval)
    if reassignment.shortage_goes_unseen(workspace, approval):
        return reassignment.reassigned(workspace, approval)
    return approval


async def judge(
    core: Core, workspace_name: str, creator: Creator, request: ApprovalRequest, configured: Collection[str] = ()
) -> tuple[Person | None, Person | None, Policy]:
    """The requester, the key's owner, and the policy that the rules give."""
    workspace, ordered = core.workspace(workspace_name), core.rules.get(workspace_name, ())
    judged = replace(request, requester=creator.person or request.requester)  # what we know beats what is claimed

    async def attempt(*, hurried: bool) -> tuple[Person | None, Person | None, Policy]:
        names = filter(None, {request.requester, creator.person})
        found = {name: await core.identities.person(name, "requester", hurried=hurried) for name in names}
        requester, owner = found.get(request.requester or ""), found.get(creator.person or "")
        asked = rules.Asked(judged, creator.key, owner or requester)
        # A condition can compare each item of one list with each of another, so even a small request may take long.
        policy = await off_loop(judged.size, rules.policy_for, workspace, ordered, asked, configured, small=SMALL // 5)
        return requester, owner, policy

    try:
        requester, owner, policy = await attempt(hurried=True)
    except Unavailable:  # a rule goes by who they are, so it is worth a longer wait
        requester, owner, policy = await attempt(hurried=False)
    return requester, owner, await _with_users_found(core, policy, request)


def new_approval(
    core: Core, workspace: str, creator: Creator, request: ApprovalRequest, policy: Policy, approval_id: str | None
) -> Approval:
    now = core.now()
    uid = f"{int(now.timestamp() * 1000):011x}{secrets.token_hex(8)}"  # time first keeps index writes together
    return Approval(uid, approval_id or f"apr_{uid}", workspace, creator, request, policy, now)


async def look_up_grantors(core: Core, approval: Approval) -> Grantors:
    """A grant decides for whoever gave it, so it holds only while they still could."""
    if not (coverages := grants.coverages(approval)):
        return {}
    found = await core.database.look_up(lambda db: approvals.covering(db, coverages, lock=False))
    return {earlier.uid: await rights.look_up_people(core, earlier) for earlier in found}


def create(tx: Transaction, approval: Approval, actor: Actor, grantors: Grantors, *, hold_gate: bool) -> Approval:
    """Save it: approved at once if a grant covers it, and otherwise as it is."""
    workspace = tx.core.workspace(approval.workspace)
    for earlier in approvals.covering(tx.db, grants.coverages(approval), lock=True):
        if covered := grants.cover(workspace, earlier, grantors.get(earlier.uid, LookedUp()), approval, tx.now):
            return changes.save_new(tx, covered, actor, hold_gate=False)
    return changes.save_new(tx, approval, actor, hold_gate=hold_gate)


async def _with_fingerprints(sent: _Sent, attempt: Callable[[], Awaitable[T]]) -> T:
    while True:
        try:
            return await attempt()
        except _NoFingerprint as lacking:
            old = lacking.approval
            fingerprint = await off_loop(old.request.size, repeats.fingerprint, old.request, old.creator.person)
            sent.worked_out[old.uid] = fingerprint


def _earlier(db: Connection, sent: _Sent) -> Approval | None:
    """The approval that this request has already made. Its id or key must not be another request's."""
    if sent.idempotency_key and (used := approvals.by_idempotency_key(db, sent.idempotency_key)):
        if not sent.repeats(used) or sent.approval_id not in (None, used.id):
            raise Conflict("This Idempotency-Key was used for a different request. Send a new key.")
        return used
    if not sent.approval_id:
        return _at_same_gate(db, sent)
    same = approvals.by_id(db, sent.workspace, sent.approval_id)
    if same and (not sent.actor.created(same) or not sent.repeats(same)):
        raise Conflict(f"The id {sent.approval_id} belongs to a different request. Send a new id.")
    return same


def _at_same_gate(db: Connection, sent: _Sent) -> Approval | None:
    waiting = approvals.at_same_gate(db, sent.workspace, sent.key_name, sent.request, sent.fingerprint)
    return next(filter(sent.repeats, waiting), None)


async def _with_users_found(core: Core, policy: Policy, request: ApprovalRequest) -> Policy:
    """A `user:` may be named by an account id. Anything else that is no e-mail, nor an alias, is nobody."""
    emails = {}
    for assignee in policy.eventual_assignees:
        kind, _, name = assignee.partition(":")
        if kind != "user" or is_email(name):
            continue
        where = f"assign_to[{request.assign_to.index(assignee)}]" if assignee in request.assign_to else "assign_to"
        person = await core.identities.person(name, where, hurried=False)
        if person.unchecked and not person.email:
            raise Unavailable(f"{name} could not be looked up. Try again in a moment.")
        if not person.email:
            raise BadRequest(where, f"{name[:80]!r} is not an e-mail address, nor an alias or an account id of ours")
        emails[assignee] = person.email
    return rules.with_users_named(policy, emails) if emails else policy


async def _check_quorum(core: Core, approval: Approval) -> None:
    workspace = core.workspace(approval.workspace)
    members = reassignment.possible_members(workspace, approval)
    if not reassignment.too_few(workspace, approval, members):
        return
    # A change of shift can always bring someone new.
    fixed = {stage: names for stage, names in members.items() if not any(name.startswith("oncall:") for name in names)}
    try:
        async with asyncio.timeout(3):
            people = {stage: await core.memberships.people(workspace, names) for stage, names in fixed.items()}
    except (Failure, TimeoutError):
        return  # only what can never be met is refused, and an outage does not show that
    reassignment.check_enough(workspace, approval, people)
