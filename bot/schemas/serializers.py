"""Approvals and runs as programs see them, in answers and in callbacks."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import Protocol

from simplejson import RawJSON

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.request import Run
from bot.domain.approvals.runs import RunRecord, run_state
from bot.domain.approvals.searches import RunSearch, Search
from bot.domain.approvals.votes import Status, Vote
from bot.domain.common import payload
from bot.domain.common.durations import format_duration, timestamp
from bot.domain.common.urls import page_url
from bot.domain.deliveries.delivery import Delivery
from bot.domain.people.actor import Actor
from bot.domain.rights import grants
from bot.domain.rights.access import is_creator
from bot.schemas import responses


class Site(Protocol):
    """The running Sayso, as far as an answer needs it."""

    @property
    def now(self) -> Callable[[], datetime]: ...

    @property
    def public_url(self) -> str | None: ...


def maybe(moment: datetime | None) -> str | None:
    return timestamp(moment) if moment else None


def approval(approval: Approval, site: Site, reader: Actor | None = None) -> responses.Approval:
    request, policy, decision, grant = approval.request, approval.policy, approval.decision, approval.grant
    run, state, unreachable = request.run or Run(""), run_state(approval), approval.reach.unreachable
    callback_url, terms = request.callback_url, approval.terms
    if callback_url and reader and not is_creator(approval, reader) and "?" in callback_url:
        callback_url = callback_url.partition("?")[0] + "?[masked]"  # a resume token would let a reader skip us
    is_approved_as_shown = approval.status is Status.APPROVED and not (approval.source and approval.source.edited_there)
    answer: responses.Approval = {
        "id": approval.id,
        "status": approval.status,
        "title": request.title,
        "reason": request.reason,
        "action": request.action,
        "payload": RawJSON(request.payload),
        "payload_hash": request.payload_hash,
        "editable": [each.path for each in request.editable],
        "form": payload.load(request.form) if request.form else None,
        "edits": {path: RawJSON(text) for path, text in terms.edits.items()} if terms else {},
        "values": {name: RawJSON(text) for name, text in terms.values.items()} if terms and request.form else None,
        "approved_payload": RawJSON(approval.payload) if is_approved_as_shown else None,
        "context": RawJSON(request.context),
        "erased_at": timestamp(approval.erasure.at) if approval.erasure else None,
        "capability": request.capability,
        "tool_method": request.tool_method,
        "tool_url": request.tool_url,
        "requester": request.requester,
        "agent": request.agent,
        "run": {
            "id": run.id or None,
            "step": run.step,
            "source": run.source,
            "incident": run.incident,
            "status": state.status,
            "reason": state.reason,
            "next": state.next,
        },
        "assign_to": _one_or_many(policy.assignees),
        "assignees": list(approval.assignees),
        "on_call": {
            name: {"to": list(c.assignees), "problem": c.problem} for name, c in approval.reach.on_call.items()
        },
        "rule": policy.rule,
        "quorum": policy.quorum,
        "stages": [_stage(approval, number) for number in range(len(policy.stages))] or None,
        "visibility": policy.visibility,
        "note": {"min_length": policy.note_min_length},
        "timeout": format_duration(policy.timeout),
        "duration": format_duration(request.duration) if request.duration else None,
        "on_reject": request.on_reject,
        "on_timeout": request.on_timeout,
        "callback_url": callback_url,
        "created_at": timestamp(approval.created_at),
        "expires_at": timestamp(approval.expires_at),
        "ended_at": maybe(approval.ended_at),
        "votes": [_vote(vote) for vote in approval.votes],
        "decision": None,
        "grant": None,
        "unreachable": {"at": timestamp(unreachable.at), "detail": unreachable.detail} if unreachable else None,
        "runtime": None,
        "url": page_url(site.public_url, approval.uid),
        "links": [{"label": link.label, "url": link.url} for link in request.links],
        "supersede_key": request.supersede_key,
        "superseded_by": approval.superseded_by.id if approval.superseded_by else None,
        "barred": sorted({person.name for person in approval.barred_people if person.known}),
        "warnings": [],
    }
    if approval.requester_unknown and not approval.by_rule:
        who = "only the key's owner is" if answer["barred"] else "nobody is"
        answer["warnings"].append(
            f"The requester {request.requester} maps to none of our people, so {who} barred from deciding. "
            "Send their e-mail, or list this name under their `aliases`."
        )
    elif (
        (requester := approval.requesters.named)
        and requester.unchecked
        and not requester.platforms
        and approval.pending
    ):
        answer["warnings"].append(
            "The requester could not be looked up, so some votes may have to wait until they can."
        )
    if source := approval.source:
        answer["runtime"] = {
            "name": source.runtime,
            "id": source.key,
            "relay": source.relay,
            "detail": source.detail or source.unplaced,
            "overruled": source.overruled.status if source.overruled else None,
        }
    if decision:
        at = timestamp(decision.at)
        answer["decision"] = {"by": decision.by, "at": at, "note": decision.note, "via": decision.via}
    if grant:
        answer["grant"] = {
            "scope": grant.scope,
            "state": grants.state_of(grant, site.now()),
            "expires_at": maybe(grant.expires_at),
            "approval_id": (approval.covered_by or approval).id,
        }
    return answer


def page(total: int, wanted: Search, unreadable: list[str]) -> dict[str, object]:
    """All of a list of approvals but the approvals."""
    return {"total": total, "limit": wanted.limit, "offset": wanted.offset, "unreadable": unreadable}


def callback(event: str, subject: Approval, site: Site) -> str:
    return payload.dump({"type": event, "timestamp": timestamp(site.now()), "data": approval(subject, site)})


def run(run: RunRecord) -> responses.Run:
    stopped = run.status not in ("waiting_for_approval", "running")
    return {
        "run_id": run.id,
        "status": run.status,
        "reason": None if run.waiting else run.reason,
        "next": None if run.waiting else run.next,
        "action_slug": run.action,
        "source": run.source,
        "incident": run.incident,
        "pending_approvals": run.waiting,
        "created_at": timestamp(run.created_at),
        "duration_ms": (run.updated_at - run.created_at) // timedelta(milliseconds=1) if stopped else None,
    }


def runs(found: Sequence[RunRecord], total: int, wanted: RunSearch) -> responses.Runs:
    return {"runs": [run(each) for each in found], "total": total, "limit": wanted.limit, "offset": wanted.offset}


def run_decision(run: RunRecord, decided: Approval) -> responses.RunDecision:
    return {
        "run_id": run.id,
        "status": run.status,
        "decision": decided.status,
        "decided_at": maybe(decided.ended_at),
        "approval_id": decided.id,
    }


def delivery(row: Delivery) -> responses.Delivery:
    return {
        "id": row.id,
        "kind": row.kind,
        "to": row.target,
        "platform": row.ref.platform if row.ref else None,
        "state": row.state,
        "failures": row.failures,
        "error": row.error,
        "next_try_at": maybe(row.due_at),
    }


def _one_or_many(assignees: Sequence[str]) -> str | list[str]:
    return assignees[0] if len(assignees) == 1 else list(assignees)


def _stage(approval: Approval, number: int) -> responses.Stage:
    stage = approval.policy.stages[number]
    answer: responses.Stage = {
        "assign_to": _one_or_many(stage.assignees),
        "quorum": stage.quorum,
        "status": approval.status if number in approval.stages.open else Status.APPROVED,
        "approved_by": [vote.by for vote in approval.stages.seated[number]],
    }
    if number in approval.stages.later:
        answer["status"] = "waiting" if approval.pending else "skipped"
    return answer


def _vote(vote: Vote) -> responses.Vote:
    return {
        "by": vote.by,
        "at": timestamp(vote.at),
        "via": vote.via,
        "decision": vote.verdict,
        "note": vote.note,
        "scope": vote.scope,
        "duration": format_duration(vote.duration) if vote.duration else None,
        "partly_shown": vote.partly_shown,
        "claimed_reviewer": vote.claimed_reviewer,
    }
