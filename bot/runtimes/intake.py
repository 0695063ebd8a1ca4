"""From a runtime's gates to approvals, whether a webhook announced them or a poll listed them."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial

from bot.core import views
from bot.core.context import Core, Transaction
from bot.core.runtime_port import Gate, GateEnded, LookAgain, RunEnded, Runtime
from bot.core.threads import off_loop, working_for
from bot.domain.approvals import repeats
from bot.domain.approvals.approval import Approval, Creator
from bot.domain.approvals.request import MAX_TITLE, ApprovalRequest
from bot.domain.approvals.searches import Search
from bot.domain.approvals.source import RESUME_URL_IF_NOT_APPROVED, Source
from bot.domain.common import durations, urls
from bot.domain.common.errors import BadRequest, Conflict
from bot.domain.common.payload import LARGE
from bot.domain.common.texts import cut_between_words
from bot.domain.lifecycle.endings import would_fall_on
from bot.domain.lifecycle.runtime_endings import Outcome
from bot.domain.people.assignees import Assignee, parse_assignee
from bot.domain.people.names import is_email
from bot.runtimes import approval_ids, endings
from bot.runtimes.actor import actor_of
from bot.schemas import validation
from bot.schemas.requests import Ask
from bot.usecases.ask import create, look_up_shortcuts
from bot.usecases.judging import prepare, prepare_for_admins
from store import approvals, lists, pollers

log = logging.getLogger(__name__)


async def receive(core: Core, runtime: Runtime, body: bytes, headers: Mapping[str, str]) -> Approval | None:
    """Handle one webhook, and return the approval that it asks for or cancels, if any.

    Whatever the webhook causes is on disk when this returns.
    """
    working_for.set(actor_of(runtime.name).name)
    match await off_loop(len(body), runtime.connector.receive, body, headers):
        case Gate() as gate:
            return await _take_in_announced(core, runtime, gate, len(body))
        case GateEnded() as gate_ended:
            return await endings.withdraw(core, runtime, gate_ended)
        case LookAgain():
            await core.database.write(lambda db: pollers.schedule(db, runtime.name, core.now()))
        case RunEnded() as run_ended:
            await endings.close_run(core, runtime, run_ended)
    return None


async def take_in(core: Core, runtime: Runtime, gate: Gate, seen_at: datetime) -> Approval | None:
    """Return a listed gate's approval, made if need be, or None if the gate is new and past its deadline.

    Raises BadRequest if the gate is malformed.
    """
    approval_id, known = await core.database.read(lambda db: approval_ids.locate(db, runtime, gate, seen_at))
    if known:
        return known
    asked = await off_loop(LARGE, _request_of, gate)
    return await _create(core, runtime, gate, asked, approval_id)


async def approvals_at_same_address(core: Core, approval: Approval) -> list[Approval]:
    """Return the approvals of this one's run that wait where it does, itself included.

    Only the latest of their gates can still be waiting. The list is empty if the runtime can tell its gates apart.
    """
    source = approval.source
    run = approval.request.run
    if not source or source.distinct or not run:
        return []
    viewer = lists.Viewer(approval.workspace)
    search = Search(run_id=run.id, limit=100)
    of_run = await core.database.read(lambda db: approvals.get_many(db, lists.approval_uids(db, viewer, search)))
    return [other for other in of_run.values() if would_fall_on(approval, other, approved=True)]


async def _take_in_announced(core: Core, runtime: Runtime, gate: Gate, body_size: int) -> Approval | None:
    """Return the approval for a webhook's gate, made if need be, and close the earlier gates that it replaces."""
    asked = await off_loop(body_size, _request_of, gate)
    seen_at = core.now()
    request_fingerprint = await off_loop(len(asked.context), repeats.fingerprint, asked, None)
    is_same = partial(_is_same, gate, request_fingerprint)
    approval_id, known = await core.database.read(lambda db: approval_ids.locate(db, runtime, gate, seen_at, is_same))
    approval = known or await _create(core, runtime, gate, asked, approval_id)
    if not approval:
        return None
    # The answer carries the status, so a reused id must not collect a yes that was given to something else.
    if not is_same(approval):
        raise Conflict(f"The id {gate.key[:200]} belongs to a different request. Send a new id.")
    for earlier in await approvals_at_same_address(core, approval):
        if earlier.pending and earlier.created_at < approval.created_at:
            await endings.close(core, earlier.uid, Outcome(None))
    await endings.drop_replaced_yeses(core, runtime, approval)
    return approval


async def _create(
    core: Core, runtime: Runtime, gate: Gate, asked: ApprovalRequest, approval_id: str
) -> Approval | None:
    """Make and store a gate's approval. Returns None if the gate's deadline has passed."""
    if gate.deadline and gate.deadline <= core.now():
        return None
    for url in (asked.callback_url, gate.resume_url):
        if url is not None:
            urls.check_callback(url, core.callbacks_allow)
    if RESUME_URL_IF_NOT_APPROVED in gate.address:
        try:
            urls.check_callback(gate.address[RESUME_URL_IF_NOT_APPROVED], core.callbacks_allow)
        except BadRequest as error:
            raise BadRequest("resume.url_if_not_approved", error.reason) from None
    approval = await _draft(core, runtime, gate, asked, approval_id)
    actor = actor_of(runtime.name)
    shortcuts = await look_up_shortcuts(core, approval)
    await views.load_document(core, approval)

    def transaction(tx: Transaction) -> Approval:
        if made_meanwhile := approvals.by_id(tx.db, runtime.workspace, approval_id):
            return made_meanwhile
        return create(tx, approval, actor, shortcuts, joinable=False)

    return await core.write(transaction, size=approval.request.size)


async def _draft(core: Core, runtime: Runtime, gate: Gate, asked: ApprovalRequest, approval_id: str) -> Approval:
    """Return a gate's approval, not yet stored, with our assignees, the gate's deadline and the rules' policy."""
    request, configured = _with_assignees(core, runtime, gate, asked)
    if gate.deadline:
        left = gate.deadline - core.now()
        request = replace(request, timeout=min(max(left, durations.SHORTEST), durations.LONGEST))
    creator = Creator(actor_of(runtime.name).name, runtime.name)
    unplaced = None
    try:
        approval = await prepare(core, runtime.workspace, creator, request, approval_id, configured)
    except BadRequest as error:
        approval = await prepare_for_admins(core, runtime.workspace, creator, request, approval_id, runtime.assign_to)
        unplaced = error.reason if error.field in ("payload", "context") else str(error)
    source = Source(
        runtime=runtime.name,
        key=gate.key,
        address=gate.address,
        distinct=gate.distinct,
        keeps_grants=runtime.connector.keeps_grants,
        unplaced=unplaced,
        payload_fields=gate.payload_fields,
    )
    fingerprint = await off_loop(len(asked.context), _fingerprint, gate, asked)
    return replace(approval, source=source, fingerprint=fingerprint)


def _request_of(gate: Gate) -> ApprovalRequest:
    """Return the request as the runtime asked it, before the configuration has a say.

    A blank payload is dropped, and a long title is shortened and kept whole in the reason. Each counts as incomplete.
    """
    body = dict(gate.request)
    incomplete = []
    if body.get("payload") == "":
        del body["payload"]
        incomplete.append("payload")
    title = str(body.get("title") or "")
    reason = str(body.get("reason") or "")
    if len(title) > MAX_TITLE:
        body["title"] = cut_between_words(title, MAX_TITLE)
        reason = f"{title}\n\n{reason}".strip()
        incomplete.append("title")
    body["reason"] = reason
    request = validation.check(Ask, body).to_request(gate.schemas)
    # A runtime has no key with which it could reply to a question.
    return replace(request, incomplete=(*request.incomplete, *incomplete), answers_questions=False)


def _fingerprint(gate: Gate, request: ApprovalRequest) -> str:
    return repeats.gate_fingerprint(repeats.fingerprint(request, None), gate.assignees, gate.resume_url)


def _is_same(gate: Gate, request_fingerprint: str, approval: Approval) -> bool:
    """True if the approval was made for this very request. An approval whose assignees are not known matches any."""
    return approval.fingerprint in (
        repeats.gate_fingerprint(request_fingerprint, gate.assignees, gate.resume_url),
        repeats.gate_fingerprint(request_fingerprint, None, gate.resume_url),
    )


def _with_assignees(
    core: Core, runtime: Runtime, gate: Gate, request: ApprovalRequest
) -> tuple[ApprovalRequest, Sequence[Assignee]]:
    """Return the request with our assignees for the runtime's, and those of them that the runtime's settings chose."""
    assignees: list[Assignee] = []
    configured: list[Assignee] = []
    for theirs in filter(str.strip, gate.assignees):
        bare_name = theirs.partition(":")[2]  # a connector writes `team:42` for what the settings may call `42`
        mapped = runtime.aliases.get(theirs) or runtime.aliases.get(bare_name) or ()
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
