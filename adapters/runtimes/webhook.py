"""Any JSON webhook, mapped to a request by expressions.

The decision goes back by signed callback, or to a resume URL.
"""

import base64
import hashlib
import hmac
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import timedelta
from typing import Any

import aiohttp
from jinja2 import UndefinedError
from standardwebhooks import Webhook as StandardWebhook
from standardwebhooks import WebhookVerificationError
from yarl import URL

from adapters import http
from adapters.runtimes.base import BaseConnector, as_names, require_match, unverified_webhook
from bot.config.runtimes import DECISION_VARIABLES, WEBHOOK_VARIABLES, WebhookSettings
from bot.core.clocks import Clock
from bot.core.ports import BadCredentials, Failure, GiveUp, MayHaveHappened, RetryLater
from bot.core.runtime_port import Gate, GateEnded
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.source import RESUME_URL, RESUME_URL_IF_NOT_APPROVED, Source
from bot.domain.approvals.votes import Status
from bot.domain.common import payload
from bot.domain.common.errors import BadRequest
from bot.domain.common.urls import check_callback
from bot.domain.deliveries.delivery import quoting
from bot.domain.lifecycle.runtime_endings import Outcome
from bot.domain.rules.expressions import Expression
from bot.schemas import serializers
from bot.schemas.bodies import is_form, parse_body, parse_json
from bot.schemas.requests import Ask
from bot.schemas.validation import is_blank

# n8n answers 409 both before its Wait node is reached and after the run is over.
_NOT_YET_WAITING = timedelta(minutes=10)
# Besides `status`, the fields of an approval that give away the verdict. So do those of `run`, but for `_OF_ANY_RUN`.
_TELL_THE_VERDICT = ("approved_payload", "values", "votes", "decision", "grant", "superseded_by")
_OF_ANY_RUN = ("id", "step", "source")
# And those from which it could read which of its requests is meant.
_NAME_THE_REQUEST = ("id", "runtime", "run", "payload", "approved_payload", "context")


class Webhook(BaseConnector):
    lists = False

    def __init__(
        self,
        session: aiohttp.ClientSession,
        settings: WebhookSettings,
        allow: Sequence[str],
        now: Clock,
        public_url: str | None,
    ) -> None:
        self._session = session
        self._settings = settings
        self._allow = allow
        # These two are public because `serializers.approval` reads them.
        self.now = now
        self.public_url = public_url
        self._when = Expression(settings.when or "true", WEBHOOK_VARIABLES)
        self._cancel_when = Expression(settings.cancel_when or "false", WEBHOOK_VARIABLES)
        self._map = {name: Expression(source, WEBHOOK_VARIABLES) for name, source in settings.map.items()}
        self._resume_urls: dict[str, Expression] = {}  # by their names in an address, which are the settings' too
        self._resume_fields: dict[str, Expression] = {}
        if settings.resume:
            urls = {RESUME_URL: settings.resume.url, RESUME_URL_IF_NOT_APPROVED: settings.resume.url_if_not_approved}
            self._resume_urls = {name: Expression(url, WEBHOOK_VARIABLES) for name, url in urls.items() if url}
            self._resume_fields = {
                name: Expression(source, DECISION_VARIABLES) for name, source in settings.resume.body.items()
            }

    def receive(self, body: bytes, headers: Mapping[str, str]) -> Gate | GateEnded | None:
        self._verify(body, headers)
        parsed = _parse(body, headers.get("content-type", ""), is_mapped=bool(self._settings.map))
        event = {"body": parsed, "headers": dict(headers)}
        # Conditions see fractions as floats, which they can compare with their own literals.
        comparable = event | {"body": payload.load_plain(payload.dump(parsed))}
        if _evaluate("cancel_when", self._cancel_when, comparable):
            return self._gate_ended(event)
        if not _evaluate("when", self._when, comparable):
            return None
        return self._gate(event, body, headers)

    async def read(self, source: Source) -> Outcome | None:
        return None  # the sender of a webhook cannot be asked

    async def send(self, source: Source, approval: Approval, note: str) -> None:
        approved = approval.status is Status.APPROVED
        url = source.resume_url(approved=approved)
        if not url:
            return  # the callback has its own delivery
        try:
            check_callback(url, self._allow)
            body = self._resume_body(approval, note)
        except BadRequest as error:
            raise GiveUp(str(error)) from None
        resume = self._settings.resume
        if not resume:
            raise GiveUp("`resume` is no longer configured")
        if not approved and RESUME_URL_IF_NOT_APPROVED not in source.address:
            self._check_url_takes_a_no(approval, note)
        headers = {"Content-Type": "application/json"} | resume.headers
        answer = await http.call(self._session, resume.method, URL(url, encoded=True), data=body, headers=headers)
        if not answer.ok:
            raise self._resume_failure(answer, approval, has_own_headers=bool(resume.headers))

    def names_request(self, approval: Approval) -> bool:
        decision = self._decision(approval, note="")
        nameless = decision | {"approval": _without(decision["approval"], _NAME_THE_REQUEST)}
        return not self._is_body_same(decision, nameless)

    def _check_url_takes_a_no(self, approval: Approval, note: str) -> None:
        """Raise GiveUp if a request's only resume URL would take a no for a yes."""
        if RESUME_URL_IF_NOT_APPROVED in self._resume_urls:
            raise GiveUp("it asked before `url_if_not_approved` was set, so its only URL is the one that proceeds")
        decision = self._decision(approval, note)
        request = _without(decision["approval"], _TELL_THE_VERDICT)
        if run := request["run"]:
            request["run"] = {name: value for name, value in run.items() if name in _OF_ANY_RUN}
        as_a_yes = {"approval": request | {"status": Status.APPROVED.value}, "approved": True}
        if self._is_body_same(decision, as_a_yes):
            raise GiveUp("`resume.body` is the same for a yes and a no; set `url_if_not_approved`")

    def _is_body_same(self, decision: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
        """True if `resume.body` can be made from `other` too, and comes out as it does from `decision`."""
        try:
            return all(
                _evaluate(name, expression, other) == _evaluate(name, expression, decision)
                for name, expression in self._resume_fields.items()
            )
        except BadRequest:
            return False

    def _decision(self, approval: Approval, note: str) -> dict[str, Any]:
        """Return the variables that `resume.body` reads."""
        serialized = payload.load(payload.dump(serializers.approval(approval, self)))
        return {"approval": serialized, "approved": approval.status is Status.APPROVED, "note": note}

    def _resume_body(self, approval: Approval, note: str) -> bytes:
        decision = self._decision(approval, note)
        serialized = decision["approval"]
        body = {}
        # Whatever `resume.body` says, a bare yes must not stand for one that a reviewer changed.
        if serialized["editable"] or serialized["form"]:
            body = {"approved_payload": serialized["approved_payload"], "values": serialized["values"]}
        for name, expression in self._resume_fields.items():
            body[name] = _evaluate(name, expression, decision)
        return payload.dump(body).encode()

    def _resume_failure(self, answer: http.Answer, approval: Approval, *, has_own_headers: bool) -> Failure:
        since_ended = self.now() - (approval.ended_at or self.now())
        may_be_early = answer.status == 409 and since_ended < _NOT_YET_WAITING
        if may_be_early or answer.status in (408, 429, 503):
            return RetryLater(answer.refusal, answer.retry_after)
        if answer.status >= 500:  # the workflow may have resumed before something failed
            return MayHaveHappened(answer.refusal).with_wait(answer.retry_after)
        # Without headers of our own, the credential is the URL's token, which nobody can mend.
        if answer.status in (401, 403) and has_own_headers:
            return BadCredentials(answer.refusal)
        return GiveUp(answer.refusal)

    def _gate(self, event: Mapping[str, Any], body: bytes, headers: Mapping[str, str]) -> Gate:
        """Translate an event that asks for approval. Its key is its own id, its delivery's, or a hash of its body."""
        request = self._request_fields(event)
        address = self._address(event)
        resume_url = address.get(RESUME_URL)
        given_id = request.pop("id", None)
        if not given_id or is_blank(given_id):
            given_id = headers.get("webhook-id") if self._settings.verify == "standard" else None
        assignees = as_names(request.pop("assign_to", None))
        return Gate(
            key=str(given_id or hashlib.sha256(body).hexdigest()),
            request=request,
            address=address,
            assignees=assignees,
            distinct=resume_url is None,  # a resume URL names a run, not a gate, and cannot be read
            anonymous=not given_id,
            resume_url=resume_url,
            can_return=bool(self._settings.cancel_when),
        )

    def _address(self, event: Mapping[str, Any]) -> dict[str, str]:
        """Return the URLs to which the decision on an event will go. There are none without `resume`."""
        urls = {name: str(_evaluate(f"resume.{name}", url, event)) for name, url in self._resume_urls.items()}
        if len(set(urls.values())) < len(urls):
            raise BadRequest("resume.url_if_not_approved", "it comes to the same URL as a yes, so a no would proceed")
        return urls

    def _request_fields(self, event: Mapping[str, Any]) -> dict[str, Any]:
        """Return the fields that `map` makes of an event. Without a `map`, the event's body holds the fields."""
        fields = {name: _evaluate(name, expression, event) for name, expression in self._map.items()}
        if not self._settings.map:
            if not isinstance(event["body"], dict):
                raise BadRequest("body", "send an object with at least a title, or give this runtime a `map`")
            fields |= {name: value for name, value in event["body"].items() if name in Ask.model_fields}
        return fields

    def _gate_ended(self, event: Mapping[str, Any]) -> GateEnded:
        """Translate an event that cancels. It often lacks the other fields, and needs only an id or a supersede key."""
        key = self._optional_text(event, "id")
        supersede_key = self._optional_text(event, "supersede_key")
        if not key and not supersede_key:
            raise BadRequest(
                "id", "`cancel_when` holds, but nothing says what to cancel; send an id or a supersede_key"
            )
        return GateEnded(key, supersede_key.strip() if supersede_key else None)

    def _optional_text(self, event: Mapping[str, Any], name: str) -> str | None:
        """Return one field of the request as text, or None if it is missing, blank or cannot be evaluated."""
        value = None
        if name in self._map:
            with suppress(BadRequest):
                value = _evaluate(name, self._map[name], event)
        elif not self._settings.map and isinstance(event["body"], dict):
            value = event["body"].get(name)
        if value is None or is_blank(value):
            return None
        return str(value)

    def _verify(self, body: bytes, headers: Mapping[str, str]) -> None:
        """Raise Unauthorized unless the webhook has the token or the signature that `verify` asks for."""
        secret = self._settings.webhook_secret
        given = headers.get(self._settings.header or "authorization", "")
        if self._settings.verify == "token":
            require_match(given, secret, f"Bearer {secret}")
        elif self._settings.verify == "hmac":
            digest = hmac.digest(secret.encode(), body, "sha256")
            require_match(given.removeprefix("sha256="), digest.hex(), base64.b64encode(digest).decode())
        else:
            try:
                StandardWebhook(secret).verify(body, dict(headers), json_parse=False)
            except (WebhookVerificationError, ValueError):
                raise unverified_webhook() from None


def _parse(body: bytes, content_type: str, *, is_mapped: bool) -> Any:
    """Parse a webhook's JSON or form. GitHub's default is a form with the whole event, as JSON, in its one field."""
    parsed = parse_body(body, content_type, is_ours=not is_mapped)
    if not is_form(body, content_type) or list(parsed) != ["payload"]:
        return parsed
    if isinstance(parsed["payload"], str):
        return parse_json(parsed["payload"].encode())
    return parsed["payload"]


def _without(fields: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if name not in names}


def _evaluate(field: str, expression: Expression, values: Mapping[str, Any]) -> Any:
    """Return an expression's value as plain JSON data. Raises BadRequest, naming `field`, if it has none."""
    try:
        # Through JSON, so that a missing value inside a list or an object is an error too.
        return payload.load(payload.dump(expression(values)))
    except (ValueError, TypeError, UndefinedError) as error:
        raise BadRequest(field, quoting(f"`{expression.source}` cannot be evaluated", str(error))) from None
