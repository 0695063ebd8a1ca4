"""Slack's accounts and user groups. Only an active person of our own workspace or organisation has an account."""

import asyncio
from collections.abc import Collection, Sequence
from datetime import timedelta

from adapters.slack.api import Json, SlackApi
from bot.core.cache import Cache
from bot.core.clocks import Clock, SteadyClock
from bot.core.ports import BadCredentials, Failure, GiveUp, Incomplete, RetryLater
from bot.core.rates import Window
from bot.domain.people.names import fold_email, is_email
from bot.domain.people.person import Account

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
        self._workspaces = Cache(self._list_workspaces, now, timedelta(minutes=10))
        self._workspace_of: dict[str, str] = {}  # by group
        self._bulk = Window(_BULK_PER_MINUTE, 60)
        self._now = SteadyClock(now)

    async def home(self) -> Json:
        """Our workspace's `team_id` and, on Enterprise Grid, its `enterprise_id`."""
        home = self._home or await self._api.call("auth.test")
        if "user_id" not in home:  # auth.test takes an app-level token too
            fix = "give bot_token the Bot User OAuth Token (xoxb-), and app_token this one"
            raise BadCredentials("this is an app-level token (xapp-), not a bot token").with_fix(fix)
        self._home = home
        return home

    async def identify(self, user: Json) -> Account | None:
        """`user` as a click names it. Bolt's own team id is ours even when the clicker is an outsider."""
        home = await self.home()
        if user.get("team_id") not in (None, home.get("team_id")) and not home.get("enterprise_id"):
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
        if wait := self._bulk.take(self._now()):
            raise RetryLater("ratelimited", wait)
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
        """An org-wide token must name a workspace, and a group's id does not say which."""
        if not (await self.home()).get("is_enterprise_install"):
            return await self._members_of(group)
        workspaces = sorted(await self._workspaces.get(None), key=lambda each: each != self._workspace_of.get(group))
        refusal = GiveUp("the app is in no workspace of the organisation")
        for workspace in workspaces:
            try:
                members = await self._members_of(group, team_id=workspace)
            except GiveUp as elsewhere:
                refusal = elsewhere
                continue
            self._workspace_of[group] = workspace
            return members
        raise refusal

    async def _members_of(self, group: str, **where: str) -> list[str]:
        answer = await self._api.call("usergroups.users.list", usergroup=group, **where)
        return [user.lower() for user in answer["users"]]

    async def _list_workspaces(self, _: None) -> list[str]:
        named = [team for team in [(await self.home()).get("team_id", "")] if team.startswith("T")]
        try:
            listed = (await self._api.call("auth.teams.list", limit=1000))["teams"]
        except Failure:
            if not named:
                raise
            listed = []
        return list(dict.fromkeys([*named, *(team["id"] for team in listed)]))

    async def _account(self, user: Json) -> Account | None:
        home = await self.home()
        organisation = (user.get("enterprise_user") or {}).get("enterprise_id")
        ours = user.get("team_id") == home.get("team_id") or (
            organisation and organisation == home.get("enterprise_id")
        )
        if not ours or user.get("deleted") or user.get("is_bot") or user["id"] == "USLACKBOT":
            return None
        profile = user.get("profile") or {}
        email = fold_email(profile.get("email") or "")
        name = profile.get("display_name") or profile.get("real_name") or user.get("real_name") or ""
        return Account("slack", user["id"].lower(), user["id"], email if is_email(email) else None, display_name=name)
