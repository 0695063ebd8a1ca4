"""What an approval's ending means for the caller's run."""

import re
from dataclasses import dataclass

from bot.domain.approval import Approval, Status

ON_REJECT = ("cancel", "fail", "continue")
ON_TIMEOUT = ("fail",)


@dataclass(frozen=True)
class RunState:
    status: str
    reason: str | None = None
    next: str | None = None


def parse_route(text: str, words: tuple[str, ...]) -> str:
    word, _, node = (part.strip() for part in text.partition(":"))
    if word.lower() in words and not node:
        return word.lower()
    if word.lower() == "route_to" and re.fullmatch(r".{1,200}", node):
        return f"route_to:{node}"
    raise ValueError(f"write {', '.join(words)} or route_to:NODE")


def run_state(approval: Approval) -> RunState:
    note = approval.decision.note if approval.decision else None
    match approval.status:
        case Status.PENDING:
            return RunState("waiting_for_approval")
        case Status.APPROVED:
            return RunState("running")
        case Status.CANCELLED:
            return RunState("cancelled", note or "approval cancelled")
        case Status.REJECTED:
            route, reason = approval.question.on_reject, note or "approval rejected"
            status = {"cancel": "cancelled", "fail": "failed"}.get(route, "running")
        case Status.EXPIRED:
            route, reason = approval.question.on_timeout, "nobody decided in time"
            status = "timed_out" if route == "fail" else "running"
    return RunState(status, reason, route.partition(":")[2] or None)
