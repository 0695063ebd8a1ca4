"""What a list of approvals, runs or audit entries is narrowed to."""

from dataclasses import dataclass
from datetime import datetime

from bot.domain.approvals.votes import GrantState, Status
from bot.domain.people.assignees import Assignee


@dataclass(frozen=True)
class Search:
    """A search for approvals. Here and below, a field that is None narrows nothing."""

    id: str | None = None
    status: Status | None = None
    action: str | None = None
    agent: str | None = None
    requester: str | None = None
    run_id: str | None = None
    assignee: Assignee | None = None
    grant_state: GrantState | None = None
    now: datetime | None = None  # a grant that ran out before this has expired, swept or not
    date_from: datetime | None = None
    date_to: datetime | None = None
    words: str | None = None
    order: str = "newest"
    limit: int = 20
    offset: int = 0


@dataclass(frozen=True)
class RunSearch:
    id: str | None = None
    needs_approval: bool | None = None
    action_slug: str | None = None
    status: str | None = None
    source: str | None = None
    has_incident: bool | None = None
    date_from: datetime | None = None
    date_to: datetime | None = None
    limit: int = 20
    offset: int = 0


@dataclass(frozen=True)
class AuditSearch:
    workspace: str | None = None
    approval_id: str | None = None
    event: str | None = None
    date_from: datetime | None = None
    date_to: datetime | None = None
    person: str | None = None
