"""From a runtime's gates to approvals, and from its endings to ours."""

import asyncio
import itertools
import logging
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

from sqlalchemy import Connection

from bot.core import changes
from bot.core.context import Core, Transaction
from bot.core.ports import Failure
from bot.core.runtime_port import Gate, LookAgain, RunEnded, Runtime
from bot.domain import callbacks, durations, payload, sources
from bot.domain.access import Actor
from bot.domain.approval import MAX_REASON, MAX_TITLE, Approval, Creator, Question, Source
from bot.domain.assignees import parse_assignee
from bot.domain.errors import BadRequest, Conflict
from bot.domain.searches import Search
from bot.domain.sources import Outcome
from bot.schemas import validation
from bot.schemas.requests import Ask
from bot.usecases.ask import create, draft, new_approval
from store import approvals, pollers
from templates.text import CUT

log = logging.getLogger(__name__)

# Later than this, asking a person twice is a smaller harm than handing out an old yes.
_REDELIVERED_WITHIN = timedelta(minutes=10)


async def receive(core: Core, runtime: Runtime, body: bytes, headers: Mapping[str, str]) -> Approval | None:
    """One webhook. Whatever it causes is on disk when this returns."""
    match await asyncio.to_thread(runtime.connector.receive, body, headers):
        case Gate() as gate:
            return await _announced(core, runtime, gate)
        case LookAgain():
            await core.database.write(lambda db: pollers.schedule(db, runtime.name, core.now()))
        case RunEnded() as ended:
            for approval in await core.database.read(lambda db: approvals.waiting_in(db, runtime.name, ended.run_id)):
                await _run_ended(core, runtime, approval, ended.outcome)
    return None


async def take_in(core: Core, runtime: Runtime, gate: Gate, seen_at: datetime) -> Approval | None:
    """The gate's approval, made if need be; None if its deadline has passed. Raises BadRequest if it is malformed."""
    approval_id, known = await core.database.read(lambda db: _place(db, runtime, gate, seen_at))
    if known or (gate.deadline and gate.deadline <= core.now()):
        return known
    question = await asyncio.to_thread(_question, core, runtime, gate)
    creator, unplaced = Creator(actor_of(runtime.name).name, runtime.name), None
    try:
        approval = await draft(core, runtime.workspace, creator, question, approval_id)
    except BadRequest as error:
        workspace, unplaced = core.workspace(runtime.workspace), error.reason
        policy = sources.policy_of_last_resort(workspace, core.rules[runtime.workspace], question, runtime.assign_to)
        approval = new_approval(core, runtime.workspace, creator, question, policy, approval_id)
    source = Source(runtime.name, gate.key, gate.address, gate.distinct, runtime.connector.keeps_grants, unplaced)

    def transaction(tx: Transaction) -> Approval:
        if racer := approvals.by_id(tx.db, runtime.workspace, approval_id):
            return racer
        # A runtime that keeps the grant asks only for what its grant does not cover, or no longer does.
        save = changes.save_new if source.keeps_grants else create
        return save(tx, replace(approval, source=source), actor_of(runtime.name), hold_gate=False)

    return await core.write(transaction)


async def close(core: Core, uid: str, outcome: Outcome) -> None:
    """If it has ended here too, its relay will find out and compare the two."""

    def transaction(tx: Transaction) -> None:
        before = approvals.lock(tx.db, uid)
        if before.pending and before.source:
            after = sources.ended_there(before, outcome, tx.now)
            changes.save(tx, before, after, f"approval.{after.status}", actor_of(before.source.runtime))

    await core.write(transaction)


async def at_same_address(core: Core, approval: Approval) -> list[Approval]:
    """The gates of its run that the same decision would fall on. Only the latest can still be waiting."""
    source, run = approval.source, approval.question.run
    if not source or source.distinct or not run:
        return []
    viewer, search = approvals.Viewer(approval.workspace), Search(run_id=run.id, limit=100)
    found, _ = await core.database.read(lambda db: approvals.search(db, viewer, search))
    return [a for a in found if a.source and (a.source.runtime, a.source.address) == (source.runtime, source.address)]


def actor_of(runtime: str) -> Actor:
    return Actor(via="runtime", account=f"runtime:{runtime}")


async def _announced(core: Core, runtime: Runtime, gate: Gate) -> Approval | None:
    question = await asyncio.to_thread(_question, core, runtime, gate)
    if not (approval := await take_in(core, runtime, gate, core.now())):
        return None
    # The answer carries the status, so a reused id must not collect a yes that was given to something else.
    if any(getattr(question, name) != getattr(approval.question, name) for name in ("title", "action", "payload_hash")):
        raise Conflict(f"The id {gate.key[:200]} belongs to a different request. Send a new id.")
    for earlier in await at_same_address(core, approval):
        if earlier.pending and earlier.created_at < approval.created_at:
            await close(core, earlier.uid, Outcome(None))
    return approval


async def _run_ended(core: Core, runtime: Runtime, approval: Approval, told: Outcome) -> None:
    """An event can be stale, and is about the run. What the runtime says of the gate itself comes first."""
    assert approval.source
    outcome: Outcome | None = told
    with suppress(Failure, TimeoutError):
        outcome = await asyncio.wait_for(runtime.connector.read(approval.source), 3)
    if outcome:
        await close(core, approval.uid, told if outcome.status in (None, told.status) else outcome)


def _place(db: Connection, runtime: Runtime, gate: Gate, seen_at: datetime) -> tuple[str, Approval | None]:
    """The id for this gate's approval, and that approval if it exists."""
    key = gate.key if re.fullmatch(r"[\w.:@-]{1,120}", gate.key, re.ASCII) else payload.digest(gate.key)
    for turn in itertools.count(1):
        approval_id = f"{runtime.name}:{key}" + (f"~{turn}" if turn > 1 else "")
        found = approvals.by_id(db, runtime.workspace, approval_id)
        if found and not found.source:
            continue  # an API caller took this id
        if gate.anonymous and found and found.ended_at and seen_at - found.ended_at > _REDELIVERED_WITHIN:
            continue
        # A gate that cannot be told from the last one, seen after that one was settled, is the next.
        settled_at = found.source.settled_at if found and found.source else None
        if gate.distinct or not runtime.connector.lists or not settled_at or seen_at <= settled_at:
            return approval_id, found
    raise AssertionError


def _question(core: Core, runtime: Runtime, gate: Gate) -> Question:
    request = {name: value for name, value in gate.request.items() if value not in (None, "")}
    title, reason = str(request.get("title", "")), str(request.get("reason", ""))
    if len(title) > MAX_TITLE:
        request["title"], reason = title[: MAX_TITLE - len(CUT)] + CUT, f"{title}\n\n{reason}".strip()
    request["reason"] = reason[: MAX_REASON - len(CUT)] + CUT if len(reason) > MAX_REASON else reason or None
    question = validation.check(Ask, request).question()
    if question.callback_url:
        callbacks.check_allowed(question.callback_url, core.callbacks_allow)
    if gate.deadline:
        question = replace(
            question, timeout=min(max(gate.deadline - core.now(), durations.SHORTEST), durations.LONGEST)
        )
    known = [assignee for theirs in gate.assignees for assignee in _ours(core, runtime, theirs)]
    return replace(question, assign_to=tuple(dict.fromkeys(known)) or runtime.assign_to)


def _ours(core: Core, runtime: Runtime, theirs: str) -> tuple[str, ...]:
    if alias := runtime.aliases.get(theirs) or runtime.aliases.get(theirs.partition(":")[2]):
        return alias
    with suppress(ValueError):
        assignee = parse_assignee(theirs)
        core.workspace(runtime.workspace).check(assignee)
        if not assignee.startswith("dynamic:"):
            return (assignee,)
    log.warning("%s names %r, which is not one of our assignees; add it to its `assignees`", runtime.name, theirs[:200])
    return ()
