"""Teams accounts. Only a member of our own tenant has one."""

from collections.abc import Iterable, Sequence

from adapters.msteams.connector import Connector, Json
from bot.core.cache import Cache
from bot.core.ports import Clock, GiveUp, Memory, PayloadRefused
from bot.domain.names import fold_email, is_email
from bot.domain.people import Account

_TEAM = "msteams:team:"
_PERSON = "msteams:person:"


class TeamsPeople:
    """The `Accounts` port. Teams has no directory for bots: it answers only about a team or a chat that we are in."""

    def __init__(self, connector: Connector, memory: Memory, channels: Iterable[str], now: Clock) -> None:
        self._connector = connector
        self._memory = memory
        self._channels = list(channels)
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
        account = await self._member(*key)
        for name in filter(None, {account.email, account.upn, account.id}) if account else ():
            if await self._memory.get(_PERSON + name) != key[1]:
                await self._memory.put(_PERSON + name, key[1])
                self._by_name.forget(name)
        return account

    async def _open_chat(self, address: str) -> str:
        return str((await self._connector.open(members=[{"id": address}]))["id"])

    async def _look_up(self, name: str) -> list[Account]:
        teams = list(dict.fromkeys([*await self._memory.under(_TEAM), *self._channels]))
        found: dict[str, Account] = {}
        for team in teams:  # this route takes a UPN or an id, but not an e-mail
            if (account := await self._member(team, name)) and name in (account.id, account.upn):
                if name in (account.id, account.email):
                    return [account]
                found[account.id] = account
                break
        for team in teams if is_email(name) else ():
            found |= {account.id: account for account in await self._rosters.get(team) if account.email == name}
        if not any(account.email == name for account in found.values()):
            found |= {account.id: account for account in await self._in_own_chat(name)}
        return list(found.values())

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
            except (GiveUp, PayloadRefused):
                return roster
            roster += filter(None, map(self._account, page.get("members", [])))
            if not page.get("continuationToken"):
                return roster
            query["continuationToken"] = page["continuationToken"]

    async def _member(self, conversation: str, name: str) -> Account | None:
        try:
            return self._account(await self._connector.call("GET", conversation, "members", name))
        except (GiveUp, PayloadRefused):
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
