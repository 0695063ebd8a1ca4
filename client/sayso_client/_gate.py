"""Ask, wait, and use the grant; or withdraw the request."""

import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Any

from sayso_client import _json
from sayso_client._api import Api, Flow
from sayso_client._approval import Approval
from sayso_client._edits import apply_edits, cannot_hold_edit
from sayso_client._errors import ERROR_BY_STATUS, AlreadyResolved, ApiError, Conflict, NotApproved, NotFound, SaysoError
from sayso_client._settings import Settings

_POLL = 25  # seconds; under the idle limit of common proxies
_SHORTEST_POLL = 0.25
_WITHDRAW_FOR = 2.0  # whoever interrupted is waiting for us to exit


class ApprovalRequest:
    def __init__(self, title: str, fields: Mapping[str, Any]) -> None:
        # Choosing the id here makes a repeated POST harmless, and lets us cancel one whose reply never came.
        self.has_callers_id = fields.get("id") is not None and bool(str(fields["id"]).strip())
        self.id = str(fields["id"]) if self.has_callers_id else f"apr_{uuid.uuid4().hex}"
        self.payload, self.payload_hash = fields.get("payload"), fields.get("payload_hash")
        if isinstance(paths := fields.get("editable"), list | tuple):
            fields = {
                **fields,
                "editable": [path for path in paths if not cannot_hold_edit(self.payload, str(path))] or None,
            }
        self.takes_edits = bool(fields.get("editable"))
        body = {name: value for name, value in fields.items() if value is not None}
        for name in ("timeout", "duration"):
            if isinstance(body.get(name), timedelta):
                body[name] = body[name].total_seconds()
        self.body = _json.dumps(body | {"id": self.id, "title": title})


class Gate:
    """One wait for approvals, which remembers those that may still have live cards."""

    def __init__(self, settings: Settings, watch: Callable[[Approval], None] = lambda approval: None) -> None:
        self.settings = settings
        self._api = Api(settings)
        self._watch = watch
        self._open: set[str] = set()

    @property
    def last_failure(self) -> SaysoError | None:
        """The outage that is being sat out, if any."""
        return self._api.last_failure

    def ask(self, request: ApprovalRequest) -> Flow[Approval]:
        approval = yield from self.wait((yield from self.post(request)))
        return (yield from self.use_grant(request, approval)) if approval.status == "approved" else approval

    def require(self, request: ApprovalRequest) -> Flow[Approval]:
        if not (approval := (yield from self.ask(request))):
            raise ERROR_BY_STATUS.get(approval.status, NotApproved)(approval)
        return approval

    def post(self, request: ApprovalRequest) -> Flow[Approval]:
        self._open.add(request.id)
        try:
            return (yield from self._api.create(request.id, request.body))
        except ApiError as refusal:
            # A refusal stores nothing, but an earlier try may have. After a conflict the id is another request's.
            if isinstance(refusal, Conflict) or (refusal.status < 500 and not self._api.last_call_in_doubt):
                self._open.discard(request.id)
            raise

    def wait(self, approval: Approval) -> Flow[Approval]:
        next_poll = 0.0
        while approval.status == "pending":
            self._watch(approval)
            if (early := next_poll - time.monotonic()) > 0:
                yield early  # a server that is shutting down answers at once
            next_poll = time.monotonic() + _SHORTEST_POLL
            approval = yield from self._api.get(approval.id, _POLL)
        self._open.discard(approval.id)
        return approval

    def use_grant(self, request: ApprovalRequest, approval: Approval) -> Flow[Approval]:
        """Afterwards, `question.payload` has the reviewer's edits."""
        if approval.edits and request.takes_edits:
            request.payload, request.payload_hash = apply_edits(request.payload, approval.edits), None
        # The payload is read afresh, so that Sayso refuses one that was changed during the wait.
        return self._api.consume(request.id, request.payload, request.payload_hash)

    def withdraw(self, cause: BaseException) -> Flow[None]:
        if not self._api.may_have_arrived:
            return
        api = Api(replace(self.settings, retry_for=min(self.settings.retry_for, _WITHDRAW_FOR)), timeout=_WITHDRAW_FOR)
        for approval_id in self._open:
            try:
                yield from _cancel(api, approval_id)
            except (AlreadyResolved, NotFound):
                pass
            except SaysoError:
                cause.add_note(f"Approval {approval_id} could not be cancelled. Its cards may stay until it expires.")


def _cancel(api: Api, approval_id: str) -> Flow[None]:
    note = "The caller stopped waiting."
    try:
        yield from api.cancel(approval_id, note)
    except NotFound:
        yield 0.5  # we may have overtaken the request that creates it
        yield from api.cancel(approval_id, note)
