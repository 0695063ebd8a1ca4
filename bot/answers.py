"""An approval as programs see it, in answers and in callbacks."""

from datetime import datetime
from typing import Any

from simplejson import RawJSON

from bot.domain import grants, payload
from bot.domain.access import Actor
from bot.domain.approval import Approval, Run, Vote
from bot.domain.deliveries import Delivery
from bot.domain.durations import format_duration
from bot.domain.runs import run_state


def timestamp(moment: datetime | None) -> str | None:
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z") if moment else None


def approval(approval: Approval, now: datetime, reader: Actor | None = None) -> dict[str, Any]:
    question, policy, decision, grant = approval.question, approval.policy, approval.decision, approval.grant
    run, state = question.run or Run(""), run_state(approval)
    callback_url = question.callback_url
    if callback_url and reader and not reader.created(approval) and "?" in callback_url:
        callback_url = callback_url.partition("?")[0] + "?[masked]"  # a resume token would let a reader skip us
    return {
        "id": approval.id,
        "status": approval.status,
        "title": question.title,
        "reason": question.reason,
        "action": question.action,
        "payload": RawJSON(question.payload),
        "payload_hash": question.payload_hash,
        "context": RawJSON(question.context),
        "requester": question.requester,
        "agent": question.agent,
        "run": {
            "id": run.id or None,
            "step": run.step,
            "source": run.source,
            "incident": run.incident,
            "status": state.status,
            "reason": state.reason,
            "next": state.next,
        },
        "assign_to": policy.assignees[0] if len(policy.assignees) == 1 else policy.assignees,
        "assignees": approval.assignees,
        "on_call": {name: {"to": cast.assignees, "problem": cast.problem} for name, cast in approval.on_call.items()},
        "rule": policy.rule,
        "quorum": policy.quorum,
        "visibility": policy.visibility,
        "note": {"min_length": policy.note_min_length},
        "timeout": format_duration(policy.timeout),
        "duration": format_duration(question.duration) if question.duration else None,
        "on_reject": question.on_reject,
        "on_timeout": question.on_timeout,
        "callback_url": callback_url,
        "created_at": timestamp(approval.created_at),
        "expires_at": timestamp(approval.expires_at),
        "ended_at": timestamp(approval.ended_at),
        "votes": [_vote(vote) for vote in approval.votes],
        "decision": decision
        and {"by": decision.by, "at": timestamp(decision.at), "note": decision.note, "via": decision.via},
        "grant": grant
        and {
            "scope": grant.scope,
            "state": grants.state_of(grant, now),
            "expires_at": timestamp(grant.expires_at),
            "approval_id": (approval.covered_by or approval).id,
        },
        "unreachable": approval.unreachable
        and {"at": timestamp(approval.unreachable.at), "detail": approval.unreachable.detail},
    }


def callback(event: str, subject: Approval, now: datetime) -> str:
    return payload.dump({"type": event, "timestamp": timestamp(now), "data": approval(subject, now)})


def delivery(row: Delivery) -> dict[str, Any]:
    return {
        "id": row.id,
        "kind": row.kind,
        "to": row.target,
        "platform": row.ref and row.ref.platform,
        "state": row.state,
        "failures": row.failures,
        "error": row.error,
        "next_try_at": timestamp(row.due_at),
    }


def _vote(vote: Vote) -> dict[str, Any]:
    return {
        "by": vote.by,
        "at": timestamp(vote.at),
        "via": vote.via,
        "decision": vote.verdict,
        "note": vote.note,
        "scope": vote.scope,
        "duration": format_duration(vote.duration) if vote.duration else None,
    }
