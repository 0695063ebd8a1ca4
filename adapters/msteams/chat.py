"""The `Chat` port for Teams."""

from contextlib import suppress

from adapters.msteams.cards import card_activity, notice_activity
from adapters.msteams.connector import Connector, Json
from adapters.msteams.people import TeamsPeople
from bot.core.ports import Failure, GiveUp
from bot.domain.approval import Approval
from bot.domain.deliveries import Ref
from templates.notices import Notice


class TeamsChat:
    def __init__(self, connector: Connector, people: TeamsPeople) -> None:
        self._connector = connector
        self._people = people

    async def find(self, email: str) -> str | None:
        return await self._people.chats.get(email)

    async def post(self, address: str, message: Approval | Notice, *, minimal: bool = False) -> Ref:
        activity = (
            card_activity(message, minimal=minimal) if isinstance(message, Approval) else notice_activity(message)
        )
        if not address.startswith("19:"):
            return _ref(address, await self._connector.call("POST", address, "activities", body=activity), "id")
        thread = await self._connector.open(isGroup=True, channelData={"channel": {"id": address}}, activity=activity)
        return _ref(thread.get("id", ""), thread, "activityId")

    async def update(self, ref: Ref, approval: Approval, *, minimal: bool = False) -> None:
        activity = card_activity(approval, minimal=minimal)
        await self._connector.call("PUT", ref.conversation, "activities", ref.message, body=activity)

    async def reply(self, ref: Ref, notice: Notice) -> Ref:
        members = []
        for email in notice.mention:
            with suppress(Failure):
                members.append(await self._people.members.get(email))
        activity = notice_activity(notice, [member for member in members if member])
        sent = await self._connector.call("POST", ref.conversation, "activities", ref.message, body=activity)
        return _ref(ref.conversation, sent, "id")

    def update_lane(self, ref: Ref) -> str:
        return f"msteams:{ref.conversation.partition(';')[0]}"  # a whole channel counts as one conversation


def _ref(conversation: str, answer: Json, id_key: str) -> Ref:
    if not conversation or not answer.get(id_key):
        raise GiveUp("Teams took the message but gave no id to update it by")  # a click on it still adopts it
    return Ref("msteams", conversation, answer[id_key])
