"""Slack's accounts and user groups. Only an active person of our own workspace or organisation has an account."""

import asyncio
from collections import deque
from collections.abc import Collection, Sequence
from datetime import timedelta

from adapters.slack.api import Json, SlackApi
from bot.core.cache import Cache
from bot.core.clocks import Clock, SteadyClock
from bot.core.ports import GiveUp, Incomplete, RetryLater
from bot.domain.names import fold_email, is_email
from bot.domain.people import Account

_BULK_PER_MINUTE = 50  # of users.info's 100; the rest is kept for clicks


class SlackPeople:
    """The `Accounts` and `UserGroups` ports."""

    def __init__(self, api: SlackApi, now: Clock) -> None:
        self._api = api
        self._home: Json | None = None
        self._by_name = Cache(self._look_up, now)
        self._groups = Cache(self._look_up_group, now)
        # Only says where a group's cards go, never who may decide, so it can be kept for longer.
        self._members = Cache(self._look_up_member, now, timedelta(days=1))
        self._bulk: deque[float] = deque(maxlen=_BULK_PER_MINUTE)
        self._now = SteadyClock(now)

    async def home(self) -> Json:
        """Our workspace's `team_id` and, on Enterprise Grid, its `enterprise_id`."""
        self._home = self._home or await self._api.call("auth.test")
        return self._home

    async def identify(self, user: Json) -> Account | None:
        """`user` as a click names it. Bolt's own team id is ours even when the clicker is an outsider."""
        home = await self.home()
        if user.get("team_id") not in (None, home["team_id"]) and not home.get("enterprise_id"):
            return None
        return await self._by_name.get(user["id"].lower())

    async def named(self, name: str) -> Sequence[Account]:
        account = await self._by_name.get(name)
        return [account] if account else []

    async def ids(self, group: str) -> Collection[str]:
        return await self._groups.get(group)

    async def accounts(self, group: str) -> list[Account]:
        found = await asyncio.gather(*map(self._members.get, await self._groups.get(group)), return_exceptions=True)
        accounts = [each for each in found if isinstance(each, Account)]
        for failure in (each for each in found if isinstance(each, BaseException)):
            raise Incomplete(accounts, failure.after) if isinstance(failure, RetryLater) and failure.after else failure
        return accounts

    async def _look_up_member(self, account_id: str) -> Account | None:
        now = self._now()
        if len(self._bulk) == _BULK_PER_MINUTE and (wait := 60 - (now - self._bulk[0])) > 0:
            raise RetryLater("ratelimited", wait)
        self._bulk.append(now)
        if (account := await self._by_name.get(account_id)) and account.email:
            self._by_name.put(account.email, account)
        return account

    async def _look_up(self, name: str) -> Account | None:
        try:
            if not is_email(name):
                return await self._account((await self._api.call("users.info", user=name.upper()))["user"])
            account = await self._account((await self._api.call("users.lookupByEmail", email=name))["user"])
        except GiveUp:
            return None
        if not account or account.email != name:
            return None
        self._by_name.put(account.id, account)
        return account

    async def _look_up_group(self, group: str) -> list[str]:
        return [user.lower() for user in (await self._api.call("usergroups.users.list", usergroup=group))["users"]]

    async def _account(self, user: Json) -> Account | None:
        home = await self.home()
        organisation = (user.get("enterprise_user") or {}).get("enterprise_id")
        ours = user.get("team_id") == home["team_id"] or (organisation and organisation == home.get("enterprise_id"))
        if not ours or user.get("deleted") or user.get("is_bot") or user["id"] == "USLACKBOT":
            return None
        profile = user.get("profile") or {}
        email = fold_email(profile.get("email") or "")
        name = profile.get("display_name") or profile.get("real_name") or user.get("real_name") or ""
        return Account("slack", user["id"].lower(), user["id"], email if is_email(email) else None, display_name=name)
