"""Asking for an approval. Asking twice makes one."""

import asyncio
from collections.abc import Collection
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from bot.core import changes, views
from bot.core.context import Core, Transaction
from bot.core.ports import Failure
from bot.core.threads import off_loop
from bot.domain.approvals import repeats
from bot.domain.approvals.approval import Approval, Creator, Requesters
from bot.domain.approvals.policy import Policy
from bot.domain.approvals.request import ApprovalRequest
from bot.domain.common import payload, urls
from bot.domain.common.errors import BadRequest, Conflict, Forbidden, Unavailable
from bot.domain.lifecycle import asking
from bot.domain.people.actor import CREATE, Actor, Key
from bot.domain.people.assignees import Assignee
from bot.domain.people.members import Directory, directory_of
from bot.domain.people.names import is_email
from bot.domain.people.person import Person
from bot.domain.rights import grants, reassignment
from bot.domain.rights.quorum import Rechecked
from bot.domain.rules import policies
from bot.domain.rules.matching import RuleInput
from bot.usecases import rights
from bot.usecases.request_types import with_type
from store import approvals

Grantors = dict[str, Rechecked]  # the voters behind each grant that may cover a request, by the uid that holds it

_COUNT_WITHIN = 3  # seconds, for reading the groups that show whether a quorum can be met
# A condition can compare each item of one list with each of another, so judging may take far longer than reading.
_JUDGING_COST = 5


@dataclass(frozen=True)
class _Sent:
    """What a repeat is recognised by."""

    key: Key
    request: ApprovalRequest
    fingerprint: str
    approval_id: str | None
    idempotency_digest: str | None


async def ask(
    core: Core,
    actor: Actor,
    request: ApprovalRequest,
    approval_id: str | None = None,
    idempotency_key: str | None = None,
) -> tuple[Approval, bool]:
    """Ask with a key. Returns the approval, and whether this call created it."""
    actor.require_scope(CREATE)
    key = actor.key
    assert key
    if key.person and not request.requester:
        incomplete = tuple(name for name in request.incomplete if name != "requester")
        request = replace(request, requester=key.person, incomplete=incomplete)
    fingerprint = await off_loop(len(request.context), repeats.fingerprint, request, key.person)
    idempotency_digest = payload.digest(key.workspace, key.name, idempotency_key) if idempotency_key else None
    sent = _Sent(key, request, fingerprint, approval_id, idempotency_digest)
    try:
        if request.callback_url:
            urls.check_callback(request.callback_url, core.callbacks_allow)
        creator = Creator(key.name, key.id, key.person, actor.via)
        approval = await prepare(core, key.workspace, creator, request, approval_id)
    except (BadRequest, Unavailable):
        # The request may have been fine when it was first sent.
        if earlier := await core.database.read(lambda db: _earlier(db, sent)):
            return earlier, False
        raise
    approval = replace(approval, fingerprint=fingerprint)
    grantors = await look_up_grantors(core, approval)
    # A repeat logs nothing, and masking a large request takes seconds.
    if request.size <= payload.LARGE or not await core.database.read(lambda db: _earlier(db, sent)):
        await views.load_document(core, approval)

    def transaction(tx: Transaction) -> tuple[Approval, bool] | Conflict:
        # Looked for first, so that a repeat which commits meanwhile makes the insert below fail, and this run again.
        is_new_key = idempotency_digest and not approvals.by_idempotency_key(tx.db, idempotency_digest)
        try:
            earlier = _earlier(tx.db, sent)
        except Conflict as conflict:
            return conflict  # raised here, it would undo the commit that it shares with others
        if earlier:
            result = earlier
        else:
            # A caller that gives a new id means a new approval: it may want the same thing done twice.
            has_twin = approval_id and _pending_in_same_run(tx.db, sent)
            result = create(tx, approval, actor, grantors, joinable=not has_twin)
        if idempotency_digest and is_new_key:
            approvals.remember_idempotency_key(tx.db, idempotency_digest, result.uid)
        return result, not earlier

    answer = await core.write(transaction, size=request.size)
    if isinstance(answer, Conflict):
        raise answer
    return answer


async def ask_by_hand(core: Core, actor: Actor, workspace: str, request: ApprovalRequest, approval_id: str) -> Approval:
    """Ask as a person, for themselves and with no key. `approval_id` makes a repeated submission one approval."""
    types = core.types_in(workspace)
    if not types.ask_freely and not types.of(request.action):
        raise Forbidden("Here you can ask only for the kinds of request that are offered. Open the form again.")
    creator = Creator(f"person:{actor.person}", f"person:{actor.person}", actor.person)
    approval = await prepare(core, workspace, creator, replace(request, requester=actor.person), approval_id)
    asks_only_themselves = set(map(Assignee.user, approval.barred_names)).issuperset(approval.policy.assignees)
    if approval.pending and asks_only_themselves and not approval.request.type:  # a type's form has no one to pick
        raise BadRequest("assign_to", "you cannot decide your own request, so pick someone else")
    grantors = await look_up_grantors(core, approval)
    await views.load_document(core, approval)

    def transaction(tx: Transaction) -> Approval:
        same = approvals.by_id(tx.db, workspace, approval_id)
        if same and same.creator != creator:
            raise Conflict("This form belongs to someone else. Open a new one.")
        return same or create(tx, approval, actor, grantors, joinable=False)

    return await core.write(transaction)


async def prepare(
    core: Core,
    workspace_name: str,
    creator: Creator,
    request: ApprovalRequest,
    approval_id: str | None = None,
    configured: Collection[Assignee] = (),
) -> Approval:
    """Return the approval that this request would make. Nothing is stored."""
    workspace = core.workspace(workspace_name)
    request = await with_type(core, workspace_name, request)
    requesters, policy = await judge(core, workspace_name, creator, request, configured)
    approval = asking.new_approval(workspace_name, creator, request, policy, requesters, approval_id, core.now())
    if not approval.pending:
        return approval
    await _check_quorum(core, approval)
    if reassignment.shortage_goes_unseen(workspace, approval):
        return reassignment.reassigned(workspace, approval)
    return approval


async def judge(
    core: Core, workspace_name: str, creator: Creator, request: ApprovalRequest, configured: Collection[Assignee] = ()
) -> tuple[Requesters, Policy]:
    """Look up who asks, and return them with the policy that the rules give."""
    workspace = core.workspace(workspace_name)
    rules = core.rules.get(workspace_name, ())

    async def attempt(*, hurried: bool) -> tuple[Requesters, Policy]:
        requesters = await look_up_requesters(core, creator, request, hurried=hurried)
        given = RuleInput.of(request, creator, requesters)
        size = request.size * _JUDGING_COST
        return requesters, await off_loop(size, policies.policy_for, workspace, rules, given, configured)

    try:
        requesters, policy = await attempt(hurried=True)
    except Unavailable:  # a rule goes by who the requester is, so it is worth a longer wait
        requesters, policy = await attempt(hurried=False)
    return requesters, await _with_users_found(core, policy, request)


async def look_up_requesters(
    core: Core, creator: Creator, request: ApprovalRequest, *, hurried: bool = True
) -> Requesters:
    found: dict[str | None, Person] = {}
    for name in {request.requester, creator.person}:
        if name:
            found[name] = await core.identities.person(name, "requester", hurried=hurried)
    return Requesters(named=found.get(request.requester), key_owner=found.get(creator.person))


async def look_up_grantors(core: Core, approval: Approval) -> Grantors:
    """Recheck the voters of each grant that may cover the approval, since it holds only while they could give it."""
    coverages = grants.coverage_keys(approval)
    if not coverages:
        return {}
    found = await core.database.look_up(lambda db: approvals.covering(db, coverages, lock=False))
    return {earlier.uid: await rights.recheck_people(core, earlier) for earlier in found}


def create(tx: Transaction, approval: Approval, actor: Actor, grantors: Grantors, *, joinable: bool) -> Approval:
    """Save a new approval: approved at once if a grant covers it, and otherwise as it is."""
    workspace = tx.core.workspace(approval.workspace)
    for earlier in approvals.covering(tx.db, grants.coverage_keys(approval), lock=True):
        rechecked = grantors.get(earlier.uid, Rechecked())
        if covered := asking.asked_under_grant(workspace, approval, earlier, rechecked, tx.now):
            return changes.save_new(tx, covered, actor, joinable=False)
    return changes.save_new(tx, asking.asked(approval), actor, joinable=joinable)


def _earlier(db: Connection, sent: _Sent) -> Approval | None:
    """Return the approval that this request has already made. Raises Conflict if its id or key is another's."""
    if sent.idempotency_digest and (used := approvals.by_idempotency_key(db, sent.idempotency_digest)):
        if used.fingerprint != sent.fingerprint or sent.approval_id not in (None, used.id):
            raise Conflict("This Idempotency-Key was used for a different request. Send a new key.")
        return used
    if not sent.approval_id:
        return _pending_in_same_run(db, sent)
    same = approvals.by_id(db, sent.key.workspace, sent.approval_id)
    if same and (same.creator.key != sent.key.name or same.fingerprint != sent.fingerprint):
        raise Conflict(f"The id {sent.approval_id} belongs to a different request. Send a new id.")
    return same


def _pending_in_same_run(db: Connection, sent: _Sent) -> Approval | None:
    """Return the pending approval that this key made by asking the same in the same run, if there is one."""
    if not sent.request.run:
        return None
    return approvals.joinable_by(db, sent.key.workspace, sent.key.name, sent.fingerprint)


async def _with_users_found(core: Core, policy: Policy, request: ApprovalRequest) -> Policy:
    """Return the policy with an e-mail for each `user:` that is named by an account id. Refuses unknown names."""
    renamed = {}
    for assignee in policy.eventual_assignees:
        name = assignee.name
        if not assignee.is_user or is_email(name):
            continue
        where = f"assign_to[{request.assign_to.index(assignee)}]" if assignee in request.assign_to else "assign_to"
        person = await core.identities.person(name, where, hurried=False)
        if person.unchecked and not person.email:
            raise Unavailable(f"{name} could not be looked up. Try again in a moment.")
        if not person.email:
            raise BadRequest(where, f"{name[:80]!r} is not an e-mail address, nor an alias or an account id of ours")
        renamed[assignee] = Assignee.user(person.email)
    return policies.with_users_renamed(policy, renamed) if renamed else policy


async def _check_quorum(core: Core, approval: Approval) -> None:
    """Refuse an approval whose quorum can never be met. An outage does not show that, so it refuses nothing."""
    workspace = core.workspace(approval.workspace)
    members = reassignment.possible_members(workspace, approval)
    if not reassignment.too_few(workspace, approval, members):
        return
    people = {}
    try:
        async with asyncio.timeout(_COUNT_WITHIN):
            for stage, names in members.items():
                if Directory.ON_CALL not in map(directory_of, names):  # a change of shift can always bring someone
                    people[stage] = await core.memberships.people(workspace, names)
    except (Failure, TimeoutError):
        return
    reassignment.check_enough(workspace, approval, people)
