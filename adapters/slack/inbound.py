"""Where Slack's requests come in: Bolt, set up to suit us, behind the signature check."""

import binascii
import logging
import re
import time
from collections.abc import Mapping
from contextlib import suppress

from slack_bolt import BoltResponse
from slack_bolt.async_app import AsyncApp, AsyncBoltRequest
from slack_bolt.authorization import AuthorizeResult
from slack_sdk.signature import SignatureVerifier
from slack_sdk.web.async_client import AsyncWebClient

from adapters.slack.api import SlackApi
from bot.domain.common import fast_json
from bot.domain.common.errors import BadRequest, Unauthorized


class _Bolt(AsyncApp):
    def _init_context(self, req: AsyncBoltRequest) -> None:
        """Give each request the same client. Bolt would build one for each, and our listeners use none."""
        req.context.update(logger=self.logger, client=self.client)


class SlackInbound:
    def __init__(self, api: SlackApi, signing_secret: str | None) -> None:
        self._verifier = SignatureVerifier(signing_secret) if signing_secret else None
        bolt_log = logging.getLogger("slack_bolt")
        bolt_log.setLevel(logging.ERROR)  # it warns that it ignores SLACK_BOT_TOKEN, which is our intent
        self.bolt = _Bolt(
            name="sayso",
            logger=bolt_log,
            client=AsyncWebClient(base_url=api.url),  # Bolt wants one, but it has no token and makes no call
            authorize=_authorize,  # or Bolt calls auth.test inside the first click's 3 s
            request_verification_enabled=False,  # `receive` does it, before Bolt parses anything
            ignoring_self_events_enabled=False,  # we subscribe to no messages
            attaching_function_token_enabled=False,
            attaching_conversation_kwargs_enabled=False,
            process_before_response=True,  # or Bolt polls for the ack every 10 ms
        )

    async def receive(self, body: bytes, headers: Mapping[str, str]) -> BoltResponse:
        self._check_signature(body, headers)
        try:
            request = _request(body, headers)
        except (ValueError, TypeError, AttributeError, LookupError):
            raise BadRequest("body", "this is not a Slack payload") from None
        return await self.bolt.async_dispatch(request)

    def _check_signature(self, body: bytes, headers: Mapping[str, str]) -> None:
        if not self._verifier:
            raise Unauthorized("Sayso takes clicks only over Socket Mode. For HTTP, set chat.slack.signing_secret.")
        with suppress(ValueError, TypeError, OverflowError):
            if self._verifier.is_valid_request(body, headers):
                return
        stamp = headers.get("x-slack-request-timestamp", "")
        if "x-slack-signature" not in headers or not re.fullmatch("[0-9]{1,12}", stamp):
            raise Unauthorized("The Slack signature is missing. Check that the proxy passes the X-Slack headers on.")
        if abs(off := time.time() - int(stamp)) > 300:
            raise Unauthorized(f"The Slack signature is {off:,.0f} s old by this machine's clock. Check the clock.")
        raise Unauthorized("The Slack signature is wrong. Check chat.slack.signing_secret.")


def _request(body: bytes, headers: Mapping[str, str]) -> AsyncBoltRequest:
    """Return Bolt's request for a body that Slack has signed."""
    if body.startswith(b"payload=%7B") and body.count(b"=") == 1:
        # Nearly every byte of a click is percent-encoded, and urllib undoes that in Python: a twentieth of all our
        # work. Quoted-printable is the same code with = for %, and is undone in C.
        text = binascii.a2b_qp(body.removeprefix(b"payload=").replace(b"+", b" ").replace(b"%", b"="))
        return _parsed_request(text)
    if body.startswith(b"{"):
        return _parsed_request(body)
    return AsyncBoltRequest(body=body.decode(), headers=dict(headers))


def _parsed_request(text: bytes) -> AsyncBoltRequest:
    return AsyncBoltRequest(body=fast_json.load(text), mode="socket_mode")  # the mode in which Bolt takes a dict


async def _authorize(enterprise_id: str | None, team_id: str | None) -> AuthorizeResult:
    return AuthorizeResult(enterprise_id=enterprise_id, team_id=team_id)
