"""Teams accounts. Only a member of our own tenant has one."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial

from adapters.msteams.api import Json, TeamsApi
from bot.core.cache import Cache
from bot.core.clocks import Clock
from bot.core.ports import Failure, GiveUp, MayHaveHappened, Memory, PayloadRefused, RetryLater
from bot.domain.people.names import fold_email, is_email
from bot.domain.people.person import Account

# Prefixes of names in `Memory`.
_TEAM = "msteams:team:"  # + the id of a team that has the app
_PERSON = "msteams:person:"  # + a name: the address of someone who has come to us
_FOUND = "msteams:found:"  # + a name: the team and the address at which a search found it, and when
_CHAT = "msteams:chat:"  # + an address: the id of that person's 1:1 chat

_BOT_ABSENT_CODES = ("BotNotInConversationRoster", "ForbiddenOperationException", "ConversationBlockedByUser")
_SEARCH_AGAIN_AFTER = 86_400  # seconds


class TeamsPeople:
    """The `Accounts` port. Teams has no directory for bots: it answers only about a team or a chat that we are in.

    An address is a person's `29:` id. A name is an e-mail address, a UPN or an Entra object id.
    """

    def __init__(self, api: TeamsApi, memory: Memory, now: Clock) -> None:
        self._api = api
        self._memory = memory
        self._now = now
        self.channels: Sequence[str] = ()  # those in the configuration
        self._senders = Cache(self._look_up_sender, now)
        self._rosters = Cache(self._look_up_roster, now)
        self._by_name = Cache(self._look_up, now)
        self.chats = Cache(self._open_chat, now)  # ids of 1:1 chats, by address

    async def identify(self, conversation: str, address: str) -> Account | None:
        """Return the account of an activity's sender. That takes a look-up, since an activity holds no e-mail."""
        channel_or_chat = conversation.partition(";")[0]
        return await self._senders.get((channel_or_chat, address))

    async def named(self, name: str) -> Sequence[Account]:
        return await self._by_name.get(name)

    async def remember_team(self, team: str, *, installed: bool) -> None:
        await self._memory.put(_TEAM + team, "installed" if installed else None)

    async def _look_up_sender(self, key: tuple[str, str]) -> Account | None:
        """Look up a sender, and store their address under each of their names, so that they can be found later."""
        conversation, address = key
        account = await self._member(conversation, address, is_sender=True)
        if not account:
            return None
        for name in {account.email, account.upn, account.id}:
            if name and await self._memory.get(_PERSON + name) != address:
                await self._memory.put(_PERSON + name, address)
                self._by_name.forget(name)
        return account

    async def _open_chat(self, address: str) -> str:
        """Return the id of a person's 1:1 chat.

        Teams is asked anew, which shows whether the app is still installed. The stored id serves if that call fails.
        """
        try:
            opened = await self._api.open(members=[{"id": address}])
        except (PayloadRefused, MayHaveHappened):
            if stored := await self._memory.get(_CHAT + address):
                return stored
            raise
        chat = str(opened["id"])
        await self._memory.put(_CHAT + address, chat)
        return chat

    async def _look_up(self, name: str) -> list[Account]:
        """Return the accounts with this name.

        The team where the name was last found is tried first, since a search can take two calls for every team.
        """
        last_team, address, searched_at = json.loads(await self._memory.get(_FOUND + name) or "[null, null, 0]")
        last_known = None
        if last_team:
            with suppress(RetryLater, MayHaveHappened):
                last_known = await self._member(last_team, address)
        if last_known and name in (last_known.id, last_known.email):
            # An e-mail that is not its owner's UPN could have become someone else's, so it is searched for daily.
            is_recent = 0 <= self._now().timestamp() - searched_at < _SEARCH_AGAIN_AFTER
            if is_recent or name in (last_known.id, last_known.upn):
                return [last_known]
        found = await self._search(name, last_team)
        if len(found) == 1:
            account, team = next(iter(found.items()))
            await self._remember_where_found(name, account, team)
        return list(found)

    async def _remember_where_found(self, name: str, account: Account, team: str | None) -> None:
        place = None
        if team:
            place = json.dumps([team, account.address, int(self._now().timestamp())])
        await self._memory.put(_FOUND + name, place)

    async def _search(self, name: str, likeliest_team: str | None) -> dict[Account, str | None]:
        """Return each account with this name, and the team that has it, or None if it was found by its 1:1 chat.

        A team that cannot be read matters only if the name's owner is found nowhere else.
        """
        known_teams = [*self.channels, *await self._memory.under(_TEAM)]
        teams = sorted(dict.fromkeys(known_teams), key=lambda team: team != likeliest_team)
        failures: list[Failure] = []
        found = await _search_teams(partial(self._find_by_upn, name), teams, failures)
        if is_email(name) and not any(account.email == name for account in found):
            found |= await _search_teams(partial(self._find_by_email, name), teams, failures)
        if not _has_owner(found, name):
            found = dict.fromkeys(await self._find_in_own_chat(name)) | found
        if failures and not _has_owner(found, name):
            raise failures[0]
        return found

    async def _find_by_upn(self, name: str, team: str) -> list[Account]:
        """Ask a team for one member. That route takes a UPN or an object id, but not an e-mail."""
        account = await self._member(team, name)
        if account and name in (account.id, account.upn):
            return [account]
        return []

    async def _find_by_email(self, email: str, team: str) -> list[Account]:
        """Search a team's whole roster. If a member has this e-mail, also return any member who has it as a UPN."""
        named = [account for account in await self._rosters.get(team) if email in (account.email, account.upn)]
        if any(account.email == email for account in named):
            return named
        return []

    async def _find_in_own_chat(self, name: str) -> list[Account]:
        """Find someone who is in none of our teams. That works by an object id, or if they have come to us before."""
        address = await self._memory.get(_PERSON + name)
        if not address and not is_email(name):
            address = name  # an object id opens a chat too
        if not address:
            return []
        try:
            account = await self._member(await self.chats.get(address), address)
        except (GiveUp, PayloadRefused):
            return []
        if account and name in (account.id, account.email, account.upn):
            return [account]
        return []

    async def _look_up_roster(self, team: str) -> list[Account]:
        roster: list[Account] = []
        query: Json = {"pageSize": 500}
        while True:
            try:
                page = await self._api.call("GET", team, "pagedmembers", query=query)
            except (GiveUp, PayloadRefused) as refusal:
                if _means_nobody_there(refusal):
                    return roster
                raise RetryLater(str(refusal)) from None
            for member in page.get("members", []):
                if account := self._account(member):
                    roster.append(account)
            if not page.get("continuationToken"):
                return roster
            query["continuationToken"] = page["continuationToken"]

    async def _member(self, conversation: str, name: str, *, is_sender: bool = False) -> Account | None:
        """Return the account of one member of a conversation, by address, UPN or object id.

        A sender has just acted there, so only "no such member" shows that they are not ours.
        """
        try:
            return self._account(await self._api.call("GET", conversation, "members", name))
        except (GiveUp, PayloadRefused) as refusal:
            is_absent = _is_not_found(refusal) if is_sender else _means_nobody_there(refusal)
            if is_absent:
                return None
            raise RetryLater(str(refusal)) from None

    def _account(self, member: Json) -> Account | None:
        """Convert Teams' member object. Returns None for a member of another tenant."""
        if str(member.get("tenantId")).lower() != self._api.tenant_id or not member.get("id"):
            return None
        address = member["id"]
        object_id = str(member.get("aadObjectId") or member.get("objectId") or address).lower()
        display_name = member.get("name") or ""
        upn = fold_email(member.get("userPrincipalName") or "")
        email = fold_email(member.get("email") or upn)
        # A guest is listed under our tenant, but their own tenant chose their e-mail.
        is_guest = member.get("userRole") in ("guest", "anonymous") or "#ext#" in upn
        if is_guest or not is_email(email):
            return Account("msteams", object_id, address, display_name=display_name)
        return Account("msteams", object_id, address, email, upn if is_email(upn) else None, display_name)


def _has_owner(accounts: Iterable[Account], name: str) -> bool:
    """True if one of the accounts has this name as its id or e-mail, and not only as its UPN."""
    return any(name in (account.id, account.email) for account in accounts)


def _is_not_found(refusal: GiveUp | PayloadRefused) -> bool:
    return isinstance(refusal, GiveUp) and refusal.gone


def _means_nobody_there(refusal: GiveUp | PayloadRefused) -> bool:
    """True if a refused look-up shows that the team or chat holds nobody for us, as when the bot is not in it.

    Any other 403 shows nothing about who is there.
    """
    if isinstance(refusal, PayloadRefused) or _is_not_found(refusal):
        return True
    return any(code in str(refusal) for code in _BOT_ABSENT_CODES)


async def _search_teams(
    find: Callable[[str], Awaitable[list[Account]]], teams: Sequence[str], failures: list[Failure]
) -> dict[Account, str | None]:
    """Return the accounts that `find` gives, each with its first team. Teams that fail are added to `failures`.

    It asks one team, then the next 4 at once, then the next 20, and so on, and stops at a batch that finds someone.
    """
    found: dict[Account, str | None] = {}
    start, end = 0, 1
    while not found and start < len(teams):
        batch = teams[start:end]
        results = await asyncio.gather(*map(find, batch), return_exceptions=True)
        for team, result in zip(batch, results, strict=True):
            if isinstance(result, Failure):
                failures.append(result)
            elif isinstance(result, BaseException):
                raise result
            else:
                found = dict.fromkeys(result, team) | found
        start, end = end, 5 * end
    return found
