"""The door for Slack's requests: Bolt, set up to suit us, behind the signature check."""

import logging
from collections.abc import Mapping

from slack_bolt import BoltResponse
from slack_bolt.async_app import AsyncApp, AsyncBoltRequest
from slack_bolt.authorization import AuthorizeResult
from slack_sdk.signature import SignatureVerifier

from adapters.slack.api import SlackApi
from bot.domain.errors import BadRequest, Unauthorized


class SlackInbound:
    def __init__(self, api: SlackApi, signing_secret: str | None) -> None:
        self._verifier = SignatureVerifier(signing_secret) if signing_secret else None
        bolt_log = logging.getLogger("slack_bolt")
        bolt_log.setLevel(logging.ERROR)  # it warns that `authorize` overrides the token, which is our intent
        self.bolt = AsyncApp(
            name="sayso",
            logger=bolt_log,
            client=api.client,
            authorize=_authorize,  # or Bolt calls auth.test inside the first click's 3 s
            request_verification_enabled=False,  # `receive` does it, before Bolt parses anything
            process_before_response=True,  # or Bolt polls for the ack every 10 ms
        )

    async def receive(self, body: bytes, headers: Mapping[str, str]) -> BoltResponse:
        try:
            signed = self._verifier is not None and self._verifier.is_valid_request(body, headers)
        except (ValueError, TypeError, OverflowError):
            signed = False
        if not signed:
            raise Unauthorized("The Slack signature is missing, old or wrong. Check chat.slack.signing_secret.")
        try:
            request = AsyncBoltRequest(body=body.decode(), headers=dict(headers))
        except (ValueError, TypeError, AttributeError, LookupError):
            raise BadRequest("body", "this is not a Slack payload") from None
        return await self.bolt.async_dispatch(request)


async def _authorize(enterprise_id: str | None, team_id: str | None) -> AuthorizeResult:
    return AuthorizeResult(enterprise_id=enterprise_id, team_id=team_id)
