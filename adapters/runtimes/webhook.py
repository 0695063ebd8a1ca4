"""Any JSON webhook, mapped to an ask by expressions. It goes back by signed callback, or to a resume URL."""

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
from adapters.runtimes.base import BaseConnector, names, require_match
from bot.config.runtimes import DECIDED, HEARD, WebhookSettings
from bot.core.clocks import Clock
from bot.core.ports import BadCredentials, GiveUp, MayHaveHappened, RetryLater
from bot.core.runtime_port import Gate, GateEnded
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.source import Source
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
        self.now = now
        self.public_url = public_url
        self._when = Expression(settings.when or "true", HEARD)
        self._cancel_when = Expression(settings.cancel_when or "false", HEARD)
        resume = {"resume.url": settings.resume.url} if settings.resume else {}
        self._map = {name: Expression(source, HEARD) for name, source in (settings.map | resume).items()}
        fields = settings.resume.body if settings.resume else {}
        self._reply = {name: Expression(source, DECIDED) for name, source in fields.items()}

    def receive(self, body: bytes, headers: Mapping[str, str]) -> Gate | GateEnded | None:
        self._verify(body, headers)
        heard = {
            "body": _parse(body, headers.get("content-type", ""), is_mapped=bool(self._settings.map)),
            "headers": dict(headers),
        }
        comparable = heard | {"body": payload.load_plain(payload.dump(heard["body"]))}
        if _evaluate("cancel_when", self._cancel_when, comparable):
            return self._ended(heard)
        if not _evaluate("when", self._when, comparable):
            return None
        request = {name: _evaluate(name, expression, heard) for name, expression in self._map.items()}
        if not self._settings.map:
            if not isinstance(heard["body"], dict):
                raise BadRequest("body", "send an object with at least a title, or give this runtime a `map`")
            request |= {name: value for name, value in heard["body"].items() if name in Ask.model_fields}
        address = {"url": str(request.pop("resume.url"))} if self._settings.resume else {}
        delivery = headers.get("webhook-id") if self._settings.verify == "standard" else None
        named = delivery if is_blank(own := request.pop("id", None)) else own or delivery
        key = str(named or hashlib.sha256(body).hexdigest())
        assignees = names(request.pop("assign_to", None))
        # A resume URL names a run, not a gate, and cannot be read.
        return Gate(
            key,
            request,
            address,
            assignees,
            distinct=not address,
            anonymous=not named,
            resume_url=address.get("url"),
            can_return=bool(self._settings.cancel_when),
        )

    async def read(self, source: Source) -> Outcome | None:
        return None

    async def send(self, source: Source, approval: Approval, note: str) -> None:
        resume, url = self._settings.resume, source.address.get("url")
        if not url:
            return  # the callback has its own delivery
        shown = payload.load(payload.dump(serializers.approval(approval, self)))
        decided = {"approval": shown, "approved": approval.status is Status.APPROVED, "note": note}
        # Whatever `resume.body` says, a bare yes must not stand for one that a reviewer changed.
        terms = {name: shown[name] for name in ("approved_payload", "values") if shown["editable"] or shown["form"]}
        try:
            check_callback(url, self._allow)
            body = payload.dump(terms | {name: _evaluate(name, field, decided) for name, field in self._reply.items()})
        except BadRequest as error:
            raise GiveUp(str(error)) from None
        if not resume:
            raise GiveUp("`resume` is no longer configured")
        headers = {"Content-Type": "application/json"} | resume.headers
        answer = await http.call(
            self._session, resume.method, URL(url, encoded=True), data=body.encode(), headers=headers
        )
        reason = "" if answer.ok else answer.refusal
        early = answer.status == 409 and self.now() - (approval.ended_at or self.now()) < _NOT_YET_WAITING
        if early or answer.status in (408, 429, 503):
            raise RetryLater(reason, http.retry_after(answer.headers))
        if answer.status >= 500:  # the workflow may have resumed before something failed
            raise MayHaveHappened(reason)
        if answer.status in (401, 403) and resume.headers:  # without them it is the URL's token, which cannot change
            raise BadCredentials(reason)
        if not answer.ok:
            raise GiveUp(reason)

    def _ended(self, heard: Mapping[str, Any]) -> GateEnded:
        """Such an event often lacks the other fields, and may have only one of these two."""
        body = heard["body"] if isinstance(heard["body"], dict) and not self._settings.map else {}

        def read(name: str) -> str | None:
            with suppress(BadRequest):
                value = _evaluate(name, self._map[name], heard) if name in self._map else body.get(name)
                return None if value is None or is_blank(value) else str(value)
            return None

        key, supersede_key = read("id"), read("supersede_key")
        if not key and not supersede_key:
            raise BadRequest(
                "id", "`cancel_when` holds, but nothing says what to cancel; send an id or a supersede_key"
            )
        return GateEnded(key, supersede_key and supersede_key.strip())

    def _verify(self, body: bytes, headers: Mapping[str, str]) -> None:
        secret, given = self._settings.webhook_secret, headers.get(self._settings.header or "authorization", "")
        if self._settings.verify == "token":
            require_match(given, secret, f"Bearer {secret}")
        elif self._settings.verify == "hmac":
            digest = hmac.digest(secret.encode(), body, "sha256")
            require_match(given.removeprefix("sha256="), digest.hex(), base64.b64encode(digest).decode())
        else:
            try:
                StandardWebhook(secret).verify(body, dict(headers), json_parse=False)
            except (WebhookVerificationError, ValueError):
                require_match("")


def _parse(body: bytes, content_type: str, *, is_mapped: bool) -> Any:
    parsed = parse_body(body, content_type, is_ours=not is_mapped)
    # GitHub's default is a form with the whole event, as JSON, in its one field.
    if not is_form(body, content_type) or list(parsed) != ["payload"]:
        return parsed
    return parse_json(parsed["payload"].encode()) if isinstance(parsed["payload"], str) else parsed["payload"]


def _evaluate(field: str, expression: Expression, values: Mapping[str, Any]) -> Any:
    try:
        # Through JSON, so that a missing value inside a list or an object is an error too.
        return payload.load(payload.dump(expression(values)))
    except (ValueError, TypeError, UndefinedError) as error:
        raise BadRequest(field, quoting(f"`{expression.source}` cannot be evaluated", str(error))) from None
