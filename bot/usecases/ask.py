"""Asking for an approval. Asking twice makes one."""

import asyncio
import secrets
from dataclasses import asdict, fields, replace

from bot.core import changes
from bot.core.context import Core, Transaction
from bot.core.ports import Failure
from bot.domain import access, callbacks, grants, payload, rules
from bot.domain.access import Actor
from bot.domain.approval import Approval, Creator, Policy, Question, Scope
from bot.domain.assignees import is_email
from bot.domain.errors import Conflict
from store import approvals


async def ask(
    core: Core, actor: Actor, question: Question, approval_id: str | None = None, idempotency_key: str | None = None
) -> tuple[Approval, bool]:
    """The approval, and whether this call created it."""
    access.require(actor, access.CREATE)
    assert actor.key
    key = actor.key
    if question.callback_url:
        callbacks.check_allowed(question.callback_url, core.callbacks_allow)
    question = replace(question, requester=question.requester or key.person)
    approval = await draft(core, key.workspace, Creator(key.name, key.id, key.person), question, approval_id)
    repeat = idempotency_key and payload.digest(key.workspace, key.name, idempotency_key)

    def transaction(tx: Transaction) -> tuple[Approval, bool]:
        if not repeat:
            return _find_or_create(tx, approval, actor, named=bool(approval_id))
        fingerprint = payload.digest(approval_id, _fingerprint(question))
        if used := approvals.by_idempotency_key(tx.db, repeat):
            if used[1] != fingerprint:
                raise Conflict("This Idempotency-Key was used for a different request. Send a new key.")
            return approvals.lock(tx.db, used[0]), False
        result = _find_or_create(tx, approval, actor, named=bool(approval_id))
        approvals.remember_idempotency_key(tx.db, repeat, result[0].uid, fingerprint)
        return result

    return await core.write(transaction)


async def ask_by_hand(core: Core, actor: Actor, workspace: str, question: Question, approval_id: str) -> Approval:
    """A person asks for themselves, with no key."""
    creator = Creator(f"person:{actor.person}", f"person:{actor.person}", actor.person)
    approval = await draft(core, workspace, creator, replace(question, requester=actor.person), approval_id)

    def transaction(tx: Transaction) -> Approval:
        same = approvals.by_id(tx.db, workspace, approval_id)
        if same and same.creator != creator:
            raise Conflict("This form belongs to someone else. Open a new one.")
        return same or create(tx, approval, actor, hold_gate=False)

    return await core.write(transaction)


async def draft(
    core: Core, workspace: str, creator: Creator, question: Question, approval_id: str | None = None
) -> Approval:
    """The approval that this question would make. Nothing is stored."""
    judged = replace(question, requester=creator.person or question.requester)  # what we know beats what is claimed
    policy = rules.policy_for(core.workspace(workspace), core.rules[workspace], judged)
    approval = new_approval(core, workspace, creator, question, policy, approval_id)
    await _check_quorum(core, approval)
    return approval


def new_approval(
    core: Core, workspace: str, creator: Creator, question: Question, policy: Policy, approval_id: str | None
) -> Approval:
    now = core.now()
    uid = f"{int(now.timestamp() * 1000):011x}{secrets.token_hex(8)}"  # time first keeps index writes together
    return Approval(uid, approval_id or f"apr_{uid}", workspace, creator, question, policy, now)


def create(tx: Transaction, approval: Approval, actor: Actor, *, hold_gate: bool) -> Approval:
    """Save it: approved at once if a grant covers it, and pending otherwise."""
    lasting = [scope for scope in grants.scopes_on_offer(approval) if scope is not Scope.ONCE]
    for earlier in approvals.covering(tx.db, [grants.coverage(approval, scope) or "" for scope in lasting]):
        if covered := grants.cover(earlier, approval, tx.now):
            return changes.save_new(tx, covered, actor, hold_gate=False)
    return changes.save_new(tx, approval, actor, hold_gate=hold_gate)


def _find_or_create(tx: Transaction, approval: Approval, actor: Actor, *, named: bool) -> tuple[Approval, bool]:
    if named and (same := approvals.by_id(tx.db, approval.workspace, approval.id)):
        if not actor.created(same) or _fingerprint(same.question) != _fingerprint(approval.question):
            raise Conflict(f"The id {approval.id} belongs to a different request. Send a new id.")
        return same, False
    # A caller that gives a new id means a new approval: it may want the same thing done twice.
    waiting = approvals.at_same_gate(tx.db, approval)
    if waiting and not named:
        return waiting, False
    return create(tx, approval, actor, hold_gate=not waiting), True


async def _check_quorum(core: Core, approval: Approval) -> None:
    workspace = core.workspace(approval.workspace)
    members = rules.possible_deciders(workspace, approval)
    if len(set(filter(is_email, members)) - approval.barred) >= approval.policy.quorum:
        return
    if any(member.startswith("oncall:") for member in members):
        return  # a handover can always bring someone new
    try:
        people = await asyncio.wait_for(core.directory.people(workspace, members), 3)
    except (Failure, TimeoutError):
        return  # only what can never be met is refused, and an outage does not show that
    rules.check_quorum(approval, people)


def _fingerprint(question: Question) -> str:
    """Ignores key order and unset fields, so it holds across retries and across releases that add a field."""
    context = question.context if question.context == "null" else payload.hash_of(payload.load(question.context))
    values = asdict(replace(question, payload="null", context=context))
    return payload.digest([(f.name, values[f.name]) for f in fields(question) if values[f.name] != f.default])
