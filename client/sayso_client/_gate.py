"""Ask, wait, and use the grant; or withdraw the request."""

import time
import uuid
from collections.abc import Callable, Mapping, Set
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from typing import Any

from sayso_client import _json
from sayso_client._api import Api, Flow
from sayso_client._approval import Approval
from sayso_client._edits import apply_edits, cannot_hold_edit
from sayso_client._errors import (
    ERROR_BY_STATUS,
    AlreadyResolved,
    ApiError,
    BadRequest,
    Conflict,
    NotApproved,
    NotFound,
    SaysoError,
)
from sayso_client._questions import Answerer, Answering, next_question
from sayso_client._settings import Settings

_LONG_POLL_SECONDS = 25  # under the idle limit of common proxies
_SHORT_POLL_SECONDS = 3
_MIN_SECONDS_BETWEEN_POLLS = 0.25
_WITHDRAW_SECONDS = 2.0  # short, because whoever interrupted is waiting for us to exit


class ApprovalRequest:
    """A caller's request for approval, with its id chosen and its JSON body ready to post."""

    def __init__(self, title: str, fields: Mapping[str, Any]) -> None:
        self.has_callers_id = fields.get("id") is not None and bool(str(fields["id"]).strip())
        # Choosing the id here makes a repeated POST harmless, and lets us cancel an approval whose reply never came.
        self.id = str(fields["id"]) if self.has_callers_id else f"apr_{uuid.uuid4().hex}"
        self.payload = fields.get("payload")
        self.payload_hash = fields.get("payload_hash")
        self.answerer: Answerer | None = fields.get("on_question")
        if self.answerer:
            fields = {**fields, "on_question": None, "answers_questions": True}
        paths = fields.get("editable")
        if isinstance(paths, str):
            paths = [paths]
        if isinstance(paths, list | tuple | Set):
            usable_paths = [path for path in paths if not cannot_hold_edit(self.payload, str(path))]
            fields = {**fields, "editable": usable_paths or None}
        self.takes_edits = bool(fields.get("editable"))
        self.body = _json.dumps(_api_fields(fields) | {"id": self.id, "title": title})


def _api_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields as the API takes them: None left out, and a `timedelta` in seconds."""
    body = {name: value for name, value in fields.items() if value is not None}
    for name in ("timeout", "duration"):
        if isinstance(body.get(name), timedelta):
            body[name] = body[name].total_seconds()
    return body


class Gate:
    """One wait for one or more approvals. It remembers which may still be pending, so that it can withdraw them."""

    def __init__(self, settings: Settings, on_pending: Callable[[Approval], None] = lambda approval: None) -> None:
        """`on_pending` is called with the pending approval before each poll."""
        self._settings = settings
        self._api = Api(settings)
        self._on_pending = on_pending
        self._pending_ids: set[str] = set()
        self._answerers: dict[str, Answerer] = {}  # by the approval's id, as is the next
        self._last_answered: dict[str, int] = {}  # the question's position among the comments

    @property
    def last_failure(self) -> SaysoError | None:
        """The error of the outage that is being sat out, if any."""
        return self._api.last_failure

    def ask(self, request: ApprovalRequest) -> Flow[Approval]:
        """Post the request, wait for the approval to end, and use the grant if it is approved."""
        approval = yield from self.post(request)
        approval = yield from self.wait(approval)
        if approval.status == "approved":
            approval = yield from self.use_grant(request, approval)
        return approval

    def require(self, request: ApprovalRequest) -> Flow[Approval]:
        """As `ask`, but raise `NotApproved` unless the step may run."""
        approval = yield from self.ask(request)
        if not approval:
            raise ERROR_BY_STATUS.get(approval.status, NotApproved)(approval)
        return approval

    def post(self, request: ApprovalRequest) -> Flow[Approval]:
        """Create the approval, or get the existing one if this request was posted before."""
        self._pending_ids.add(request.id)
        if request.answerer:
            self._answerers[request.id] = request.answerer
        try:
            return (yield from self._api.create(request.id, request.body))
        except Conflict:
            self._pending_ids.discard(request.id)  # the id is another request's, and not ours to cancel
            raise
        except ApiError as refusal:
            # A refusal stores nothing, but an earlier attempt may have.
            if refusal.status < 500 and not self._api.last_call_in_doubt:
                self._pending_ids.discard(request.id)
            raise

    def wait(self, approval: Approval) -> Flow[Approval]:
        """Poll until the approval is no longer pending, and return its final state."""
        next_poll_at = 0.0
        while approval.status == "pending":
            self._on_pending(approval)
            pause = next_poll_at - time.monotonic()
            if pause > 0:
                yield pause  # a server that is shutting down answers a long poll at once
            next_poll_at = time.monotonic() + _MIN_SECONDS_BETWEEN_POLLS
            # The others of a batch are waited for later, but a question about one of them must not be.
            others = [each for each in self._answerers if each in self._pending_ids and each != approval.id]
            approval = yield from self._api.get(approval.id, _SHORT_POLL_SECONDS if others else _LONG_POLL_SECONDS)
            approval = yield from self._answer_questions(approval)
            for other in others:
                yield from self._answer_questions((yield from self._api.get(other)))
            if approval.data.get("open_question") and approval.data.get("answers_questions"):
                next_poll_at += _SHORT_POLL_SECONDS  # a poll ends at once while a question is left open
        self._pending_ids.discard(approval.id)
        return approval

    def _answer_questions(self, approval: Approval) -> Flow[Approval]:
        """Put each new question to the caller's function, once, and send its reply."""
        while approval.id in self._answerers and approval.status == "pending":
            # The answer to a reply shows the questions that came while the function ran.
            position, question = next_question(approval, self._last_answered.get(approval.id))
            if not question:
                break
            self._last_answered[approval.id] = position
            reply = yield Answering(self._answerers[approval.id], question)
            if isinstance(reply, str):
                with suppress(AlreadyResolved, BadRequest, Conflict):  # it has ended, or has no room for the reply
                    approval = yield from self._api.reply(approval.id, reply)
        return approval

    def use_grant(self, request: ApprovalRequest, approval: Approval) -> Flow[Approval]:
        """Apply the reviewer's edits to `request.payload`, and consume the grant for that payload."""
        if approval.edits and request.takes_edits:
            request.payload = apply_edits(request.payload, approval.edits)
            request.payload_hash = None
        # The payload is read afresh, so that Sayso refuses the grant if the payload changed during the wait.
        return self._api.consume(request.id, request.payload, request.payload_hash)

    def withdraw(self, cause: BaseException | None = None) -> Flow[None]:
        """Cancel every approval that may still be pending. A failure is not raised, but added to `cause` as a note."""
        if not self._api.may_have_arrived:
            return
        retry_for = min(self._settings.retry_for, _WITHDRAW_SECONDS)
        api = Api(replace(self._settings, retry_for=retry_for), timeout=_WITHDRAW_SECONDS)
        for approval_id in self._pending_ids:
            try:
                yield from _cancel(api, approval_id)
            except (AlreadyResolved, NotFound):
                pass
            except SaysoError:
                note = f"Approval {approval_id} could not be cancelled. Its cards may stay until it expires."
                if cause is not None:
                    cause.add_note(note)


def _cancel(api: Api, approval_id: str) -> Flow[None]:
    """Cancel an approval, and try once more if Sayso does not know it yet."""
    note = "The caller stopped waiting."
    try:
        yield from api.cancel(approval_id, note)
    except NotFound:
        yield 0.5  # the cancellation may have overtaken the POST that creates the approval
        yield from api.cancel(approval_id, note)
