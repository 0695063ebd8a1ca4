"""From a runtime's gates to approvals, and from its endings to ours."""

import asyncio
import itertools
import logging
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

from sqlalchemy import Connection

from bot.core import changes
from bot.core.context import Core, Transaction
from bot.core.ports import Failure
from bot.core.runtime_port import Gate, GateEnded, LookAgain, RunEnded, Runtime
from bot.core.threads import off_loop, working_for
from bot.domain.approvals import repeats
from bot.domain.approvals.approval import Approval, Creator, Requesters
from bot.domain.approvals.request import MAX_TITLE, ApprovalRequest
from bot.domain.approvals.searches import Search
from bot.domain.approvals.source import Source
from bot.domain.approvals.votes import Status
from bot.domain.common import durations, payload, urls
from bot.domain.common.errors import BadRequest, Conflict
from bot.domain.common.payload import LARGE
from bot.domain.common.texts import shortened
from bot.domain.lifecycle import asking, runtime_endings
from bot.domain.lifecycle.runtime_endings import Outcome
from bot.domain.people.actor import Actor
from bot.domain.people.assignees import Assignee, parse_assignee
from bot.domain.people.names import is_email
from bot.domain.people.person import Person
from bot.domain.rules.matching import RuleInput
from bot.domain.rules.policies import policy_of_last_resort
from bot.schemas import validation
from bot.schemas.requests import Ask
from bot.usecases.ask import create, draft, look_up_grantors, look_up_requesters
from store import approvals, lists, pollers

log = logging.getLogger(__name__)

# Later than this, asking a person twice is a smaller harm than handing out an old yes.
_REDELIVERED_WITHIN = timedelta(minutes=10)
_REFUSED = (Status.REJECTED, Status.EXPIRED, Status.CANCELLED)


async def receive(core: Core, runtime: Runtime, body: bytes, headers: Mapping[str, str]) -> Approval | None:
    """One webhook. Whatever it causes is on disk when this returns."""
    working_for.set(actor_of(runtime.name).name)
    match await off_loop(len(body), runtime.connector.receive, body, headers):
        case Gate() as gate:
            return await _announced(core, runtime, gate, len(body))
        case GateEnded() as gone:
            return await _withdrawn(core, runtime, gone)
        case LookAgain():
            await core.database.write(lambda db: pollers.schedule(db, runtime.name, core.now()))
        case RunEnded() as ended:
            for approval in await core.database.read(lambda db: approvals.waiting_in(db, runtime.name, ended.run_id)):
                await _run_ended(core, runtime, approval, ended.outcome)
    return None


async def take_in(core: Core, runtime: Runtime, gate: Gate, seen_at: datetime) -> Approval | None:
    """A listed gate's approval, made if need be; None if its deadline has passed. Raises BadRequest if malformed."""
    approval_id, known = await core.database.read(lambda db: _place(db, runtime, gate, seen_at))
    return known or await _create(core, runtime, gate, await off_loop(LARGE, _request_of, gate), approval_id)


async def _create(
    core: Core, runtime: Runtime, gate: Gate, asked: ApprovalRequest, approval_id: str
) -> Approval | None:
    if gate.deadline and gate.deadline <= core.now():
        return None
    for url in (asked.callback_url, gate.resume_url):
        if url is not None:
            urls.check_callback(url, core.callbacks_allow)
    request, configured = _with_assignees(core, runtime, gate, asked)
    if gate.deadline:
        left = gate.deadline - core.now()
        request = replace(request, timeout=min(max(left, durations.SHORTEST), durations.LONGEST))
    creator, unplaced = Creator(actor_of(runtime.name).name, runtime.name), None
    try:
        approval = await draft(core, runtime.workspace, creator, request, approval_id, configured)
    except BadRequest as error:
        approval, unplaced = (
            await _for_the_admins(core, runtime, creator, request, approval_id),
            error.reason if error.field in ("payload", "context") else str(error),
        )
    source = Source(runtime.name, gate.key, gate.address, gate.distinct, runtime.connector.keeps_grants, unplaced)
    source = replace(source, payload_fields=gate.payload_fields)
    approval = replace(
        approval, source=source, fingerprint=await off_loop(len(asked.context), _fingerprint, gate, asked)
    )
    # A runtime that keeps the grant asks only for what its grant does not cover, or no longer does.
    grantors = None if source.keeps_grants else await look_up_grantors(core, approval)

    def transaction(tx: Transaction) -> Approval:
        if racer := approvals.by_id(tx.db, runtime.workspace, approval_id):
            return racer
        if grantors is None:
            return changes.save_new(tx, asking.asked(approval), actor_of(runtime.name), joinable=False)
        return create(tx, approval, actor_of(runtime.name), grantors, joinable=False)

    return await core.write(transaction, size=request.size)


async def _for_the_admins(
    core: Core, runtime: Runtime, creator: Creator, request: ApprovalRequest, approval_id: str
) -> Approval:
    """Return an approval for a request that the rules cannot place."""
    try:
        requesters = await look_up_requesters(core, creator, request)
    except BadRequest:  # the name is two people's, and bars both
        requesters = Requesters(Person.named(request.requester or ""))
    given = RuleInput.of(request, creator, requesters)
    workspace, rules = core.workspace(runtime.workspace), core.rules[runtime.workspace]
    policy = policy_of_last_resort(workspace, rules, given, runtime.assign_to)
    return asking.new_approval(runtime.workspace, creator, request, policy, requesters, approval_id, core.now())


async def close(core: Core, uid: str, outcome: Outcome) -> None:
    """If it has ended here too, its relay will find out and compare the two."""

    def transaction(tx: Transaction) -> None:
        before = approvals.lock(tx.db, uid)
        if before.pending and before.source:
            change = runtime_endings.ended_there(before, outcome, tx.now)
            changes.save(tx, before, change, actor_of(before.source.runtime))

    await core.write(transaction)


async def at_same_address(core: Core, approval: Approval) -> list[Approval]:
    """The gates of its run that the same decision would fall on. Only the latest can still be waiting."""
    source, run = approval.source, approval.request.run
    if not source or source.distinct or not run:
        return []
    viewer, search = lists.Viewer(approval.workspace), Search(run_id=run.id, limit=100)
    found = await core.database.read(lambda db: approvals.get_many(db, lists.approval_uids(db, viewer, search)))
    return [
        a
        for a in found.values()
        if a.source and (a.source.runtime, a.source.address) == (source.runtime, source.address)
    ]


def actor_of(runtime: str) -> Actor:
    return Actor(via="runtime", account=f"runtime:{runtime}")


async def _announced(core: Core, runtime: Runtime, gate: Gate, size: int) -> Approval | None:
    request, seen_at = await off_loop(size, _request_of, gate), core.now()
    is_same = partial(_is_same, gate, await off_loop(len(request.context), repeats.fingerprint, request, None))
    approval_id, approval = await core.database.read(lambda db: _place(db, runtime, gate, seen_at, is_same))
    if not (approval := approval or await _create(core, runtime, gate, request, approval_id)):
        return None
    # The answer carries the status, so a reused id must not collect a yes that was given to something else.
    if not is_same(approval):
        raise Conflict(f"The id {gate.key[:200]} belongs to a different request. Send a new id.")
    for earlier in await at_same_address(core, approval):
        if earlier.pending and earlier.created_at < approval.created_at:
            await close(core, earlier.uid, Outcome(None))
    return approval


async def _withdrawn(core: Core, runtime: Runtime, gone: GateEnded) -> Approval | None:
    """The approval that this cancels, if any. One that has ended keeps its ending, and gives up its key."""

    def transaction(tx: Transaction) -> Approval | None:
        actor, cancelled = actor_of(runtime.name), None
        uids = [each.uid for each in _turns(tx.db, runtime, gone.key) if each.source][-1:] if gone.key else []
        if gone.supersede_key and not uids:
            uids = approvals.pending_with(tx.db, runtime.workspace, actor.name, gone.supersede_key)
        for before in (approvals.lock(tx.db, uid) for uid in uids):
            after = changes.save(tx, before, runtime_endings.withdrawn(before, tx.now), actor)
            if before.pending:
                cancelled = after
        return cancelled

    return await core.write(transaction)


def _turns(db: Connection, runtime: Runtime, key: str) -> Iterator[Approval]:
    """Whatever holds the ids that this key has had, oldest first."""
    for turn in itertools.count(1):
        if not (found := approvals.by_id(db, runtime.workspace, _id_for(runtime, key, turn))):
            return
        yield found


async def _run_ended(core: Core, runtime: Runtime, approval: Approval, told: Outcome) -> None:
    """An event can be stale, and is about the run. What the runtime says of the gate itself comes first."""
    assert approval.source
    outcome: Outcome | None = told
    with suppress(Failure, TimeoutError):
        outcome = await asyncio.wait_for(runtime.connector.read(approval.source), 3)
    if outcome:
        await close(core, approval.uid, told if outcome.status in (None, told.status) else outcome)


def _place(
    db: Connection, runtime: Runtime, gate: Gate, seen_at: datetime, is_same: Callable[[Approval], bool] | None = None
) -> tuple[str, Approval | None]:
    """The id for this gate's approval, and that approval if it exists."""
    for turn in itertools.count(1):
        approval_id = _id_for(runtime, gate.key, turn)
        found = approvals.by_id(db, runtime.workspace, approval_id)
        if found and not found.source:
            continue  # an API caller took this id
        if gate.can_return and found and found.source and found.source.withdrawn:
            continue
        if gate.anonymous and found and found.ended_at and seen_at - found.ended_at > _REDELIVERED_WITHIN:
            continue
        if found and gate.resume_url and is_same and found.status in _REFUSED and not is_same(found):
            continue  # the workflow has come round to the same step, to ask in other words
        # A gate that cannot be told from the last one, seen after that one was settled, is the next.
        settled_at = found.source.settled_at if found and found.source else None
        if gate.distinct or not runtime.connector.lists or not settled_at or seen_at <= settled_at:
            return approval_id, found
    raise AssertionError


def _id_for(runtime: Runtime, key: str, turn: int = 1) -> str:
    key = key if re.fullmatch(r"[\w.:@-]{1,120}", key, re.ASCII) else payload.digest(key)
    return f"{runtime.name}:{key}" + (f"~{turn}" if turn > 1 else "")


def _request_of(gate: Gate) -> ApprovalRequest:
    """As the runtime asked it, before the configuration has a say."""
    body = {name: value for name, value in gate.request.items() if (name, value) != ("payload", "")}
    title, reason = str(body.get("title") or ""), str(body.get("reason") or "")
    if is_long := len(title) > MAX_TITLE:
        body["title"], reason = shortened(title, MAX_TITLE), f"{title}\n\n{reason}".strip()
    request = validation.check(Ask, body | {"reason": reason}).to_request(gate.schemas)
    blank = ["payload"] * (gate.request.get("payload") == "")
    return replace(request, incomplete=(*request.incomplete, *blank, *["title"] * is_long))


def _fingerprint(gate: Gate, request: ApprovalRequest) -> str:
    return repeats.gate_fingerprint(repeats.fingerprint(request, None), gate.assignees, gate.resume_url)


def _is_same(gate: Gate, of_request: str, approval: Approval) -> bool:
    """True if the approval was made for this very request. One whose assignees are not known matches any."""
    fingerprints = [repeats.gate_fingerprint(of_request, each, gate.resume_url) for each in (gate.assignees, None)]
    return approval.fingerprint in fingerprints


def _with_assignees(
    core: Core, runtime: Runtime, gate: Gate, request: ApprovalRequest
) -> tuple[ApprovalRequest, Sequence[Assignee]]:
    """Return the request with our assignees for the runtime's, and those of them that the runtime's settings chose."""
    assignees: list[Assignee] = []
    configured: list[Assignee] = []
    for theirs in filter(str.strip, gate.assignees):
        mapped = runtime.aliases.get(theirs) or runtime.aliases.get(theirs.partition(":")[2]) or ()
        assignees += mapped or _as_our_assignee(core, runtime, theirs)
        configured += mapped
    if not assignees:
        return replace(request, assign_to=runtime.assign_to), runtime.assign_to
    return replace(request, assign_to=tuple(dict.fromkeys(assignees))), configured


def _as_our_assignee(core: Core, runtime: Runtime, theirs: str) -> tuple[Assignee, ...]:
    """Return the assignee that a runtime's name spells, if it is one of ours, and otherwise nothing."""
    workspace = core.workspace(runtime.workspace)
    with suppress(ValueError):
        assignee = workspace.main_assignee(parse_assignee(theirs))
        workspace.check(assignee)
        if assignee in workspace.assignees or (assignee.is_user and is_email(assignee.name)):
            return (assignee,)
    log.warning("%s names %r, which is not one of our assignees; add it to its `assignees`", runtime.name, theirs[:200])
    return ()
