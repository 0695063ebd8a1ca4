"""A PagerDuty schedule."""

from datetime import datetime, timedelta
from typing import Any

import aiohttp

from adapters import http
from bot.core.ports import RetryLater, Shift
from bot.domain.people.names import fold_email, is_email

_PAGE_SIZE = 100
_LAST_OFFSET = 10_000 - _PAGE_SIZE  # PagerDuty pages no further than 10,000 entries


class PagerDuty:
    def __init__(self, session: aiohttp.ClientSession, url: str, token: str, schedule: str) -> None:
        self._session = session
        self._url = f"{url.rstrip('/')}/oncalls"
        self._schedule = schedule
        self._headers = {"Authorization": f"Token token={token}", "Accept": "application/vnd.pagerduty+json;version=2"}
        self._quiet_until: datetime | None = None

    async def shift(self, at: datetime) -> Shift:
        if self._quiet_until and at < self._quiet_until:
            raise RetryLater("PagerDuty asked us to wait")
        try:
            entries = await self._all_entries(at)
            # One person appears once for each escalation policy and level that uses the schedule.
            ours = [entry for entry in entries if (entry.get("schedule") or {}).get("id") == self._schedule]
            emails = {fold_email(entry["user"].get("email") or "") for entry in ours}
            ends = [datetime.fromisoformat(entry["end"]) for entry in ours if entry.get("end")]
        except (LookupError, TypeError, ValueError, AttributeError):
            raise RetryLater("PagerDuty's answer is not a list of on-calls") from None
        return Shift(tuple(sorted(filter(is_email, emails))), min(ends, default=None))

    async def _all_entries(self, at: datetime) -> list[Any]:
        entries: list[Any] = []
        while len(entries) <= _LAST_OFFSET:
            page = await self._page(len(entries), at)
            entries += page["oncalls"]
            if not page.get("more") or not page["oncalls"]:
                break
        return entries

    async def _page(self, offset: int, at: datetime) -> Any:
        # Without `include[]`, a user is only a reference, with no e-mail.
        query = {"schedule_ids[]": self._schedule, "include[]": "users", "limit": _PAGE_SIZE, "offset": offset}
        answer = await http.call(self._session, "GET", self._url, params=query, headers=self._headers)
        if answer.status == 429:
            # PagerDuty gives the wait in a header of its own, which reads like Retry-After.
            reset = http.retry_after({"retry-after": answer.headers.get("ratelimit-reset", "")})
            wait = reset or answer.retry_after or 30
            self._quiet_until = at + timedelta(seconds=wait)
        if not answer.ok:
            raise RetryLater(f"PagerDuty answered {answer.refusal}")
        return answer.json
