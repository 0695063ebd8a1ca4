"""The bodies that programs send us, checked and turned into domain values."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    AliasChoices,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    WithJsonSchema,
    model_validator,
)

from bot.domain.approvals import runs
from bot.domain.approvals.comments import MAX_COMMENT
from bot.domain.approvals.policy import MAX_QUORUM, Verdict
from bot.domain.approvals.request import (
    MAX_ASSIGNEES,
    MAX_LINKS,
    MAX_REASON,
    MAX_TITLE,
    TOOL_CALL,
    ApprovalRequest,
    Link,
    Run,
    Visibility,
)
from bot.domain.approvals.votes import MAX_NOTE
from bot.domain.common import payload as exact
from bot.domain.common.errors import BadRequest
from bot.domain.common.texts import cut_between_words, without_colours
from bot.domain.edits import editable, forms
from bot.domain.edits.editable import MAX_EDITABLE
from bot.domain.edits.terms import ProposedTerms
from bot.domain.lifecycle.voting import Ballot
from bot.domain.people.names import parse_name
from bot.domain.rules.request_context import fill_title
from bot.schemas.validation import (
    Assignees,
    Duration,
    OneOrMany,
    Request,
    ScopeKeyword,
    checked,
    is_blank,
    keyword,
    refusal,
)


def _trimmed(text: str) -> str:
    if "\0" in text or not text.strip():
        raise ValueError("must not be blank or hold a NUL character")
    return text.strip()


def _check_id(text: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9][\w.:@+=~-]*", text, re.ASCII):
        raise ValueError("start with a letter or digit, and use only those and . _ - : @ + = ~")


def _number_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value  # not `isinstance`, which would take true for a number


def _text_as_number(value: Any) -> Any:
    if isinstance(value, str) and re.fullmatch(r"\s*[0-9]{1,9}\s*", value):
        return int(value)
    return value


def _without_blank_items(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    return [item for item in value if item is not None and not is_blank(item)]


def _parse_requester(text: str) -> str:
    """Return an e-mail address checked and folded, and any other name as it came."""
    return parse_name(text) if "@" in text else text


_NOTE_ALIASES = ("note", "comment", "reason", "notes", "decisionReason")
_OURS_FOR_RUNAGENTS = {"subject": "requester", "tool_id": "action", "agent_id": "agent", "run_id": "run"}

_NumberAsText = BeforeValidator(_number_as_text)
_TextAsNumber = BeforeValidator(_text_as_number)
_WithoutBlanks = BeforeValidator(_without_blank_items)
Id = Annotated[str, Field(max_length=200), _NumberAsText, checked(_check_id)]
Name = Annotated[str, Field(max_length=254), _NumberAsText, AfterValidator(_trimmed)]
Requester = Annotated[Name, AfterValidator(_parse_requester)]
Json = Annotated[Any, AfterValidator(exact.check_depth)]
Object = Annotated[dict[str, Any], AfterValidator(exact.check_depth)]
Hash = Annotated[str, AfterValidator(exact.parse_hash)]
VerdictKeyword = Annotated[
    Verdict,
    keyword(approved="approve", rejected="reject", denied="reject", deny="reject"),
    WithJsonSchema({"type": "string", "enum": ["approved", "rejected", "approve", "reject", "denied"]}),
]


class RunInput(Request):
    id: Name
    step: Name | None = None
    source: Name | None = None
    incident: Name | None = None


class NoteRule(Request):
    never_blank: ClassVar[Mapping[str, str]] = {"min_length": "so a note might not be asked for"}

    min_length: Annotated[int, Field(ge=0, le=MAX_NOTE, strict=True), _TextAsNumber] = 0


class LinkInput(Request):
    url: str = Field(max_length=2000, description="It can be tapped only if the operator allows it.")
    label: str | None = Field(None, max_length=100)


class Ask(Request):
    model_config = ConfigDict(
        json_schema_extra={
            "anyOf": [{"required": [name]} for name in ("title", "reason", "tool_id")],
            "examples": [
                {
                    "title": "Refund $500 to ACME Corp",
                    "reason": "Charged twice on order 4221",
                    "action": "stripe.refund",
                    "payload": {"amount": 500, "currency": "USD"},
                    "requester": "requester@example.com",
                    "assign_to": "user:lead@example.com",
                    "timeout": "1h",
                }
            ],
        }
    )

    never_blank: ClassVar[Mapping[str, str]] = {"quorum": "so one vote might be enough"}
    verbatim = ("payload",)
    other_names: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(("description", "message", "body", "details", "justification", "why", "comment"), "reason"),
        **dict.fromkeys(("summary", "name", "question"), "title"),
        **dict.fromkeys(("data", "args", "arguments", "input", "params", "parameters"), "payload"),
        **dict.fromkeys(("approver", "approvers", "reviewer", "reviewers", "assignee", "assignees", "to"), "assign_to"),
        **dict.fromkeys(("user", "author", "actor", "email", "requested_by"), "requester"),
        **dict.fromkeys(("ttl", "expires_in", "expires_at", "deadline"), "timeout"),
        **dict.fromkeys(("webhook", "webhook_url", "resume_url"), "callback_url"),
    }

    title: str | None = Field(
        None,
        max_length=MAX_TITLE,
        description="What is to be approved, in one line. Without it, the first line of `reason` serves.",
    )
    id: Id | None = Field(None, description="Your own id. Sending it again returns the same approval.")
    reason: str | None = Field(None, min_length=1, description="Why it is needed. Past 10,000 characters it is cut.")
    action: Name | None = Field(None, description="The kind of step, such as stripe.refund. Rules match on it.")
    payload: Json = Field(
        None, description="Exactly what will be done. Reviewers see it, and the grant is bound to it."
    )
    payload_hash: Hash | None = None
    context: Json = Field(None, description="Values for ${a.b} in the title and for dynamic:a.b.")
    requester: Requester | None = Field(None, description="The e-mail of whom this is for. They may not decide it.")
    agent: Name | None = None
    run: RunInput | None = None
    assign_to: Annotated[Assignees, Field(max_length=MAX_ASSIGNEES), _WithoutBlanks] | None = Field(
        None, description="Used unless a rule assigns it."
    )
    quorum: Annotated[int, Field(ge=1, le=MAX_QUORUM, strict=True), _TextAsNumber] | None = None
    timeout: Duration | None = Field(None, description="1s to 7d. The default is 24h.")
    note: NoteRule | None = None
    visibility: Annotated[Visibility, keyword()] | None = None
    duration: Duration | None = Field(None, description="The window asked for, if the rule allows one.")
    on_reject: Annotated[str, AfterValidator(partial(runs.parse_route, keywords=runs.ON_REJECT))] | None = None
    on_timeout: Annotated[str, AfterValidator(partial(runs.parse_route, keywords=runs.ON_TIMEOUT))] | None = None
    callback_url: str | None = Field(None, max_length=2000)
    links: list[LinkInput] | None = Field(None, max_length=MAX_LINKS, description="Such as the pull request.")
    supersede_key: Name | None = Field(None, description="Cancels your pending approvals that have the same one.")
    answers_questions: bool | None = Field(
        None, description="You can reply to a reviewer's question. A wait then ends early, with `open_question` set."
    )
    editable: Annotated[tuple[Name, ...], OneOrMany, Field(max_length=MAX_EDITABLE), _WithoutBlanks] | None = Field(
        None,
        description="Dotted paths in `payload` that a reviewer may change. You must then act on `approved_payload`.",
    )
    form: Object | None = Field(
        None, description="Values wanted with a yes: a flat JSON Schema, as in MCP elicitation."
    )
    capability: Name | None = Field(None, description="Shown and bound like the payload, as are the next two.")
    tool_method: Name | None = None
    tool_url: str | None = Field(None, max_length=MAX_REASON)
    subject: Requester | None = Field(None, description="RunAgents' word for `requester`.")
    tool_id: Name | None = Field(None, description="RunAgents' word for `action`.")
    agent_id: Name | None = Field(None, description="RunAgents' word for `agent`.")
    run_id: Name | None = Field(None, description="RunAgents' word for `run.id`.")

    @model_validator(mode="wrap")
    @classmethod
    def _with_our_names(cls, data: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if isinstance(data, dict):
            data = _without_empty_run(_from_runagents(data))
        return validate(data)

    def to_request(self, schemas: Mapping[str, Any] | None = None) -> ApprovalRequest:
        """Return the request, or raise BadRequest. `schemas` are a runtime's limits on editable values, by path."""
        title, title_is_cut = self._title()
        payload_hash = exact.hash_of(self.payload)
        if self.payload_hash and self.payload is not None and self.payload_hash != payload_hash:
            raise BadRequest("payload_hash", f"the payload's hash is {payload_hash}; send that, or leave it out")
        form = None if self.form is None else exact.dump(self.form)
        forms.check_new(form)
        return ApprovalRequest(
            title=title,
            payload_hash=self.payload_hash or payload_hash,
            payload=exact.dump(self.payload),
            context=exact.dump(self.context),
            reason=cut_between_words(self.reason, MAX_REASON) if self.reason else None,
            action=self.action,
            requester=self.requester,
            agent=self.agent,
            run=Run(**dict(self.run)) if self.run else None,
            on_reject=self.on_reject or "cancel",
            on_timeout=self.on_timeout or "fail",
            callback_url=self.callback_url,
            links=tuple(Link(link.label or "", link.url.strip()) for link in self.links or () if link.url.strip()),
            supersede_key=self.supersede_key,
            answers_questions=bool(self.answers_questions),
            editable=editable.locate(self.payload, self.editable or (), schemas or {}),
            form=form,
            capability=self.capability,
            tool_method=self.tool_method,
            tool_url=self.tool_url,
            assign_to=self.assign_to or (),
            quorum=self.quorum,
            timeout=self.timeout,
            note_min_length=self.note.min_length if self.note else 0,
            visibility=self.visibility,
            duration=self.duration,
            incomplete=self._incomplete_fields(title_is_cut=title_is_cut),
        )

    def _incomplete_fields(self, *, title_is_cut: bool) -> tuple[str, ...]:
        """Return the fields that came blank or had to be cut. A rule that goes by one of them refuses the request."""
        incomplete = set(self._blank) - {"reason"}
        if self.run and self.run._blank:
            incomplete.add("run")
        if self.payload == "":
            incomplete.add("payload")
        if self.reason and len(self.reason) > MAX_REASON:
            incomplete.add("reason")
        if title_is_cut:
            incomplete.add("title")
        return tuple(sorted(incomplete))

    def _title(self) -> tuple[str, bool]:
        """Return the title, or a title made from the reason or the tool, and whether it had to be cut."""
        if self.title:
            title = fill_title(self.title, self.context)
            if not title.strip() or len(title) > MAX_TITLE:
                raise BadRequest("title", f"write 1 to {MAX_TITLE} characters, counting what ${{…}} fills in")
            return title, False
        if self.reason:
            plain, _ = without_colours(self.reason)
            lines = (plain.strip() or self.reason.strip()).splitlines()
            title = lines[0].strip()
        elif self.tool_id:
            title = f"Let {self.agent or 'an agent'} call {self.tool_id}"
        else:
            raise BadRequest("title", f"this is required: write 1 to {MAX_TITLE} characters, or send a `reason`")
        return cut_between_words(title, MAX_TITLE), len(title) > MAX_TITLE


def _from_runagents(data: dict[str, Any]) -> dict[str, Any]:
    """Return a body with the values of RunAgents' fields copied to our own. Refuses two that disagree."""
    for their_name, our_name in _OURS_FOR_RUNAGENTS.items():
        theirs = data.get(their_name)
        if theirs is None:
            continue
        translated = {"id": theirs} if our_name == "run" else theirs
        ours = data.get(our_name)
        if ours is None or is_blank(ours):
            data = data | {our_name: translated}
        elif ours != translated and not is_blank(theirs):
            raise refusal(f"this is another word for `{our_name}`; send only one of the two", their_name)
    return data


def _without_empty_run(data: dict[str, Any]) -> dict[str, Any]:
    """Return a body in which a run with a blank id is a blank run, and an empty run or a null id is no run.

    A run that has other keys and leaves its id out is a mistake, and stays to be refused.
    """
    run = data.get("run")
    if not isinstance(run, dict):
        return data
    if is_blank(run.get("id")):
        return data | {"run": ""}
    if not run or ("id" in run and run["id"] is None):
        return data | {"run": None}
    return data


class Noted(Request):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"note": "Matches the ticket; the customer was charged twice."}]}
    )

    note: str | None = Field(None, validation_alias=AliasChoices(*_NOTE_ALIASES))


class NewComment(Request):
    model_config = ConfigDict(json_schema_extra={"examples": [{"text": "Was the customer charged twice?"}]})

    text: str = Field(description=f"At most {MAX_COMMENT:,} characters. It is shown as plain text.")


class HandOver(Noted):
    model_config = ConfigDict(json_schema_extra={"examples": [{"to": "deputy@example.com", "note": "You know it."}]})

    to: Name


class Away(Request):
    model_config = ConfigDict(json_schema_extra={"examples": [{"until": "2027-01-15", "delegate": "a@example.com"}]})

    until: Name = Field(description="The last day away, or a time.")
    starts: Name | None = Field(None, alias="from", description="The first day away, or a time. Default: now.")
    delegate: Name | None = None
    timezone: Name | None = Field(None, description="Default: the one in the person's Slack profile, or else UTC.")


class Decide(Noted):
    scope: ScopeKeyword | None = None
    duration: Duration | None = None
    decision: VerdictKeyword | None = Field(None, description="If sent, it must agree with the route.")
    edits: Object | None = Field(None, description="New values, by editable path. Repeat an earlier voter's to agree.")
    values: Object | None = Field(None, description="Answers to the form. Repeat an earlier voter's to agree.")
    reviewer_id: Name | None = Field(
        None,
        validation_alias=AliasChoices("reviewerId", "reviewer_id"),
        description="Who you say decided. It is recorded as this key's claim, and gives no right.",
    )

    def ballot(self, verdict: Verdict) -> Ballot:
        """Return the ballot for a route's verdict. Raises BadRequest if the body contradicts the verdict."""
        if self.decision not in (None, verdict):
            raise BadRequest("decision", f"this route is /{verdict}; use /{self.decision}, or leave `decision` out")
        if verdict is Verdict.REJECT and (self.edits or self.values):
            raise BadRequest("edits" if self.edits else "values", "these go with a yes; say what you want in the note")
        wanted = ProposedTerms(self.edits or {}, self.values or {})
        return Ballot(verdict, self.note, self.scope, self.duration, wanted=wanted, claimed_reviewer=self.reviewer_id)


class DecideRun(Decide):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"decision": "approved", "comment": "Matches the ticket."}]}
    )

    never_blank: ClassVar[Mapping[str, str]] = {"approval_id": "so this could decide another of the run's approvals"}

    note: Annotated[str, AfterValidator(lambda text: cut_between_words(text.strip(), MAX_NOTE))] | None = Field(
        None, validation_alias=AliasChoices("comment", *_NOTE_ALIASES), description="Past 1,000 characters it is cut."
    )
    decision: VerdictKeyword
    approval_id: Id | None = Field(
        None,
        description="Needed if the run waits on several, or once one of its approvals was replaced, was cancelled "
        "or expired. It also keeps a retry from deciding the next one.",
    )


class Consume(Request):
    model_config = ConfigDict(json_schema_extra={"examples": [{"payload": {"amount": 500, "currency": "USD"}}]})

    verbatim = ("payload",)

    payload: Json = None
    payload_hash: Hash | None = None
    capability: Name | None = Field(None, description="If sent, it must be as approved, as must the next two.")
    tool_method: Name | None = None
    tool_url: str | None = None

    def tool_call(self) -> dict[str, str]:
        return self.model_dump(include=set(TOOL_CALL), exclude_none=True)

    def hash(self) -> str:
        """Return the hash of what the caller is about to do, whether it sent the payload or the hash."""
        if self.payload_hash and self.payload in (None, ""):
            return self.payload_hash
        found = exact.hash_of(self.payload)
        if self.payload_hash not in (None, found):
            raise BadRequest("payload_hash", "it is not the hash of `payload`; send only one of the two")
        return found
