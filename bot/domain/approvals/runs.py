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
_STATUS_ON_REJECT: dict[str, RunStatus] = {"cancel": "cancelled", "fail": "failed"}  # on other routes, the run goes on
_TIME_TO_DECIDE = timedelta(minutes=1)  # with less, an expiry is the caller's doing and not the reviewers' silence


@dataclass(frozen=True)
class RunState:
    """What one approval means for its run. `next` is the node that a `route_to:` sends the run to."""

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
    approval_uid: str  # the approval that `action`, `outcome`, `reason` and `next` come from
    key_name: str | None = None  # of the key that first named it
    action: str | None = None
    source: str | None = None
    incident: str | None = None
    waiting: int = 0  # how many of its approvals are pending
    status: RunStatus = WAITING
    outcome: RunStatus = "running"  # the status that it takes once nothing is pending
    reason: str | None = None
    next: str | None = None


def follow(run: RunRecord | None, approval: Approval, *, new: bool, afresh: bool = False) -> RunRecord:
    """Return the run after one of its approvals was created (`new`) or ended.

    Among approvals that were open together, one that stops or reroutes the run outweighs a later yes. `afresh` says
    that no earlier approval does: this approval's key had nothing else pending when it asked, or the run had stopped
    before then.

    Another key's approval makes the run wait, and moves it only by what that key cannot bring about by itself.
    """
    named_run = approval.request.run
    assert named_run
    at = approval.ended_at or approval.created_at
    if run is None:
        run = RunRecord(named_run.id, approval.created_at, at, at, approval.uid, approval.creator.key)
    if approval.superseded_by and approval.superseded_by.in_same_run:  # its successor speaks for it
        return replace(run, waiting=run.waiting - 1, status=WAITING if run.waiting > 1 else run.outcome)

    state = RunState("running") if approval.pending else run_state(approval)
    own = is_own(run, approval)
    if own:
        run = replace(run, source=run.source or named_run.source, incident=run.incident or named_run.incident)
        if new and afresh:
            run = replace(run, round_at=approval.created_at)
    elif approval.status is Status.EXPIRED:  # another key's `on_timeout` may not reroute the run
        state = RunState("timed_out", state.reason)

    may_move_run = own or _moves_anothers_run(approval, state)
    if may_move_run and (afresh or not _outweighs(run, state)):
        run = replace(run, approval_uid=approval.uid, action=approval.request.action)
        run = replace(run, outcome=state.status, reason=state.reason, next=state.next)

    waiting = run.waiting
    if new:
        waiting += 1
    if not approval.pending:
        waiting -= 1
    return replace(run, updated_at=at, waiting=waiting, status=WAITING if waiting else run.outcome)


def _outweighs(run: RunRecord, later: RunState) -> bool:
    """True if the run's outcome so far stands against a later one: a stop always does, and a reroute against a yes."""
    if run.outcome != "running":
        return True
    return run.next is not None and later.status == "running" and not later.next


def _moves_anothers_run(approval: Approval, state: RunState) -> bool:
    """True if the approval ended in a way that its own key could not have brought about alone."""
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
    """True if the approval comes from the key that first named the run, or if the run has no key on record."""
    return run.key_name in (None, approval.creator.key)


def overrule(run: RunRecord, approval: Approval) -> RunRecord:
    """Return the run after a runtime's record replaced the ending that the run had taken from this approval."""
    if run.approval_uid == approval.uid:
        run = replace(run, outcome="running", next=None)
    elif approval.created_at < run.round_at:
        return run
    return follow(replace(run, waiting=run.waiting + 1), approval, new=False)


def parse_route(text: str, keywords: tuple[str, ...]) -> str:
    """Read an `on_reject` or an `on_timeout`, which is one of `keywords` or `route_to:NODE`."""
    keyword, _, node = text.partition(":")
    keyword = keyword.strip().lower()
    node = node.strip()
    if keyword in keywords and not node:
        return keyword
    if keyword == "route_to" and 0 < len(node) <= 200 and node.isprintable():
        return f"route_to:{node}"
    raise ValueError(f"write {', '.join(keywords)} or route_to:NODE")


def run_state(approval: Approval) -> RunState:
    """Return what this approval alone means for its run."""
    note = approval.decision.note if approval.decision else None
    match approval.status:
        case Status.PENDING:
            return RunState(WAITING)
        case Status.APPROVED:
            return RunState("running")
        case Status.CANCELLED:
            return RunState("cancelled", note or "approval cancelled")
        case Status.REJECTED:
            route = approval.request.on_reject
            status = _STATUS_ON_REJECT.get(route, "running")
            return RunState(status, note or "approval rejected", _node_of(route))
        case Status.EXPIRED:
            route = approval.request.on_timeout
            status = "timed_out" if route == "fail" else "running"
            return RunState(status, "nobody decided in time", _node_of(route))


def _node_of(route: str) -> str | None:
    """Return the NODE of `route_to:NODE`, or None for any other route."""
    return route.partition(":")[2] or None
