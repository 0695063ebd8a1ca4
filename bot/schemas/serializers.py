"""Approvals and runs as programs see them, in answers and in callbacks."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import Literal, Protocol

from simplejson import RawJSON

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.availability import Delegation
from bot.domain.approvals.comments import Comment
from bot.domain.approvals.request import Run
from bot.domain.approvals.runs import RunRecord, run_state
from bot.domain.approvals.searches import RunSearch, Search
from bot.domain.approvals.votes import Status, Vote
from bot.domain.common import payload
from bot.domain.common.durations import format_duration, timestamp
from bot.domain.common.urls import page_url
from bot.domain.deliveries.delivery import Delivery
from bot.domain.people.absence import Absence
from bot.domain.people.actor import Actor
from bot.domain.people.assignees import Assignee
from bot.domain.rights import grants
from bot.domain.rights.access import is_creator
from bot.domain.rights.awaited import awaited
from bot.schemas import responses


class Site(Protocol):
    """The running Sayso, as far as an answer needs it."""

    @property
    def now(self) -> Callable[[], datetime]: ...

    @property
    def public_url(self) -> str | None: ...


def approval(approval: Approval, site: Site, reader: Actor | None = None) -> responses.Approval:
    """Return an approval as the API shows it to a reader. With no reader, it is as its creator sees it."""
    request = approval.request
    policy = approval.policy
    terms = approval.terms
    unreachable = approval.reach.unreachable
    over_budget = approval.over_budget
    barred = sorted({person.name for person in approval.barred_people if person.known})
    is_approved_as_shown = approval.status is Status.APPROVED and not (approval.source and approval.source.edited_there)
    return {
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
        "run": _approval_run(approval),
        "assign_to": _one_or_many(policy.assignees),
        "assignees": list(approval.assignees),
        "on_call": {
            schedule: {"to": list(on_call.assignees), "problem": on_call.problem}
            for schedule, on_call in approval.reach.on_call.items()
        },
        "rule": policy.rule,
        "over_budget": {"limit": over_budget.limit, "path": over_budget.path} if over_budget else None,
        "quorum": policy.quorum,
        "stages": [_stage(approval, number) for number in range(len(policy.stages))] or None,
        "visibility": policy.visibility,
        "note": {"min_length": policy.note_min_length},
        "timeout": format_duration(policy.timeout),
        "duration": format_duration(request.duration) if request.duration else None,
        "on_reject": request.on_reject,
        "on_timeout": request.on_timeout,
        "callback_url": _callback_url(approval, reader),
        "created_at": timestamp(approval.created_at),
        "expires_at": timestamp(approval.expires_at),
        "ended_at": _optional_timestamp(approval.ended_at),
        "votes": [_vote(vote) for vote in approval.votes],
        "awaited": _awaited(approval),
        "delegations": [_delegation(each) for each in approval.availability.delegations],
        "answers_questions": request.answers_questions,
        "comments": [_comment(each) for each in approval.comments],
        "open_question": _comment(approval.open_question) if approval.open_question else None,
        "decision": _decision(approval),
        "grant": _grant(approval, site),
        "unreachable": {"at": timestamp(unreachable.at), "detail": unreachable.detail} if unreachable else None,
        "runtime": _runtime(approval),
        "url": page_url(site.public_url, approval.uid),
        "links": [{"label": link.label, "url": link.url} for link in request.links],
        "supersede_key": request.supersede_key,
        "superseded_by": approval.superseded_by.id if approval.superseded_by else None,
        "barred": barred,
        "warnings": _warnings(approval, barred),
    }


def page(total: int, wanted: Search, unreadable: list[str]) -> dict[str, object]:
    """Return every field of a page of approvals but the approvals themselves."""
    return {"total": total, "limit": wanted.limit, "offset": wanted.offset, "unreadable": unreadable}


def callback(event: str, subject: Approval, site: Site) -> str:
    """Return the JSON body of a callback about an approval."""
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
        "decided_at": _optional_timestamp(decided.ended_at),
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
        "next_try_at": _optional_timestamp(row.due_at),
    }


def absence(it: Absence) -> responses.Absence:
    return {
        "person": it.person.name,
        "from": timestamp(it.starts_at),
        "until": timestamp(it.ends_at),
        "timezone": it.timezone,
        "delegate": it.delegate.name if it.delegate else None,
    }


def _awaited(approval: Approval) -> list[str]:
    if not approval.pending:
        return []
    delegates = (Assignee.user(each.delegate.name) for each in approval.open_delegations)
    return list(dict.fromkeys((*awaited(approval), *delegates)))


def _delegation(it: Delegation) -> responses.Delegation:
    return {"delegate": it.delegate.name, "on_behalf_of": it.principal.name, "until": _optional_timestamp(it.until)}


def _comment(it: Comment) -> responses.Comment:
    return {"kind": it.kind, "by": it.by, "at": timestamp(it.at), "via": it.via, "text": it.text}


def _optional_timestamp(moment: datetime | None) -> str | None:
    return timestamp(moment) if moment else None


def _approval_run(approval: Approval) -> responses.ApprovalRun:
    named_run = approval.request.run or Run("")
    state = run_state(approval)
    return {
        "id": named_run.id or None,
        "step": named_run.step,
        "source": named_run.source,
        "incident": named_run.incident,
        "status": state.status,
        "reason": state.reason,
        "next": state.next,
    }


def _callback_url(approval: Approval, reader: Actor | None) -> str | None:
    """Return the callback URL, with its query masked for all but the creator: a resume token would let them skip us."""
    url = approval.request.callback_url
    if url and "?" in url and reader and not is_creator(approval, reader):
        return url.partition("?")[0] + "?[masked]"
    return url


def _decision(approval: Approval) -> responses.Decision | None:
    decision = approval.decision
    if not decision:
        return None
    return {"by": decision.by, "at": timestamp(decision.at), "note": decision.note, "via": decision.via}


def _grant(approval: Approval, site: Site) -> responses.Grant | None:
    grant = approval.grant
    if not grant:
        return None
    return {
        "scope": grant.scope,
        "state": grants.state_of(grant, site.now()),
        "expires_at": _optional_timestamp(grant.expires_at),
        "approval_id": (approval.covered_by or approval).id,
    }


def _runtime(approval: Approval) -> responses.Runtime | None:
    source = approval.source
    if not source:
        return None
    return {
        "name": source.runtime,
        "id": source.key,
        "relay": source.relay,
        "detail": source.detail or source.unplaced,
        "overruled": source.overruled.status if source.overruled else None,
    }


def _warnings(approval: Approval, barred: Sequence[str]) -> list[str]:
    """Return what the caller should know about a requester who is unknown, or could not be looked up."""
    if approval.requester_unknown and not approval.by_rule:
        who = "only the key's owner is" if barred else "nobody is"
        return [
            f"The requester {approval.request.requester} maps to none of our people, so {who} barred from deciding. "
            "Send their e-mail, or list this name under their `aliases`."
        ]
    requester = approval.requesters.named
    if approval.pending and requester and requester.unchecked and not requester.platforms:
        return ["The requester could not be looked up, so some votes may have to wait until they can."]
    return []


def _one_or_many(assignees: Sequence[str]) -> str | list[str]:
    return assignees[0] if len(assignees) == 1 else list(assignees)


def _stage(approval: Approval, number: int) -> responses.Stage:
    stage = approval.policy.stages[number]
    return {
        "assign_to": _one_or_many(stage.assignees),
        "quorum": stage.quorum,
        "status": _stage_status(approval, number),
        "approved_by": [vote.by for vote in approval.stages.seated[number]],
    }


def _stage_status(approval: Approval, number: int) -> Status | Literal["waiting", "skipped"]:
    if number in approval.stages.later:
        return "waiting" if approval.pending else "skipped"
    if number in approval.stages.open:
        return approval.status
    return Status.APPROVED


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
        "override": vote.override,
        "on_behalf_of": vote.on_behalf_of.name if vote.on_behalf_of else None,
    }
