"""Callbacks, signed as Standard Webhooks."""

from collections.abc import Sequence
from datetime import UTC, datetime

import aiohttp
from standardwebhooks import Webhook
from yarl import URL

from adapters import http
from bot.core.ports import GiveUp, MayHaveHappened, RetryLater


class SignedCallbacks:
    def __init__(self, session: aiohttp.ClientSession, secrets: Sequence[str]) -> None:
        self._session = session
        self._signers = [Webhook(secret) for secret in secrets]

    async def send(self, url: str, webhook_id: str, body: str) -> None:
        now = datetime.now(UTC)
        headers = {
            "content-type": "application/json",
            "webhook-id": webhook_id,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": " ".join(signer.sign(webhook_id, now, body) for signer in self._signers),
        }
        # `encoded` sends the URL exactly as it was checked, with any token in its query untouched.
        answer = await http.call(
            self._session,
            "POST",
            URL(url, encoded=True),
            most=4096,
            data=body.encode(),
            headers=headers,
            timeout=aiohttp.ClientTimeout(total=15),
        )
        if answer.status == 410:
            raise GiveUp("HTTP 410: the receiver wants no more")
        if answer.ok:
            return
        if answer.status >= 500 and answer.status != 503:  # the receiver may have acted before something failed
            raise MayHaveHappened(answer.refusal).with_wait(answer.retry_after)
        raise RetryLater(answer.refusal, answer.retry_after)
