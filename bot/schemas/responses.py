"""The JSON that programs are given. mypy holds `serializers` to these, and /openapi.json is made from them."""

from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict  # pydantic cannot read typing's own before Python 3.12

from bot.domain.approvals.comments import CommentKind
from bot.domain.approvals.policy import Scope, Verdict
from bot.domain.approvals.request import Visibility
from bot.domain.approvals.runs import RunStatus
from bot.domain.approvals.source import RelayState
from bot.domain.approvals.votes import GrantState, Status
from bot.domain.deliveries.delivery import State
from bot.domain.deliveries.purposes import Kind


class ApprovalRun(TypedDict):
    """The run that was named, and what this approval means for it."""

    id: str | None
    step: str | None
    source: str | None
    incident: str | None
    status: RunStatus
    reason: str | None
    next: str | None


class Vote(TypedDict):
    by: str
    at: str
    via: str
    decision: Verdict
    note: str | None
    scope: Scope | None
    duration: str | None
    partly_shown: bool
    claimed_reviewer: str | None
    override: bool
    on_behalf_of: str | None


class Comment(TypedDict):
    """A reply whose `by` is `key:NAME` comes from the program that asked. `text` is empty once it is erased."""

    kind: CommentKind
    by: str
    at: str
    via: str
    text: str


class Delegation(TypedDict):
    """`until` is the end of the reviewer's absence, or null if they handed this approval over."""

    delegate: str
    on_behalf_of: str
    until: str | None


# Written as a call, since `from` is a keyword.
Absence = TypedDict("Absence", {"person": str, "from": str, "until": str, "timezone": str, "delegate": str | None})


class Stage(TypedDict):
    """`waiting` for its turn, `pending` during it, then `approved`; or how the approval ended, or `skipped`."""

    assign_to: str | list[str]
    quorum: int
    status: Status | Literal["waiting", "skipped"]
    approved_by: list[str]


class Link(TypedDict):
    label: str
    url: str


class Decision(TypedDict):
    by: str
    at: str
    note: str | None
    via: str


class Grant(TypedDict):
    scope: Scope
    state: GrantState
    expires_at: str | None
    approval_id: str


class OnCall(TypedDict):
    to: list[str]
    problem: Literal["down", "empty"] | None


class Unreachable(TypedDict):
    at: str
    detail: str


class OverBudget(TypedDict):
    """Why people were asked in a rule's place: which limit of its budget was reached, or which value was unreadable."""

    limit: Literal["count", "sum", "unreadable"]
    path: str | None


class Note(TypedDict):
    min_length: int


class Runtime(TypedDict):
    """The connector that asked. `overruled` is our own ending, if the runtime's came first and differs."""

    name: str
    id: str
    relay: RelayState
    detail: str | None
    overruled: Status | None


class Approval(TypedDict):
    """Act only if `status` is `approved`. Times are ISO 8601, in UTC."""

    id: str
    status: Status
    title: str
    reason: str | None
    action: str | None
    payload: Any
    payload_hash: str
    editable: list[str]
    form: dict[str, Any] | None
    edits: dict[str, Any]
    values: dict[str, Any] | None
    approved_payload: Any
    context: Any
    erased_at: str | None
    capability: str | None
    tool_method: str | None
    tool_url: str | None
    requester: str | None
    agent: str | None
    run: ApprovalRun
    assign_to: str | list[str]
    assignees: list[str]
    on_call: dict[str, OnCall]
    rule: str | None
    over_budget: OverBudget | None
    quorum: int
    stages: list[Stage] | None
    visibility: Visibility
    note: Note
    timeout: str
    duration: str | None
    on_reject: str
    on_timeout: str
    callback_url: str | None
    created_at: str
    expires_at: str
    ended_at: str | None
    votes: list[Vote]
    awaited: list[str]
    delegations: list[Delegation]
    answers_questions: bool
    comments: list[Comment]
    open_question: Comment | None
    decision: Decision | None
    grant: Grant | None
    unreachable: Unreachable | None
    runtime: Runtime | None
    url: str | None
    links: list[Link]
    supersede_key: str | None
    superseded_by: str | None
    barred: list[str]
    warnings: list[str]


class Page(TypedDict):
    total: int
    limit: int
    offset: int


class Approvals(Page):
    approvals: list[Approval]
    unreadable: list[str]  # the ids of any on this page whose stored rows are damaged


class Run(TypedDict):
    run_id: str
    status: RunStatus
    reason: str | None
    next: str | None
    action_slug: str | None
    source: str | None
    incident: str | None
    pending_approvals: int
    created_at: str
    duration_ms: int | None
    approvals: NotRequired[list[Approval]]
    unreadable: NotRequired[list[str]]


class Runs(Page):
    runs: list[Run]


class RunDecision(TypedDict):
    """`decision` stays `pending` until a quorum is met."""

    run_id: str
    status: RunStatus
    decision: Status
    decided_at: str | None
    approval_id: str


class Delivery(TypedDict):
    id: int
    kind: Kind
    to: str
    platform: str | None
    state: State
    failures: int
    error: str | None
    next_try_at: str | None


class Deliveries(TypedDict):
    deliveries: list[Delivery]


class AuditEntries(Page):
    entries: list[dict[str, Any]]


class Problem(TypedDict):
    type: str
    title: str
    status: int
    code: str
    detail: str
    field: NotRequired[str]
    approval: NotRequired[Approval]
