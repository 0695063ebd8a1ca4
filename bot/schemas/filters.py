"""What lists and exports are narrowed by, checked and turned into searches."""

import re
from datetime import UTC, date, datetime, time
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from bot.domain.approvals import runs
from bot.domain.approvals.searches import AuditSearch, RunSearch, Search
from bot.domain.approvals.votes import GrantState, Status
from bot.domain.people.names import fold_email
from bot.domain.people.person import People
from bot.schemas.requests import Id, Name, Requester
from bot.schemas.validation import OneAssignee, Request, keyword


def _parse_time(value: Any, time_of_day: time) -> datetime:
    """Read an ISO 8601 date or time into UTC. A date alone gets `time_of_day`, and a time with no zone is UTC."""
    # An unescaped + in a query arrives as a space, so put it back before the zone's offset.
    text = re.sub(r"(?<=:\d\d)((?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", str(value).strip())
    try:
        if len(text) <= len("2026-03-01"):
            moment = datetime.combine(date.fromisoformat(text), time_of_day)
        else:
            moment = datetime.fromisoformat(text)
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise ValueError("write a date or a time in ISO 8601, such as 2026-03-01 or 2026-03-01T09:00:00Z") from None


_DATE = WithJsonSchema({"type": "string", "examples": ["2026-03-01", "2026-03-01T09:00:00Z"]})
From = Annotated[datetime, BeforeValidator(partial(_parse_time, time_of_day=time.min)), _DATE]
Until = Annotated[datetime, BeforeValidator(partial(_parse_time, time_of_day=time.max)), _DATE]
Offset = Annotated[int, Field(ge=0, le=2**31)]


class ApprovalFilter(Request):
    status: Annotated[Status, keyword(denied="rejected", canceled="cancelled")] | None = None
    action: Name | None = None
    agent: Name | None = None
    requester: Requester | None = None
    run_id: Name | None = None
    assignee: OneAssignee | None = Field(None, description="One of `assignees`, such as role:finance or an e-mail.")
    grant_state: Annotated[GrantState, keyword()] | None = None
    date_from: From | None = None
    date_to: Until | None = None
    order: Annotated[Literal["newest", "oldest"], keyword()] = "newest"
    limit: int = Field(20, ge=1, le=500)
    offset: Offset = 0

    def search(self) -> Search:
        return Search(**dict(self))


class RunFilter(Request):
    needs_approval: bool | None = None
    action_slug: Name | None = Field(None, description="The action of any of the run's approvals.")
    status: Annotated[runs.RunStatus, keyword(canceled="cancelled", waiting_approval=runs.WAITING)] | None = None
    source: Name | None = None
    has_incident: bool | None = None
    date_from: From | None = None
    date_to: Until | None = None
    limit: int = Field(20, ge=1, le=100)
    offset: Offset = 0

    def search(self) -> RunSearch:
        return RunSearch(**dict(self))


class AuditFilter(Request):
    approval_id: Id | None = None
    person: Annotated[Name, AfterValidator(fold_email)] | None = Field(
        None, description="Who acted: an e-mail, or key:NAME."
    )
    event: Name | None = Field(None, description="Such as approval.approved or attempt.refused.")
    date_from: From | None = None
    date_to: Until | None = None

    def search(self, workspace: str | None, people: People | None = None) -> AuditSearch:
        person = self.person
        if person and people:
            person = people.main_name(person)
        return AuditSearch(workspace, self.approval_id, self.event, self.date_from, self.date_to, person)


class AuditPage(AuditFilter):
    limit: int = Field(20, ge=1, le=500)
    offset: Offset = 0


class AuditExport(AuditFilter):
    format: Annotated[Literal["csv", "jsonl"], keyword()] = "csv"
