"""Checks that an inbound request comes from Microsoft, for this bot."""

import asyncio
import logging
import time
from typing import Any

import aiohttp
import jwt

from adapters import http
from bot.core.ports import Failure, RetryLater
from bot.core.rates import Window
from bot.domain.common.errors import Unauthorized, Unavailable

log = logging.getLogger(__name__)

_REFETCH_AFTER = 86_400  # seconds
_CLOCK_LEEWAY = 300  # seconds
_FETCHES_PER_MINUTE = 6  # anyone can name an unknown key, and must not be able to make us hammer Microsoft
_KEYS_TIMEOUT = 2.0  # seconds that a request waits for a fetch


class TokenChecker:
    def __init__(self, session: aiohttp.ClientSession, app_id: str, openid_url: str) -> None:
        self._session = session
        self._app_id = app_id
        self._openid_url = openid_url
        self._issuer = ""
        self._keys: dict[str, Any] = {}
        self._fetched_at = 0.0
        self._fetches = Window(_FETCHES_PER_MINUTE, 60)
        self._fetching: asyncio.Task[None] | None = None

    async def check(self, authorization: str) -> str:
        """Verify an Authorization header, and return the service URL that Microsoft signed for."""
        scheme, _, token = authorization.partition(" ")
        try:
            if scheme.lower() != "bearer":
                raise jwt.InvalidTokenError("there is no bearer token")
            key = await self._key(str(jwt.get_unverified_header(token).get("kid")))
            claims = jwt.decode(
                token,
                key,
                algorithms=["RS256"],
                audience=[self._app_id, f"api://botid-{self._app_id}"],
                issuer=self._issuer,
                leeway=_CLOCK_LEEWAY,
                options={"require": ["exp", "iss", "aud", "serviceurl"]},
            )
        except jwt.InvalidAudienceError:
            raise Unauthorized(
                "The Bot Framework token's audience is another bot. Check chat.msteams.app_id."
            ) from None
        except jwt.PyJWTError as error:
            raise Unauthorized(f"The Bot Framework token is not valid for this bot: {error}") from None
        return str(claims["serviceurl"])

    def refresh(self) -> asyncio.Task[None]:
        """Start fetching the keys, unless that is under way or has been done too often."""
        if self._fetching is None or self._fetching.done():
            wait = self._fetches.take(time.monotonic())
            if not wait:
                self._fetching = asyncio.create_task(self._fetch_or_log())
        assert self._fetching
        return self._fetching

    async def _key(self, key_id: str) -> Any:
        """Return a signing key. An unknown id waits for a fetch; keys that are merely old are fetched meanwhile."""
        if key_id not in self._keys:
            await asyncio.wait([self.refresh()], timeout=_KEYS_TIMEOUT)
        elif time.monotonic() - self._fetched_at > _REFETCH_AFTER:
            self.refresh()
        if not self._keys:
            raise Unavailable("Microsoft's signing keys could not be fetched. Try again in a moment.")
        if key_id not in self._keys:
            raise jwt.InvalidTokenError("its key is not one that Microsoft endorses for Teams")
        return self._keys[key_id]

    async def fetch(self) -> None:
        """Replace our keys by those that Microsoft now endorses for Teams."""
        try:
            metadata = await self._get(self._openid_url)
            published = (await self._get(metadata["jwks_uri"]))["keys"]
            endorsed = [key for key in published if "msteams" in key.get("endorsements", ())]
            keys = await asyncio.to_thread(lambda: {key["kid"]: jwt.PyJWK(key, "RS256").key for key in endorsed})
            issuer = metadata["issuer"]
        except (LookupError, TypeError, AttributeError, jwt.PyJWTError) as error:
            raise RetryLater(f"the answer is not a list of keys ({type(error).__name__})") from None
        if not keys:
            raise RetryLater("none of the keys is endorsed for Teams")
        self._issuer = issuer
        self._keys = keys
        self._fetched_at = time.monotonic()

    async def _fetch_or_log(self) -> None:
        try:
            await self.fetch()
        except Failure as failure:
            log.warning("could not fetch Microsoft's signing keys, so the old ones stay: %s", failure)

    async def _get(self, url: str) -> Any:
        answer = await http.call(self._session, "GET", url)
        if not answer.ok or answer.json is None:
            raise RetryLater(answer.refusal)
        return answer.json
