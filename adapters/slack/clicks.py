"""What people do in Slack, as Bolt listeners: buttons, forms, /approvals and the Home tab."""

import asyncio
import logging
import re
from collections.abc import Awaitable, Callable, Coroutine
from functools import partial
from typing import Any

from slack_bolt import BoltResponse
from slack_bolt.async_app import AsyncAck, AsyncApp, AsyncBoltRequest
from slack_bolt.middleware.async_middleware import AsyncMiddleware

from adapters import http
from adapters.slack import chat, earlier_modals, modals, queues
from adapters.slack.api import Json, SlackApi
from adapters.slack.blocks import LAYOUT, escape, rich_text, section, text
from adapters.slack.people import SlackPeople
from bot.chat import clicks, commands, sightings
from bot.chat.clicks import Click
from bot.chat.users import ChatUser
from bot.core.context import Core
from bot.core.ports import Failure, GiveUp
from bot.domain.deliveries.delivery import Ref
from templates.dialog import SUBMIT, Action, Dialog, Reply
from templates.queue import QueuePage, SignIn
from templates.view import ApprovalView
from templates.words import say

log = logging.getLogger(__name__)

_PAGE_BUTTONS = ("more", "previous")
_MENTION = re.compile(r"<[@#!][^<>]*>")
_LINK = re.compile(r"<((?:https?://|mailto:|tel:)([^<>|]*))(?:\|([^<>]*))?>")  # the address, its bare form, any label


class SlackClicks:
    """Bolt's listeners. Each acks once it has its answer, since a click may itself decide, and shows that after."""

    def __init__(self, core: Core, api: SlackApi, people: SlackPeople, bolt: AsyncApp) -> None:
        self._core = core
        self._api = api
        self._people = people
        self._following_up: set[asyncio.Task[None]] = set()
        # Bolt tries them in order, so the commonest go first.
        bolt.action(re.compile(""))(self._on_button)
        bolt.view(re.compile(f"^({modals.FORM}|{earlier_modals.ASK_FORM})$"))(self._on_submit)
        bolt.use(_EventShortcut("message_metadata_posted", self._on_posted))
        bolt.command(re.compile(""))(self._on_command)  # an operator may have renamed it
        bolt.event("app_home_opened")(self._on_home)
        bolt.event("channel_id_changed")(self._on_channel_moved)

    async def drain(self) -> None:
        """Wait until every answer has been shown."""
        await asyncio.gather(*self._following_up)

    async def _on_button(self, ack: AsyncAck, body: Json) -> None:
        pressed = body["actions"][0]
        name = pressed["action_id"]
        if name in _PAGE_BUTTONS and "view" in body:
            await self._open_home(body["user"], pressed["value"])
        elif name in (*_PAGE_BUTTONS, "web"):  # these stand for a typed command
            self._show(body, _draw(await commands.run(self._core, self._chat_user(body["user"]), pressed["value"])))
        elif "value" in pressed:  # a link button has none, and Slack opens it by itself
            answer = await clicks.handle(self._core, self._click(body), modals.read_button(body), LAYOUT)
            if answer:
                self._show(body, _draw(answer))
        await ack()

    async def _on_submit(self, ack: AsyncAck, body: Json) -> None:
        draft = modals.read_draft(body["view"])
        assert draft
        answer = await clicks.handle(self._core, self._click(body), Action(SUBMIT, draft.subject, draft), LAYOUT)
        if answer is None:
            await ack()
        elif isinstance(answer, Dialog):
            await ack(response_action="update", view=modals.draw(answer))
        elif answer.keeps_form_open:
            errors = _errors_by_control(answer, list(draft.typed))
            await ack(response_action="errors", errors={modals.block_id(name, draft): errors[name] for name in errors})
        else:
            await ack(response_action="update", view=modals.modal(draft.kind, _words(answer)["blocks"]))

    async def _on_command(self, ack: AsyncAck, body: Json) -> None:
        typed = _as_typed(body.get("text") or "")
        shown = _draw(await commands.run(self._core, self._chat_user({"id": body["user_id"]}), typed))
        if shown.get("type") == "modal":
            self._show(body, shown)
            await ack()
        else:
            await ack(text=shown["text"], blocks=shown["blocks"], response_type="ephemeral")

    async def _on_home(self, event: Json) -> None:
        if event.get("tab") == "home":
            await self._open_home({"id": event["user"]}, "")

    async def _on_channel_moved(self, event: Json) -> None:
        await sightings.channel_moved(self._core, "slack", event["old_channel_id"], event["new_channel_id"])

    async def _on_posted(self, event: Json) -> None:
        """Take Slack's event that a card was posted. If this fails, Slack sends the event again."""
        match event.get("metadata"):
            case {"event_type": chat.CARD_POSTED, "event_payload": {"uid": str(uid), "delivery": int(delivery)}}:
                if (
                    event.get("bot_id") == (await self._people.installation())["bot_id"]
                ):  # any app can post such metadata
                    ref = Ref("slack", event["channel_id"], event["message_ts"])
                    await sightings.posted(self._core, uid, delivery, ref)

    async def _open_home(self, user: Json, page: str) -> None:
        if refusal := await commands.open_home(self._core, self._chat_user(user), page):
            view = {"type": "home", "blocks": _words(refusal)["blocks"]}
            self._follow_up(self._api.call("views.publish", user_id=user["id"], view=view))

    def _click(self, body: Json) -> Click:
        card = _clicked_card(body)
        return Click(self._chat_user(body["user"]), card, in_dm=card is not None and card.conversation.startswith("D"))

    def _chat_user(self, user: Json) -> ChatUser:
        return ChatUser("slack", user["id"], partial(self._people.identify, user))

    def _show(self, body: Json, shown: Json) -> None:
        """Show a modal, or a message for this person alone. Where no message can go, it is put in a modal."""
        modal = shown if shown.get("type") == "modal" else modals.modal("sayso", shown["blocks"])
        if (body.get("view") or {}).get("type") == "modal":
            self._follow_up(self._api.call("views.update", view_id=body["view"]["id"], view=modal))
        elif modal is shown or not body.get("response_url"):
            self._follow_up(self._open(body, modal))
        else:
            self._follow_up(self._whisper(body, shown))

    async def _open(self, body: Json, modal: Json) -> None:
        try:
            await self._api.call("views.open", trigger_id=body["trigger_id"], view=modal)
        except Failure:
            if body.get("response_url"):
                await self._whisper(body, _words(Reply(say("modal_failed"))))
            raise

    async def _whisper(self, body: Json, message: Json) -> None:
        """Send a message that only the person who clicked can see."""
        # Without `replace_original: false`, this would overwrite the card for everyone.
        private = {"response_type": "ephemeral", "replace_original": False}
        clicked = body.get("message") or {}
        if clicked.get("thread_ts") not in (None, clicked.get("ts")):  # or it would appear outside the thread
            private["thread_ts"] = clicked["thread_ts"]
        answer = await http.call(self._api.session, "POST", body["response_url"], json=private | message)
        if not answer.ok:
            raise GiveUp(answer.refusal)

    def _follow_up(self, work: Coroutine[Any, Any, object]) -> None:
        """Make a call to Slack after the ack, without holding the ack up."""

        async def run() -> None:
            try:
                await work
            except Failure as failure:
                log.warning("could not answer a Slack click: %s", failure)
            except Exception:
                log.exception("could not answer a Slack click")

        task = asyncio.create_task(run())
        self._following_up.add(task)
        task.add_done_callback(self._following_up.discard)


class _EventShortcut(AsyncMiddleware):
    """Takes one type of event before Bolt tries each listener on it, which costs more than handling the event does."""

    def __init__(self, event_type: str, handle: Callable[[Json], Awaitable[None]]) -> None:
        self._event_type = event_type
        self._handle = handle

    async def async_process(
        self,
        *,
        req: AsyncBoltRequest,
        resp: BoltResponse,
        next: Callable[[], Awaitable[BoltResponse]],  # noqa: A002
    ) -> BoltResponse:
        event = req.body.get("event")
        if req.body.get("type") != "event_callback" or not event or event.get("type") != self._event_type:
            return await next()
        await self._handle(event)
        return BoltResponse(status=200, body="")


def _as_typed(text: str) -> str:
    """Return a command's text without Slack's mentions and entities, and with each link as `[label](url)`."""
    text = _LINK.sub(lambda link: f"[{link[3] or link[2]}]({link[1]})", _MENTION.sub(" ", text))
    return text.replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&")


def _clicked_card(body: Json) -> Ref | None:
    container = body.get("container") or {}
    if "message_ts" not in container or container.get("is_ephemeral"):
        return None
    return Ref("slack", container["channel_id"], container["message_ts"])


def _draw(answer: commands.Answer) -> Json:
    match answer:
        case QueuePage():
            return queues.queue_message(answer)
        case ApprovalView():
            return queues.snapshot_message(answer)
        case Dialog():
            return modals.draw(answer)
        case SignIn():
            return {"text": say("sign_in"), "blocks": queues.sign_in_blocks(answer)}
    return _words(answer)


def _words(reply: Reply) -> Json:
    return {"text": escape(reply.text), "blocks": [rich_text(section(text(reply.text)))]}


def _errors_by_control(reply: Reply, drawn: list[str]) -> dict[str, str]:
    """Return the errors to mark in an open form. Slack shows one only at a control that the form has."""
    controls = reply.redrawn.controls if reply.redrawn else ()
    if marked := {control.id: control.error for control in controls if control.error and control.id in drawn}:
        return marked
    name = next((each for each in (reply.control, "note") if each and each in drawn), drawn[0])
    return {name: reply.text}
