"""Slack's Web API, with every failure turned into one of ours."""

import time
from typing import Any

import aiohttp

from adapters import http
from adapters.slack import errors
from bot.core.clocks import Clock, SteadyClock
from bot.core.ports import RetryLater
from bot.core.rates import Limit, Pace, delivering_for, sending_by_hand
from bot.domain.common import fast_json

Json = dict[str, Any]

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
_MESSAGE_LIMIT_WAIT = 60  # seconds for which a method is not called, once it has met the workspace's message limit


class SlackApi:
    """Calls Slack. The SDK's client is not used: it can post twice and report once, and fails on what is not JSON."""

    def __init__(self, session: aiohttp.ClientSession, token: str, url: str, pace: Pace, now: Clock) -> None:
        self.pace = pace
        self.session = session
        self.url = url
        self.scopes: set[str] = set()  # as Slack listed them when we last called auth.test
        self._headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json; charset=utf-8"}
        self._quiet_until: dict[str, float] = {}
        self._clock = SteadyClock(now)
        self._at_message_limit_until: dict[str, float] = {}  # by method

    async def call(self, method: str, **arguments: Any) -> Json:
        """Call a method, and return its answer. Raises a `Failure` unless Slack says ok."""
        is_read = method.startswith(_READS)  # these take a query, and no JSON
        if sending_by_hand.get():
            self._quiet_until.pop(method, None)
            self._at_message_limit_until.pop(method, None)
        if (wait := self._quiet_until.get(method, 0) - time.monotonic()) > 0:
            raise RetryLater("ratelimited", wait)
        if method in self._at_message_limit_until and self._clock() < self._at_message_limit_until[method]:
            raise errors.MessageLimitReached
        with self.pace.call(_limits(method, arguments)):
            if is_read:
                headers = {"Authorization": self._headers["Authorization"]}
                answer = await http.call(self.session, "GET", self.url + method, headers=headers, params=arguments)
            else:
                body = fast_json.dump(arguments)
                answer = await http.call(self.session, "POST", self.url + method, headers=self._headers, data=body)
        data = answer.json
        if not isinstance(data, dict) or not data.get("ok") or not answer.ok:
            failure = errors.failure_of(answer, is_look_up=is_read)
            if is_read and failure.after:
                # Look-ups come from many lanes and from clicks, but Slack counts them as one.
                self._quiet_until[method] = time.monotonic() + failure.after
            if isinstance(failure, errors.MessageLimitReached):
                self._at_message_limit_until[method] = self._clock() + _MESSAGE_LIMIT_WAIT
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
