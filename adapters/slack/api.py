"""Slack's Web API, with every failure turned into one of ours."""

import time
from typing import Any

import aiohttp

from adapters import http
from bot.core.ports import BadCredentials, Failure, GiveUp, MayHaveHappened, PayloadRefused, RetryLater
from bot.core.rates import Limit, Pace, delivering_for
from bot.domain.common import fast_json
from bot.domain.deliveries.delivery import quoting

Json = dict[str, Any]

_CREDENTIALS = {
    *("invalid_auth", "not_authed", "token_revoked", "token_expired", "account_inactive", "missing_scope"),
    *("not_allowed_token_type", "no_permission", "team_access_not_granted", "accesslimited", "ekm_access_denied"),
}
_OUR_PAYLOAD = {
    *("invalid_blocks", "invalid_blocks_format", "msg_blocks_too_long", "msg_too_long", "no_text"),
    *("invalid_arguments", "view_too_large", "invalid_metadata_format", "invalid_metadata_schema"),
}
_PERMANENT = {
    *("channel_not_found", "not_in_channel", "is_archived", "is_inactive", "messages_tab_disabled", "team_not_found"),
    *("app_access_restricted", "message_not_found", "cant_update_message", "edit_window_closed", "block_mismatch"),
    *("user_not_found", "users_not_found", "user_not_visible", "user_disabled", "cannot_dm_bot"),
    *("no_such_subteam", "plan_upgrade_required", "user_not_in_channel", "thread_not_found", "cannot_reply_to_message"),
}
_READS = ("users.", "usergroups.", "auth.teams.")
# Calls a minute. The worker leaves a tenth of each look-up's to clicks and asks.
_LIMITS = {
    limit.name: limit
    for limit in (
        Limit("chat.postMessage", 300, 60, shared=True),  # Slack says "several hundred"
        Limit("chat.update", 50, 60),
        Limit("views.publish", 100, 60),
        Limit("users.info", 90, 60, resume_with=20),
        Limit("users.lookupByEmail", 45, 60, resume_with=20),
        Limit("usergroups.users.list", 18, 60),
    )
}
_ONE_KEYS_LOOK_UPS = 35


class SlackApi:
    """Calls Slack. The SDK's client is not used: it can post twice and report once, and fails on what is not JSON."""

    def __init__(self, session: aiohttp.ClientSession, token: str, url: str, pace: Pace) -> None:
        self.pace = pace
        self.session = session
        self.url = url
        self.scopes: set[str] = set()  # as Slack listed them when we last called auth.test
        self._headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json; charset=utf-8"}
        self._quiet_until: dict[str, float] = {}

    async def call(self, method: str, **arguments: Any) -> Json:
        """Call a method, and return its answer. Raises a `Failure` unless Slack says ok."""
        is_read = method.startswith(_READS)  # these take a query, and no JSON
        if (wait := self._quiet_until.get(method, 0) - time.monotonic()) > 0:
            raise RetryLater("ratelimited", wait)
        with self.pace.call(_limits(method, arguments)):
            if is_read:
                headers = {"Authorization": self._headers["Authorization"]}
                answer = await http.call(self.session, "GET", self.url + method, headers=headers, params=arguments)
            else:
                body = fast_json.dump(arguments)
                answer = await http.call(self.session, "POST", self.url + method, headers=self._headers, data=body)
        data = answer.json
        if not isinstance(data, dict) or not data.get("ok") or not answer.ok:
            failure = _failure(answer, str(data.get("error") or "") if isinstance(data, dict) else "")
            if is_read and isinstance(failure, RetryLater) and failure.after:
                # Look-ups come from many lanes and from clicks, but Slack counts them as one.
                self._quiet_until[method] = time.monotonic() + failure.after
            raise failure
        if method == "auth.test":
            self.scopes = set(answer.headers.get("x-oauth-scopes", "").replace(",", " ").split())
        return data


def _limits(method: str, arguments: Json) -> list[Limit]:
    """Return the published limits that a call counts against."""
    if method not in _LIMITS:
        return []
    limits = [_LIMITS[method]]
    if method == "chat.postMessage":
        # Past about one post a second in a conversation, Slack may answer ok and not show the message.
        limits.append(Limit(arguments["channel"], 3, 3))
    if method == "users.lookupByEmail" and (key := delivering_for.get()):  # or its DMs would take all for a minute
        limits.append(Limit(f"{method} for {key}", _ONE_KEYS_LOOK_UPS, 60, resume_with=20))
    return limits


def _failure(answer: http.Answer, error: str) -> Failure:
    """Return which of our kinds of failure an answer is."""
    if answer.status == 429 or error in ("ratelimited", "rate_limited"):
        return RetryLater("ratelimited", http.retry_after(answer.headers) or 1.0)
    # With Slack's pointer, or the scope that is needed.
    reason = quoting(error, answer.error_text.removeprefix(error).lstrip(": ")) if error else answer.refusal
    if error in _OUR_PAYLOAD:
        return PayloadRefused(reason)
    if error in _PERMANENT or error.startswith("restricted_action"):
        return GiveUp(reason, gone=error == "message_not_found")
    if error in _CREDENTIALS:
        return BadCredentials(reason)
    return MayHaveHappened(reason)  # Slack warns that its lists of errors are incomplete
