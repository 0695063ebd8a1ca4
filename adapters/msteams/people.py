"""Teams accounts. Only a member of our own tenant has one."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

from adapters.msteams.connector import Connector, Json
from bot.core.cache import Cache
from bot.core.clocks import Clock
from bot.core.ports import Failure, GiveUp, MayHaveHappened, Memory, PayloadRefused, RetryLater
from bot.domain.people.names import fold_email, is_email
from bot.domain.people.person import Account

_TEAM = "msteams:team:"
_PERSON = "msteams:person:"
_FOUND = "msteams:found:"
_CHAT = "msteams:chat:"
_NOT_THERE = ("BotNotInConversationRoster", "ForbiddenOperationException", "ConversationBlockedByUser")
_SEARCH_AGAIN_AFTER = 86_400  # seconds


class TeamsPeople:
    """The `Accounts` port. Teams has no directory for bots: it answers only about a team or a chat that we are in."""

    def __init__(self, connector: Connector, memory: Memory, now: Clock) -> None:
        self._connector = connector
        self._memory = memory
        self._now = now
        self.channels: Sequence[str] = ()  # those in the configuration
        self._senders = Cache(self._look_up_sender, now)
        self._rosters = Cache(self._look_up_roster, now)
        self._by_name = Cache(self._look_up, now)
        self.chats = Cache(self._open_chat, now)

    async def identify(self, conversation: str, address: str) -> Account | None:
        """A click names an account but no e-mail."""
        return await self._senders.get((conversation.partition(";")[0], address))

    async def named(self, name: str) -> Sequence[Account]:
        return await self._by_name.get(name)

    async def remember_team(self, team: str, *, installed: bool) -> None:
        await self._memory.put(_TEAM + team, "installed" if installed else None)

    async def _look_up_sender(self, key: tuple[str, str]) -> Account | None:
        account = await self._member(*key, must_know=True)
        for name in filter(None, {account.email, account.upn, account.id}) if account else ():
            if await self._memory.get(_PERSON + name) != key[1]:
                await self._memory.put(_PERSON + name, key[1])
                self._by_name.forget(name)
        return account

    async def _open_chat(self, address: str) -> str:
        """Asking anew shows whether the app is still installed. The stored id serves when Teams cannot be asked."""
        try:
            chat = str((await self._connector.open(members=[{"id": address}]))["id"])
        except (PayloadRefused, MayHaveHappened):
            if stored := await self._memory.get(_CHAT + address):
                return stored
            raise
        await self._memory.put(_CHAT + address, chat)
        return chat

    async def _look_up(self, name: str) -> list[Account]:
        """Asks first where this name was last found. Searching can take two calls for every team."""
        team, address, searched_at = json.loads(await self._memory.get(_FOUND + name) or "[null, null, 0]")
        last_known = None
        if team:
            with suppress(RetryLater, MayHaveHappened):
                last_known = await self._member(team, address)
        last_known = last_known if last_known and name in (last_known.id, last_known.email) else None
        # An e-mail that is not its owner's UPN could have become someone else's.
        is_recent = 0 <= self._now().timestamp() - searched_at < _SEARCH_AGAIN_AFTER
        if last_known and (is_recent or name in (last_known.id, last_known.upn)):
            return [last_known]
        found = await self._search(name, team)
        if len(found) == 1:
            ((account, team),) = found.items()
            place = json.dumps([team, account.address, int(self._now().timestamp())])
            await self._memory.put(_FOUND + name, place if team else None)
        return list(found)

    async def _search(self, name: str, likeliest: str | None) -> dict[Account, str | None]:
        """Each account, and the team that has it. A team that fails matters only if no other has the name."""
        known = [*self.channels, *await self._memory.under(_TEAM)]
        teams = sorted(dict.fromkeys(known), key=lambda team: team != likeliest)
        failures: list[Failure] = []

        async def by_upn(team: str) -> list[Account]:  # this route takes a UPN or an id, but not an e-mail
            account = await self._member(team, name)
            return [account] if account and name in (account.id, account.upn) else []

        async def by_email(team: str) -> list[Account]:
            named = [account for account in await self._rosters.get(team) if name in (account.email, account.upn)]
            return named if any(account.email == name for account in named) else []

        found = await _first_teams_with(by_upn, teams, failures)
        if is_email(name) and not any(account.email == name for account in found):
            found |= await _first_teams_with(by_email, teams, failures)
        if not any(name in (account.id, account.email) for account in found):
            found = dict.fromkeys(await self._in_own_chat(name)) | found
        if failures and not any(name in (account.id, account.email) for account in found):
            raise failures[0]
        return found

    async def _in_own_chat(self, name: str) -> list[Account]:
        """Someone in none of our teams can be found by an object id, or if they have come to us before."""
        if not (address := await self._memory.get(_PERSON + name) or (None if is_email(name) else name)):
            return []
        try:
            account = await self._member(await self.chats.get(address), address)
        except (GiveUp, PayloadRefused):
            return []
        return [account] if account and name in (account.id, account.email, account.upn) else []

    async def _look_up_roster(self, team: str) -> list[Account]:
        roster: list[Account] = []
        query: Json = {"pageSize": 500}
        while True:
            try:
                page = await self._connector.call("GET", team, "pagedmembers", query=query)
            except (GiveUp, PayloadRefused) as refusal:
                _raise_unless_not_there(refusal)
                return roster
            roster += filter(None, map(self._account, page.get("members", [])))
            if not page.get("continuationToken"):
                return roster
            query["continuationToken"] = page["continuationToken"]

    async def _member(self, conversation: str, name: str, *, must_know: bool = False) -> Account | None:
        """`must_know`: they have just acted there, so nothing but "no such member" says that they are not ours."""
        try:
            return self._account(await self._connector.call("GET", conversation, "members", name))
        except (GiveUp, PayloadRefused) as refusal:
            if must_know and not (isinstance(refusal, GiveUp) and refusal.gone):
                raise RetryLater(str(refusal)) from None
            _raise_unless_not_there(refusal)
            return None

    def _account(self, member: Json) -> Account | None:
        if str(member.get("tenantId")).lower() != self._connector.tenant_id or not member.get("id"):
            return None
        object_id = str(member.get("aadObjectId") or member.get("objectId") or member["id"]).lower()
        upn = fold_email(member.get("userPrincipalName") or "")
        email = fold_email(member.get("email") or upn)
        # A guest is listed under our tenant, but their own tenant chose their e-mail.
        if member.get("userRole") in ("guest", "anonymous") or "#ext#" in upn or not is_email(email):
            return Account("msteams", object_id, member["id"], display_name=member.get("name") or "")
        return Account(
            "msteams", object_id, member["id"], email, upn if is_email(upn) else None, member.get("name") or ""
        )


def _raise_unless_not_there(refusal: GiveUp | PayloadRefused) -> None:
    """A team or chat that we are not in holds nobody for us. Any other 403 leaves the question open."""
    if isinstance(refusal, GiveUp) and not refusal.gone and not any(code in str(refusal) for code in _NOT_THERE):
        raise RetryLater(str(refusal)) from None


async def _first_teams_with(
    find: Callable[[str], Awaitable[list[Account]]], teams: Sequence[str], failures: list[Failure]
) -> dict[Account, str | None]:
    """Asks one team, then the next four at once, and so on, until some have an answer."""
    found: dict[Account, str | None] = {}
    asked = 0
    while not found and (these := teams[asked : 5 * asked or 1]):
        asked += len(these)
        for team, answer in zip(these, await asyncio.gather(*map(find, these), return_exceptions=True), strict=True):
            if isinstance(answer, Failure):
                failures.append(answer)
            elif isinstance(answer, BaseException):
                raise answer
            else:
                found = dict.fromkeys(answer, team) | found
    return found
