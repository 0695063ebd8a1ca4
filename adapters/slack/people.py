"""Slack's accounts and user groups. Only an active person of our own workspace or organisation has an account."""

import asyncio
from collections.abc import Collection, Sequence
from datetime import timedelta
from typing import NamedTuple

from adapters.slack.api import Json, SlackApi
from bot.core.cache import Cache
from bot.core.clocks import Clock, SteadyClock
from bot.core.ports import BadCredentials, Failure, GiveUp, Incomplete, RetryLater
from bot.core.rates import Window
from bot.domain.people.names import fold_email, is_email
from bot.domain.people.person import Account

_MEMBER_LOOK_UPS_PER_MINUTE = 50  # of users.info's 100; the rest is kept for clicks


class _Workspaces(NamedTuple):
    ids: list[str]
    failure: Failure | None = None  # why the list may lack some


class SlackPeople:
    """The `Accounts` and `UserGroups` ports."""

    def __init__(self, api: SlackApi, now: Clock) -> None:
        self._api = api
        self._home: Json | None = None
        self._by_name = Cache(self._look_up, now)
        self._groups = Cache(self._look_up_group, now)
        # Members' accounts say only where a group's cards go, never who may decide, so they can be kept for longer.
        self._members = Cache(self._look_up_member, now, timedelta(days=1))
        self._member_id_by_email: dict[str, str] = {}
        self._workspaces = Cache(self._list_workspaces, now, timedelta(minutes=10))
        self._workspace_of_group: dict[str, str] = {}
        # Not one of the API's limits, since it must also hold with `pace: false`, and outside the worker.
        self._member_look_ups = Window(_MEMBER_LOOK_UPS_PER_MINUTE, 60)
        self._clock = SteadyClock(now)

    async def installation(self) -> Json:
        """Return Slack's answer to auth.test: the bot's ids, our `team_id` and, on Grid, our `enterprise_id`."""
        home = self._home or await self._api.call("auth.test")
        if "user_id" not in home:  # auth.test takes an app-level token too
            fix = "give bot_token the Bot User OAuth Token (xoxb-), and app_token this one"
            raise BadCredentials("this is an app-level token (xapp-), not a bot token").with_fix(fix)
        self._home = home
        return home

    async def identify(self, user: Json) -> Account | None:
        """Return the account of a click's `user`, or None for an outsider.

        The user's own team id is checked, because Bolt's team id is ours even when an outsider clicks.
        """
        home = await self.installation()
        if user.get("team_id") not in (None, home.get("team_id")) and not home.get("enterprise_id"):
            return None
        return await self._by_name.get(user["id"].lower())

    async def named(self, name: str) -> Sequence[Account]:
        account = await self._by_name.get(name)
        if not account and (member_id := self._member_id_by_email.pop(name, None)):
            self._members.forget(member_id)  # their address has changed, so their groups' cards must go to the new one
        return [account] if account else []

    async def ids(self, group: str) -> Collection[str]:
        return await self._groups.get(group)

    async def accounts(self, group: str) -> list[Account]:
        """Return the accounts of a group's members. Raises `Incomplete`, with those found so far, at a rate limit."""
        member_ids = await self._groups.get(group)
        results = await asyncio.gather(*map(self._members.get, member_ids), return_exceptions=True)
        accounts = [result for result in results if isinstance(result, Account)]
        failure = next((result for result in results if isinstance(result, BaseException)), None)
        if isinstance(failure, RetryLater) and failure.after:
            raise Incomplete(accounts, failure.after)
        if failure is not None:
            raise failure
        return accounts

    async def _look_up_member(self, account_id: str) -> Account | None:
        """Look up one member of a group, within the share of the rate limit that groups may use."""
        if wait := self._member_look_ups.take(self._clock()):
            raise RetryLater("ratelimited", wait)
        account = await self._by_name.get(account_id)
        if account and account.email:
            self._by_name.put(account.email, account)
            self._member_id_by_email[account.email] = account_id
        return account

    async def _look_up(self, name: str) -> Account | None:
        """Return the account with this e-mail address or member id."""
        try:
            if is_email(name):
                return await self._look_up_email(name)
            answer = await self._api.call("users.info", user=name.upper())
            return await self._account(answer["user"])
        except GiveUp:
            return None

    async def _look_up_email(self, email: str) -> Account | None:
        answer = await self._api.call("users.lookupByEmail", email=email)
        account = await self._account(answer["user"])
        if not account or account.email != email:
            return None
        self._by_name.put(account.id, account)
        return account

    async def _look_up_group(self, group: str) -> list[str]:
        """Return the ids of a group's members.

        An org-wide token must name a workspace, and a group's id does not say which. So each is tried, starting with
        the workspace that last had the group. `GiveUp` means that the group holds nobody, so it is raised only if
        every workspace was asked, and said that it has no such group.
        """
        home = await self.installation()
        if not home.get("is_enterprise_install"):
            return await self._member_ids(group)
        workspaces = await self._workspaces.get(None)
        likeliest = self._workspace_of_group.get(group)
        refusals: list[Failure] = []
        for workspace in sorted(workspaces.ids, key=lambda each: each != likeliest):
            try:
                member_ids = await self._member_ids(group, team_id=workspace)
            except (GiveUp, BadCredentials) as refusal:
                refusals.append(refusal)
                continue
            self._workspace_of_group[group] = workspace
            return member_ids
        if workspaces.failure:
            self._workspaces.forget(None)
            raise workspaces.failure
        if not refusals:
            raise BadCredentials("the app is in no workspace of the organisation").with_fix("add it to each workspace")
        raise next((each for each in refusals if not isinstance(each, GiveUp)), refusals[-1])

    async def _member_ids(self, group: str, **where: str) -> list[str]:
        answer = await self._api.call("usergroups.users.list", usergroup=group, **where)
        return [user.lower() for user in answer["users"]]

    async def _list_workspaces(self, _: None) -> _Workspaces:
        """Return the organisation's workspaces that have the app, the token's own first."""
        workspaces = []
        own = (await self.installation()).get("team_id", "")
        if own.startswith("T"):  # an org-wide token may give the organisation's id here, which starts with E
            workspaces.append(own)
        try:
            answer = await self._api.call("auth.teams.list", limit=1000)
        except Failure as failure:
            return _Workspaces(workspaces, failure)
        workspaces += [team["id"] for team in answer["teams"]]
        return _Workspaces(list(dict.fromkeys(workspaces)))

    async def _account(self, user: Json) -> Account | None:
        """Convert Slack's user object. Returns None for an outsider, a deactivated person or a bot."""
        if not _is_ours(user, await self.installation()) or user.get("deleted"):
            return None
        if user.get("is_bot") or user["id"] == "USLACKBOT":  # Slackbot's `is_bot` is false
            return None
        profile = user.get("profile") or {}
        email = fold_email(profile.get("email") or "")
        name = profile.get("display_name") or profile.get("real_name") or user.get("real_name") or ""
        known_email = email if is_email(email) else None
        return Account("slack", user["id"].lower(), user["id"], known_email, display_name=name, timezone=user.get("tz"))


def _is_ours(user: Json, home: Json) -> bool:
    """True if the user is in our workspace, or in another workspace of our Enterprise Grid organisation."""
    if user.get("team_id") == home.get("team_id"):
        return True
    organisation = (user.get("enterprise_user") or {}).get("enterprise_id")
    return bool(organisation) and organisation == home.get("enterprise_id")
