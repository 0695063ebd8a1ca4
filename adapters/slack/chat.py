"""The `Chat` and `Homes` ports for Slack."""

from collections.abc import Sequence
from contextlib import suppress

from adapters.slack.api import Json, SlackApi
from adapters.slack.blocks import card_message, notice_message
from adapters.slack.people import SlackPeople
from adapters.slack.queues import home_view
from bot.core.ports import Failure
from bot.domain.approval import Approval
from bot.domain.deliveries import Ref
from templates.notices import Notice
from templates.queue import QueuePage


class SlackChat:
    def __init__(self, api: SlackApi, people: SlackPeople) -> None:
        self._api = api
        self._people = people

    async def find(self, email: str) -> str | None:
        return await self._people.account(email)  # posting to a user's id opens the DM

    async def post(self, address: str, message: Approval | Notice, *, minimal: bool = False) -> Ref:
        body = card_message(message, minimal=minimal) if isinstance(message, Approval) else notice_message(message)
        return await self._post(address, body)

    async def update(self, ref: Ref, approval: Approval, *, minimal: bool = False) -> None:
        body = card_message(approval, minimal=minimal)
        await self._api.call("chat.update", channel=ref.conversation, ts=ref.message, **body)

    async def reply(self, ref: Ref, notice: Notice) -> Ref:
        accounts = []
        for email in notice.mention:
            with suppress(Failure):
                accounts.append(await self._people.account(email))
        body = notice_message(notice, [account for account in accounts if account])
        return await self._post(ref.conversation, body | {"thread_ts": ref.message})

    async def publish(self, account: str, pages: Sequence[QueuePage], *, has_web: bool) -> None:
        await self._api.call("views.publish", user_id=account, view=home_view(pages, has_web=has_web))

    def update_lane(self, ref: Ref) -> str:
        return "slack:chat.update"  # Slack counts updates per workspace, not per channel

    async def _post(self, channel: str, body: Json) -> Ref:
        quiet = {"mrkdwn": False, "unfurl_links": False, "unfurl_media": False}
        posted = await self._api.call("chat.postMessage", channel=channel, **quiet, **body)
        return Ref("slack", posted["channel"], posted["ts"])
