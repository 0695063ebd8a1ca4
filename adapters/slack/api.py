"""Slack's Web API, with every failure turned into one of ours."""

import time
from typing import Any

import aiohttp
from slack_sdk.errors import SlackApiError
from slack_sdk.web.async_client import AsyncWebClient

from adapters import http
from bot.ports import BadCredentials, Failure, GiveUp, MayHaveHappened, PayloadRefused, RetryLater

Json = dict[str, Any]

_CREDENTIALS = {
    *("invalid_auth", "not_authed", "token_revoked", "token_expired", "account_inactive", "missing_scope"),
    *("not_allowed_token_type", "no_permission", "team_access_not_granted", "accesslimited", "ekm_access_denied"),
}
_OUR_PAYLOAD = {
    *("invalid_blocks", "invalid_blocks_format", "msg_blocks_too_long", "msg_too_long", "no_text"),
    *("invalid_arguments", "view_too_large"),
}
_PERMANENT = {
    *("channel_not_found", "not_in_channel", "is_archived", "is_inactive", "messages_tab_disabled", "team_not_found"),
    *("app_access_restricted", "message_not_found", "cant_update_message", "edit_window_closed", "block_mismatch"),
    *("user_not_found", "users_not_found", "user_not_visible", "user_disabled", "cannot_dm_bot"),
    *("no_such_subteam", "plan_upgrade_required", "thread_not_found", "cannot_reply_to_message"),
}
_READS = ("users.", "usergroups.", "conversations.")


class SlackApi:
    def __init__(self, session: aiohttp.ClientSession, token: str, url: str) -> None:
        self.session = session
        # The SDK's default retry can post twice and report once. The outbox does the retrying.
        self.client = AsyncWebClient(token, base_url=url, session=session, retry_handlers=[])
        self.client.proxy = None  # the SDK ignores NO_PROXY; the session heeds it
        self.scopes: set[str] = set()  # as Slack listed them when we last called auth.test
        self._quiet_until: dict[str, float] = {}

    async def call(self, method: str, **arguments: Any) -> Json:
        is_read = method.startswith(_READS)
        if (wait := self._quiet_until.get(method, 0) - time.monotonic()) > 0:
            raise RetryLater("ratelimited", wait)
        try:
            if is_read:
                response = await self.client.api_call(method, http_verb="GET", params=arguments)
            else:
                response = await self.client.api_call(method, json=arguments)
        except SlackApiError as error:
            failure = _failure(error.response)
            if is_read and isinstance(failure, RetryLater) and failure.after:
                # Look-ups come from many lanes and from clicks, but Slack counts them as one.
                self._quiet_until[method] = time.monotonic() + failure.after
            raise failure from None
        except (aiohttp.ClientError, TimeoutError, ValueError, AttributeError) as error:
            raise http.network_failure(error) from None  # the last two: the SDK meeting a body that is not JSON
        if method == "auth.test":
            listed = next((value for name, value in response.headers.items() if name.lower() == "x-oauth-scopes"), "")
            self.scopes = set(listed.replace(",", " ").split())
        assert isinstance(response.data, dict)
        return response.data


def _failure(response: Any) -> Failure:
    status = getattr(response, "status_code", None) or getattr(response, "status", 0)
    data = getattr(response, "data", None)
    error = str(data.get("error") or "") if isinstance(data, dict) else ""
    if status == 429 or error in ("ratelimited", "rate_limited"):
        return RetryLater("ratelimited", http.retry_after(response.headers) or 1.0)
    if error in _OUR_PAYLOAD:
        return PayloadRefused(error)
    if error in _PERMANENT or error.startswith("restricted_action"):
        return GiveUp(error, gone=error == "message_not_found")
    if error in _CREDENTIALS:
        return BadCredentials(error)
    return MayHaveHappened(error or f"HTTP {status}")  # Slack warns that its lists of errors are incomplete
