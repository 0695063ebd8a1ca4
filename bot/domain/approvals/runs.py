"""What approvals mean for the caller's run."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Final, Literal

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.votes import Status

RunStatus = Literal["waiting_for_approval", "running", "cancelled", "failed", "timed_out"]
WAITING: Final = "waiting_for_approval"
ON_REJECT = ("cancel", "fail", "continue")
ON_TIMEOUT = ("fail",)
_TIME_TO_DECIDE = timedelta(minutes=1)  # with less, an expiry is the caller's doing and not the reviewers' silence


@dataclass(frozen=True)
class RunState:
    status: RunStatus
    reason: str | None = None
    next: str | None = None


@dataclass(frozen=True)
class RunRecord:
    """A run, summed up from its approvals."""

    id: str
    created_at: datetime
    updated_at: datetime
    round_at: datetime  # when its own key last began afresh
    approval_uid: str  # the one that `action`, `outcome`, `reason` and `next` come from
    key_name: str | None = None  # of the key that first named it
    action: str | None = None
    source: str | None = None
    incident: str | None = None
    waiting: int = 0
    status: RunStatus = WAITING
    outcome: RunStatus = "running"  # the status that it takes once nothing is pending
    reason: str | None = None
    next: str | None = None


def follow(run: RunRecord | None, approval: Approval, *, new: bool, afresh: bool = False) -> RunRecord:
    """The run, after one of its approvals was created or ended.

    Among approvals that were open together, one that stops or reroutes the run outweighs a later yes. `afresh` says
    that nothing earlier does: its key had nothing else pending when it asked, or the run had stopped before then.

    Another key's approval makes the run wait, and moves it only by what that key cannot bring about by itself.
    """
    named, at = approval.request.run, approval.ended_at or approval.created_at
    assert named
    run = run or RunRecord(named.id, approval.created_at, at, at, approval.uid, approval.creator.key)
    if approval.superseded_by and approval.superseded_by.in_same_run:  # its successor speaks for it
        return replace(run, waiting=run.waiting - 1, status=WAITING if run.waiting > 1 else run.outcome)
    state = RunState("running") if approval.pending else run_state(approval)
    if not is_own(run, approval) and approval.status is Status.EXPIRED:
        state = RunState("timed_out", state.reason)
    if own := is_own(run, approval):
        run = replace(run, source=run.source or named.source, incident=run.incident or named.incident)
        run = replace(run, round_at=approval.created_at) if new and afresh else run
    stops, reroutes = run.outcome != "running", run.next is not None and state.status == "running" and not state.next
    if (own or _moves_anothers_run(approval, state)) and (afresh or not (stops or reroutes)):
        run = replace(run, approval_uid=approval.uid, action=approval.request.action)
        run = replace(run, outcome=state.status, reason=state.reason, next=state.next)
    waiting = run.waiting + new - (not approval.pending)
    return replace(run, updated_at=at, waiting=waiting, status=WAITING if waiting else run.outcome)


def _moves_anothers_run(approval: Approval, state: RunState) -> bool:
    match approval.status:
        case Status.APPROVED:
            return any(vote.person for vote in approval.votes)
        case Status.REJECTED:
            return state.status != "running" and not approval.by_rule
        case Status.CANCELLED:
            own_names = (f"key:{approval.creator.key}", approval.creator.person)
            return approval.decision is not None and approval.decision.by not in own_names
    return approval.status is Status.EXPIRED and approval.policy.timeout >= _TIME_TO_DECIDE


def is_own(run: RunRecord, approval: Approval) -> bool:
    return run.key_name in (None, approval.creator.key)


def overrule(run: RunRecord, approval: Approval) -> RunRecord:
    """The run, after a runtime's record replaced the ending that it had taken from this approval."""
    if run.approval_uid == approval.uid:
        run = replace(run, outcome="running", next=None)
    elif approval.created_at < run.round_at:
        return run
    return follow(replace(run, waiting=run.waiting + 1), approval, new=False)


def parse_route(text: str, words: tuple[str, ...]) -> str:
    word, _, node = (part.strip() for part in text.partition(":"))
    if word.lower() in words and not node:
        return word.lower()
    if word.lower() == "route_to" and 0 < len(node) <= 200 and node.isprintable():
        return f"route_to:{node}"
    raise ValueError(f"write {', '.join(words)} or route_to:NODE")


def run_state(approval: Approval) -> RunState:
    note = approval.decision.note if approval.decision else None
    match approval.status:
        case Status.PENDING:
            return RunState(WAITING)
        case Status.APPROVED:
            return RunState("running")
        case Status.CANCELLED:
            return RunState("cancelled", note or "approval cancelled")
        case Status.REJECTED:
            route, reason = approval.request.on_reject, note or "approval rejected"
            status: RunStatus = "cancelled" if route == "cancel" else "failed" if route == "fail" else "running"
        case Status.EXPIRED:
            route, reason = approval.request.on_timeout, "nobody decided in time"
            status = "timed_out" if route == "fail" else "running"
    return RunState(status, reason, route.partition(":")[2] or None)
