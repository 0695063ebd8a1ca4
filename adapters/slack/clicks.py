"""What Slack sends us, as Bolt listeners."""

import asyncio
import logging
import re
from collections.abc import Coroutine, Mapping
from functools import partial
from typing import Any

from slack_bolt import BoltResponse
from slack_bolt.async_app import AsyncAck, AsyncApp, AsyncBoltRequest
from slack_bolt.authorization import AuthorizeResult
from slack_sdk.signature import SignatureVerifier

from adapters import http
from adapters.slack import modals
from adapters.slack.api import Json, SlackApi
from adapters.slack.blocks import escape, rich_text, section, text
from adapters.slack.people import SlackPeople
from bot import reviews
from bot.core import Core
from bot.domain.deliveries import Ref
from bot.domain.errors import BadRequest, Unauthorized
from bot.ports import Failure
from bot.reviews import Click, Reply
from templates.words import say

log = logging.getLogger(__name__)


class SlackClicks:
    def __init__(self, core: Core, api: SlackApi, people: SlackPeople, signing_secret: str | None) -> None:
        self._core = core
        self._api = api
        self._people = people
        self._verifier = SignatureVerifier(signing_secret) if signing_secret else None
        self._following_up: set[asyncio.Task[None]] = set()
        bolt_log = logging.getLogger("slack_bolt")
        bolt_log.setLevel(logging.ERROR)  # it warns that `authorize` overrides the token, which is our intent
        self.bolt = AsyncApp(
            name="sayso",
            logger=bolt_log,
            client=api.client,
            authorize=_authorize,  # or Bolt calls auth.test inside the first click's 3 s
            request_verification_enabled=False,  # `receive` does it, before Bolt parses anything
            process_before_response=True,  # or Bolt polls for the ack every 10 ms
        )
        self.bolt.action(re.compile("^(approve|reject|revoke|details|next|first)$"))(self._on_button)
        self.bolt.action(re.compile(""))(_acknowledge)
        self.bolt.view(modals.FORM)(self._on_submit)

    async def receive(self, body: bytes, headers: Mapping[str, str]) -> BoltResponse:
        """One signed HTTP request."""
        try:
            signed = self._verifier is not None and self._verifier.is_valid_request(body, headers)
        except (ValueError, TypeError, OverflowError):
            signed = False
        if not signed:
            raise Unauthorized("The Slack signature is missing, old or wrong. Check chat.slack.signing_secret.")
        try:
            request = AsyncBoltRequest(body=body.decode(), headers=dict(headers))
        except (ValueError, TypeError, AttributeError, LookupError):
            raise BadRequest("body", "this is not a Slack payload") from None
        return await self.bolt.async_dispatch(request)

    async def drain(self) -> None:
        await asyncio.gather(*self._following_up)

    async def _on_button(self, ack: AsyncAck, body: Json) -> None:
        """The ack waits for the answer, since a click may itself decide or revoke. Showing the answer need not."""
        action, container = body["actions"][0], body.get("container") or {}
        name, (uid, _, start) = action["action_id"], action["value"].partition(":")
        card = Ref("slack", container["channel_id"], container["message_ts"]) if "message_ts" in container else None
        click = self._click(body, uid, card)
        shown: Json | Reply
        if name in ("details", "next", "first"):
            found = await reviews.details(self._core, click)
            shown = (
                found
                if isinstance(found, Reply)
                else await asyncio.to_thread(modals.details_modal, found, int(start or 0))
            )
        else:
            form = await reviews.press(self._core, click, name)
            shown = form if isinstance(form, Reply) else modals.form_modal(form, card)
        self._follow_up(self._show(body, shown))
        await ack()

    async def _show(self, body: Json, shown: Json | Reply) -> None:
        if (body.get("view") or {}).get("type") == "modal":
            view = modals.reply_modal("details", shown.text) if isinstance(shown, Reply) else shown
            await self._api.call("views.update", view_id=body["view"]["id"], view=view)
        elif isinstance(shown, Reply):
            await self._whisper(body, shown.text)
        else:
            try:
                await self._api.call("views.open", trigger_id=body["trigger_id"], view=shown)
            except Failure as failure:
                log.warning("could not open a Slack modal: %s", failure)
                await self._whisper(body, say("modal_failed"))

    async def _on_submit(self, ack: AsyncAck, body: Json) -> None:
        uid, verdict, card, values = modals.read_form(body["view"])
        note, scope, duration = map(values.get, ("note", "scope", "duration"))
        reply = await reviews.submit(self._core, self._click(body, uid, card), verdict, note, scope, duration)
        if reply is None:
            await ack()
        elif reply.field:
            await ack(response_action="errors", errors={reply.field if reply.field in values else "note": reply.text})
        else:
            await ack(response_action="update", view=modals.reply_modal(verdict, reply.text))

    def _click(self, body: Json, uid: str, card: Ref | None) -> Click:
        return Click("slack", body["user"]["id"], partial(self._people.identify, body["user"]), uid, card)

    async def _whisper(self, body: Json, words: str) -> None:
        # Without `replace_original: false`, this would overwrite the card for everyone.
        private = {"response_type": "ephemeral", "replace_original": False}
        message = {"text": escape(words), "blocks": [rich_text(section(text(words)))]}
        await http.call(self._api.session, "POST", body["response_url"], json=private | message)

    def _follow_up(self, work: Coroutine[Any, Any, None]) -> None:
        """Carry on after the ack has gone out."""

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


async def _authorize(enterprise_id: str | None, team_id: str | None) -> AuthorizeResult:
    return AuthorizeResult(enterprise_id=enterprise_id, team_id=team_id)


async def _acknowledge(ack: AsyncAck) -> None:
    await ack()
