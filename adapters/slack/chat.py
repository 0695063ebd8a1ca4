"""The `Chat` and `Homes` ports for Slack."""

from collections.abc import Sequence

from adapters.slack.api import Json, SlackApi
from adapters.slack.cards import card_message, notice_message
from adapters.slack.queues import home_view
from bot.domain.deliveries.delivery import Ref
from bot.domain.people.person import Account
from templates.notices import Notice
from templates.queue import QueuePage
from templates.view import ApprovalView

CARD_POSTED = "sayso_card"  # the metadata's event type, as in the manifest


class SlackChat:
    def __init__(self, api: SlackApi) -> None:
        self._api = api
        self.is_paced = api.pace.is_on

    async def open_dm(self, account: Account) -> str:
        return account.address  # posting to a user's id opens the DM

    async def post(self, address: str, message: ApprovalView | Notice, *, minimal: bool = False) -> Ref:
        body = _draw(message, minimal)
        if isinstance(message, ApprovalView) and message.delivery and not minimal:
            # Slack sends metadata back as an event, so we find the card even if the reply to this post is lost.
            # Anyone in the workspace can read metadata.
            card_ids = {"uid": message.approval.uid, "delivery": message.delivery}
            body["metadata"] = {"event_type": CARD_POSTED, "event_payload": card_ids}
        return await self._post(address, body)

    async def update(self, ref: Ref, message: ApprovalView | Notice, *, minimal: bool = False) -> None:
        await self._api.call("chat.update", channel=ref.conversation, ts=ref.message, **_draw(message, minimal))

    async def reply(self, ref: Ref, notice: Notice) -> Ref:
        body = notice_message(notice)
        return await self._post(ref.conversation, body | {"thread_ts": ref.message})

    async def publish(self, account: str, pages: Sequence[QueuePage], *, has_web: bool) -> None:
        await self._api.call("views.publish", user_id=account, view=home_view(pages, has_web=has_web))

    def update_lane(self, ref: Ref) -> str:
        return "slack:chat.update"  # Slack counts updates per workspace, not per channel

    def pool_of(self, lane: str) -> str:
        return lane if "." in lane else "slack:channels"  # a lane with a dot is a whole method, such as chat.update

    async def _post(self, channel: str, body: Json) -> Ref:
        as_written = {"mrkdwn": False, "unfurl_links": False, "unfurl_media": False}
        posted = await self._api.call("chat.postMessage", channel=channel, **as_written, **body)
        return Ref("slack", posted["channel"], posted["ts"])


def _draw(message: ApprovalView | Notice, minimal: bool) -> Json:
    if isinstance(message, ApprovalView):
        return card_message(message, minimal=minimal)
    return notice_message(message)
