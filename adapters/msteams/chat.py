"""The `Chat` port for Teams."""

from adapters.msteams.api import Json, TeamsApi
from adapters.msteams.cards import card_activity, notice_activity
from adapters.msteams.people import TeamsPeople
from bot.core.ports import GiveUp
from bot.domain.deliveries.delivery import Ref
from bot.domain.people.person import Account
from templates.notices import Notice
from templates.view import ApprovalView

_CHANNEL_PREFIX = "19:"  # the id of a 1:1 chat starts with `a:`


class TeamsChat:
    def __init__(self, api: TeamsApi, people: TeamsPeople, *, find_strays: bool) -> None:
        self._api = api
        self._people = people
        self._find_strays = find_strays
        self.is_paced = api.pace.is_on

    async def open_dm(self, account: Account) -> str:
        """Return the id of the 1:1 chat and that of its reader, with a space between. A new card names its reader."""
        chat = await self._people.chats.get(account.address)
        return f"{chat} {account.address}"

    async def post(self, address: str, message: ApprovalView | Notice, *, minimal: bool = False) -> Ref:
        conversation, _, reader = address.partition(" ")
        activity = self._draw(message, minimal, reader)
        if not conversation.startswith(_CHANNEL_PREFIX):
            sent = await self._api.call("POST", conversation, "activities", body=activity)
            return _ref(conversation, sent.get("id"))
        # A post in a channel starts a thread, which is a conversation of its own.
        thread = await self._api.open(isGroup=True, channelData={"channel": {"id": conversation}}, activity=activity)
        return _ref(thread.get("id"), thread.get("activityId"))

    async def update(self, ref: Ref, message: ApprovalView | Notice, *, minimal: bool = False) -> None:
        await self._api.call("PUT", ref.conversation, "activities", ref.message, body=self._draw(message, minimal))

    async def reply(self, ref: Ref, notice: Notice) -> Ref:
        activity = notice_activity(notice)
        sent = await self._api.call("POST", ref.conversation, "activities", ref.message, body=activity)
        return _ref(ref.conversation, sent.get("id"))

    def update_lane(self, ref: Ref) -> str:
        return f"msteams:{ref.conversation.partition(';')[0]}"  # a whole channel counts as one conversation

    def pool_of(self, lane: str) -> str:
        return "msteams:conversations"

    def _draw(self, message: ApprovalView | Notice, minimal: bool, reader: str | None = None) -> Json:
        if isinstance(message, ApprovalView):
            return card_activity(message, minimal=minimal, find_strays=self._find_strays, reader=reader)
        return notice_activity(message)


def _ref(conversation: str | None, message_id: str | None) -> Ref:
    if not conversation or not message_id:
        raise GiveUp("Teams took the message but gave no id to update it by")  # a click on it still adopts it
    return Ref("msteams", conversation, message_id)
