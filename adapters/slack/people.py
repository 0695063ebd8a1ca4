"""Slack accounts as e-mails, and back. Only an active person of our own workspace or organisation is anybody."""

from collections import deque
from collections.abc import Mapping
from datetime import datetime, timedelta

from adapters.slack.api import Json, SlackApi
from bot.core.cache import Cache
from bot.core.ports import Clock, GiveUp, Incomplete, RetryLater
from bot.domain.assignees import fold_email, is_email

_BULK_PER_MINUTE = 50  # of users.info's 100; the rest is kept for clicks


class SlackPeople:
    """Also the `UserGroups` port."""

    def __init__(self, api: SlackApi, pinned: Mapping[str, str], now: Clock) -> None:
        self._api = api
        self._pinned = pinned  # account ids by e-mail, from the configuration
        self._pinned_emails = {account: email for email, account in pinned.items()}
        self._home: Json | None = None
        self._emails = Cache(self._look_up_email, now)
        self._accounts = Cache(self._look_up_account, now)
        self._groups = Cache(self._look_up_group, now)
        # Only says where a group's cards go, never who may decide, so it can be kept for longer.
        self._members = Cache(self._look_up_member, now, timedelta(hours=1))
        self._bulk: deque[datetime] = deque(maxlen=_BULK_PER_MINUTE)
        self._now = now

    async def home(self) -> Json:
        """Our workspace's `team_id` and, on Enterprise Grid, its `enterprise_id`."""
        self._home = self._home or await self._api.call("auth.test")
        return self._home

    async def identify(self, user: Json) -> str | None:
        """`user` as a click names it. Bolt's own team id is ours even when the clicker is an outsider."""
        home = await self.home()
        if user.get("team_id") not in (None, home["team_id"]) and not home.get("enterprise_id"):
            return None
        return await self._emails.get(user["id"])

    async def account(self, email: str) -> str | None:
        return await self._accounts.get(email)

    async def has(self, group: str, email: str) -> bool:
        return await self.account(email) in await self._groups.get(group)

    async def people(self, group: str) -> list[str]:
        people: list[str] = []
        for account in await self._groups.get(group):
            try:
                people += filter(None, [await self._members.get(account)])
            except RetryLater as wait:
                raise Incomplete(people, wait.after) if wait.after else wait from None
        return people

    async def _look_up_member(self, account: str) -> str | None:
        now = self._now()
        if len(self._bulk) == _BULK_PER_MINUTE and (wait := 60 - (now - self._bulk[0]).total_seconds()) > 0:
            raise RetryLater("ratelimited", wait)
        self._bulk.append(now)
        if email := await self._emails.get(account):
            self._accounts.put(email, account)
        return email

    async def _look_up_email(self, account: str) -> str | None:
        try:
            return await self._email_of((await self._api.call("users.info", user=account))["user"])
        except GiveUp:
            return None

    async def _look_up_account(self, email: str) -> str | None:
        if account := self._pinned.get(email):
            return account if await self._emails.get(account) == email else None
        try:
            user = (await self._api.call("users.lookupByEmail", email=email))["user"]
        except GiveUp:
            return None
        if await self._email_of(user) != email:
            return None
        self._emails.put(user["id"], email)
        return str(user["id"])

    async def _look_up_group(self, group: str) -> list[str]:
        return list((await self._api.call("usergroups.users.list", usergroup=group))["users"])

    async def _email_of(self, user: Json) -> str | None:
        home = await self.home()
        organisation = (user.get("enterprise_user") or {}).get("enterprise_id")
        ours = user.get("team_id") == home["team_id"] or (organisation and organisation == home.get("enterprise_id"))
        if not ours or user.get("deleted") or user.get("is_bot") or user["id"] == "USLACKBOT":
            return None
        if user["id"] in self._pinned_emails:
            return self._pinned_emails[user["id"]]
        email = fold_email((user.get("profile") or {}).get("email") or "")
        return email if is_email(email) and email not in self._pinned else None
