"""Teams accounts as e-mails, and back. Only a member of our own tenant is anybody."""

from collections.abc import Iterable, Mapping

from adapters.msteams.connector import Connector, Json
from bot.core.cache import Cache
from bot.core.ports import Clock, GiveUp, Memory, PayloadRefused
from bot.domain.assignees import fold_email, is_email

_TEAM = "msteams:team:"
_PERSON = "msteams:person:"


class TeamsPeople:
    def __init__(
        self, connector: Connector, memory: Memory, pinned: Mapping[str, str], channels: Iterable[str], now: Clock
    ) -> None:
        self._connector = connector
        self._memory = memory
        self._pinned = pinned  # Entra object ids by e-mail, from the configuration
        self._pinned_emails = {object_id: email for email, object_id in pinned.items()}
        self._channels = list(channels)
        self._emails = Cache(self._look_up_email, now)
        self._rosters = Cache(self._look_up_roster, now)
        self.members = Cache(self._look_up_member, now)
        self.chats = Cache(self._open_chat, now)

    async def identify(self, conversation: str, account: str) -> str | None:
        """A click names an account but no e-mail."""
        return await self._emails.get((conversation.partition(";")[0], account))

    async def remember_team(self, team: str, *, installed: bool) -> None:
        await self._memory.put(_TEAM + team, "installed" if installed else None)

    async def _look_up_email(self, key: tuple[str, str]) -> str | None:
        email = self._email_of(await self._member(*key))
        if email and await self._memory.get(_PERSON + email) != key[1]:
            await self._memory.put(_PERSON + email, key[1])
            self.chats.forget(email)
        return email

    async def _open_chat(self, email: str) -> str | None:
        """Teams opens no chat by e-mail: it takes an id from a roster, the configuration or an earlier activity."""
        member = await self.members.get(email)
        account = member["id"] if member else self._pinned.get(email) or await self._memory.get(_PERSON + email)
        if not account:
            return None
        chat = str((await self._connector.open(members=[{"id": account}]))["id"])
        return chat if member or self._email_of(await self._member(chat, account)) == email else None

    async def _look_up_member(self, email: str) -> Json | None:
        teams = list(dict.fromkeys([*await self._memory.under(_TEAM), *self._channels]))
        for team in teams:
            member = await self._member(team, self._pinned.get(email, email))
            if self._email_of(member) == email:
                return member
        for team in teams:  # the route above takes a UPN, which may differ from the e-mail
            if found := (await self._rosters.get(team)).get(email):
                return found
        return None

    async def _look_up_roster(self, team: str) -> dict[str | None, Json]:
        roster: dict[str | None, Json] = {}
        query: Json = {"pageSize": 500}
        while True:
            try:
                page = await self._connector.call("GET", team, "pagedmembers", query=query)
            except (GiveUp, PayloadRefused):
                return roster
            roster |= {self._email_of(member): member for member in page.get("members", [])}
            if not page.get("continuationToken"):
                return roster
            query["continuationToken"] = page["continuationToken"]

    async def _member(self, conversation: str, account: str) -> Json:
        try:
            return await self._connector.call("GET", conversation, "members", account)
        except (GiveUp, PayloadRefused):
            return {}

    def _email_of(self, member: Json) -> str | None:
        if str(member.get("tenantId")).lower() != self._connector.tenant_id:
            return None
        if pinned := self._pinned_emails.get(str(member.get("aadObjectId") or member.get("objectId")).lower()):
            return pinned
        # A guest is listed under our tenant, but their own tenant chose their e-mail.
        upn = member.get("userPrincipalName") or ""
        if member.get("userRole") in ("guest", "anonymous") or "#ext#" in upn.lower():
            return None
        email = fold_email(member.get("email") or upn)
        return email if is_email(email) and email not in self._pinned else None
