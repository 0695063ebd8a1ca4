"""A Slack workspace: its state, and what it sends to the app when a person acts."""

import asyncio
import hashlib
import hmac
import json
import re
import secrets
import time
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import urlencode

from aiohttp import web

from sandbox.chat import Chat, Dialog, Message, Reaction, labelled
from sandbox.json_checks import Invalid, require
from sandbox.service import Mistake, Refusal
from sandbox.slack import blocks, display
from sandbox.slack.events import Events
from sandbox.slack.sockets import SocketMode
from sandbox.world import Json, Person, World, slack_id

COMMAND = "/approvals"
METADATA_SCOPE = "metadata.message:read"
CLICK_TIMEOUT = 3.0  # seconds for the ack, and for using the trigger
# A message may change for reasons of its own just before the click's real answer arrives. That is likelier, and so
# given more seconds, if the change leaves its buttons as they were.
GRACE, GRACE_WITH_SAME_BUTTONS = 0.5, 2.0


@dataclass(eq=False)
class Click:
    """One interaction. Its id is both the trigger and the secret part of the response_url."""

    person: Person
    message: Message  # for a command, a stand-in without an id
    id: str = field(default_factory=lambda: secrets.token_hex(16))
    at: float = field(default_factory=time.monotonic)
    answered: asyncio.Event = field(default_factory=asyncio.Event)
    view_id: str | None = None  # the view that the trigger was exchanged for
    responses: int = 0
    private: Message | None = None

    async def wait(self) -> None:
        """Wait until the app shows something in answer, or the click's time is up."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self.answered.wait(), self.at + CLICK_TIMEOUT - time.monotonic())


class Slack(Chat):
    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.team_id, self.other_team_id = slack_id("T"), slack_id("T")
        self.organisation: str | None = None  # an Enterprise Grid's id, if the app is installed across one
        self.sibling_team_ids: list[str] = []
        self.token_team_id: str | None = None  # a workspace that an org-wide token names, in place of the organisation
        self.has_workspaces = True  # false once an admin has taken an org-wide app out of every workspace
        self.app_id, self.bot_id, self.bot_user_id = slack_id("A"), slack_id("B"), slack_id("U")
        self.bot_token = f"xoxb-sandbox-{secrets.token_hex(12)}"
        self.app_token = f"xapp-sandbox-{secrets.token_hex(12)}"
        self.signing_secret = secrets.token_hex(16)
        self.scopes = {"chat:write", "commands", "users:read", "users:read.email", "usergroups:read"}
        self.scopes |= {"groups:read", METADATA_SCOPE}
        self.users: dict[str, Person] = {}
        self.by_email: dict[str, list[Person]] = {}
        self.groups: dict[str, list[Person]] = {}
        self.clicks: dict[str, Click] = {}
        self.waiting: dict[str, set[Click]] = {}  # by the id of the message or view that was clicked
        self.socket_mode = SocketMode(world)
        self.ids = {"team_id": self.team_id, "app_id": self.app_id, "bot_id": self.bot_id, "user_id": self.bot_user_id}
        self.events = Events(world, self.socket_mode, self.sign, self.ids)
        self._last_ts = 0

    def settings(self, socket_mode: bool) -> dict[str, str]:
        inbound = {"app_token": self.app_token} if socket_mode else {"signing_secret": self.signing_secret}
        return {"bot_token": self.bot_token, **inbound, "api_url": f"{self.world.url}/slack/api/"}

    def enrol(self, person: Person) -> None:
        person.slack_id = slack_id("U")
        self.users[person.slack_id] = person
        self.by_email.setdefault(person.email.lower(), []).append(person)
        self.add_dm(slack_id("D"), person)

    def forget(self) -> None:
        super().forget()
        self.clicks.clear()

    def add_group(self, people: list[Person]) -> str:
        group_id = slack_id("S")
        self.groups[group_id] = list(people)
        return group_id

    def team_of(self, person: Person) -> str:
        return self.other_team_id if person.kind == "outsider" else self.team_id

    @property
    def sockets(self) -> int:
        return len(self.socket_mode.open)

    async def drop_sockets(self) -> None:
        self.socket_mode.drop()

    async def refresh_sockets(self) -> None:
        await self.socket_mode.refresh()

    def sign(self, body: bytes, at: float | None = None) -> dict[str, str]:
        stamp = str(int(time.time() if at is None else at))
        digest = hmac.new(self.signing_secret.encode(), f"v0:{stamp}:".encode() + body, "sha256").hexdigest()
        return {
            "Content-Type": "application/x-www-form-urlencoded",
            "X-Slack-Request-Timestamp": stamp,
            "X-Slack-Signature": f"v0={digest}",
        }

    def new_channel_id(self) -> str:
        return slack_id("C")

    def new_message_id(self) -> str:
        self._last_ts = max(self._last_ts + 1, time.time_ns() // 1000)
        return "{}.{:06}".format(*divmod(self._last_ts, 1_000_000))

    def text_of(self, body: Json) -> str:
        return display.text(body, self.users)

    def mentioned_in(self, body: Json) -> list[Person]:
        people = {**self.groups, "channel": list(self.users.values())}
        people |= {user_id: [person] for user_id, person in self.users.items()}
        return list(dict.fromkeys(person for name in display.mentioned(body) for person in people.get(name, ())))

    def buttons_of(self, body: Json) -> list[str]:
        return [label for label, _ in display.buttons(body)]

    def error_response(self, refusal: Refusal) -> web.Response:
        status = refusal.status
        if not status:
            status = 429 if refusal.error == "ratelimited" else 200
        if not refusal.error:
            refusal.error = "ratelimited" if status == 429 else "internal_error"
        body: Json = {"ok": False, "error": refusal.error}
        if refusal.detail:
            body["response_metadata"] = {"messages": [f"[ERROR] {refusal.detail}"]}
        return web.json_response(body, status=status)

    def edit(self, message: Message, body: Json) -> None:
        for click in self.waiting.get(message.id, ()):
            grace = GRACE_WITH_SAME_BUTTONS if self.buttons_of(body) == message.buttons else GRACE
            asyncio.get_running_loop().call_later(grace, click.answered.set)
        message.history.append(body)

    def reply(self, click: Click, body: Json) -> None:
        if body.get("response_type") == "in_channel":
            self.post(click.message.conversation, body)
            self.world.changed()
        else:
            click.private = self.whisper(click.person, click.message, body)

    def show(self, view_id: str, person: Person, origin: Message, view: Json) -> Dialog:
        """Open a modal, or replace the one with this id."""
        title = view["title"]["text"]
        text = f"{title}\n{self.text_of(view)}"
        buttons = self.buttons_of(view)
        if "submit" in view:
            buttons.append(view["submit"]["text"])
        inputs = display.inputs(view)
        revision = secrets.token_hex(8)
        self.dialogs[view_id] = Dialog(view_id, person, origin, view, title, text, buttons, inputs, revision)
        for click in self.waiting.get(view_id, ()):
            click.answered.set()
        self.world.changed()
        return self.dialogs[view_id]

    def echo_message(self, message: Message, body: Json) -> Json:
        """Return a message as Slack sends it back to the app."""
        echo: Json = {"type": "message", "ts": message.id, "user": self.bot_user_id, "bot_id": self.bot_id}
        echo |= {"text": body.get("text") or "", "blocks": display.with_ids(body)}
        if message.thread:
            echo["thread_ts"] = message.thread
        return echo

    def echo_view(self, dialog: Dialog, values: dict[str, str]) -> Json:
        return self._echo_view(dialog.id, dialog.revision, dialog.body, values)

    def echo_home(self, home: Message, body: Json) -> Json:
        return self._echo_view(home.id, hashlib.sha256(json.dumps(body).encode()).hexdigest()[:16], body, {})

    def _echo_view(self, view_id: str, revision: str, view: Json, values: dict[str, str]) -> Json:
        return {
            "private_metadata": "",
            "callback_id": "",
            **view,
            "id": view_id,
            "root_view_id": view_id,
            "hash": revision,
            "blocks": display.with_ids(view),
            "state": display.state(view, values),
            "team_id": self.team_id,
            "app_installed_team_id": self.team_id,
            "app_id": self.app_id,
            "bot_id": self.bot_id,
        }

    async def command(self, person: Person, text: str, channel: str | None = None) -> Reaction:
        """Type the slash command, in a channel or in the person's DM with the app."""
        if "commands" not in self.scopes:
            raise LookupError(f"{COMMAND} does not exist without the commands scope")
        where = self.conversation_for(person, channel)
        click = Click(person, Message(self, "", where, None, [{"text": f"{COMMAND} {text}"}], author=person))
        self.clicks[click.id] = click
        form = {
            "token": "deprecated",
            "team_id": self.team_id,
            "team_domain": "example",
            "channel_id": where,
            "channel_name": self._name_of(where),
            "user_id": person.slack_id,
            "user_name": person.email.partition("@")[0],
            "command": COMMAND,
            "text": text,
            "api_app_id": self.app_id,
            "is_enterprise_install": "false",
            "response_url": f"{self.world.url}/slack/respond/{click.id}",
            "trigger_id": click.id,
        }
        if self.sockets:
            status, answer = await self.socket_mode.deliver(form, CLICK_TIMEOUT, "slash_commands")
        else:
            body = urlencode(form).encode()
            status, answer = await self.world.post(
                "/slack/events", body, self.sign(body), CLICK_TIMEOUT, plain_text=True
            )
        seconds = time.monotonic() - click.at
        if status == 200 and answer and (answer.get("text") or answer.get("blocks")):
            try:
                blocks.check_content(answer)
                self.reply(click, answer)
            except Mistake as mistake:
                self.refuse_answer("slash_command", answer, f"{mistake.error} {mistake.detail}".strip())
        elif status == 200:
            await click.wait()
        return Reaction(status, seconds, self.dialogs.get(click.view_id or ""), click.private)

    async def open_home(self, person: Person) -> int:
        """Send app_home_opened. The app may publish the view after it has answered."""
        where = self.conversation_for(person, None)
        event: Json = {"type": "app_home_opened", "user": person.slack_id, "channel": where, "tab": "home"}
        if home := self.homes.get(person):
            event["view"] = self.echo_home(home, home.body)
        return await self.events.deliver(event)

    def announce_metadata(self, message: Message, metadata: Json) -> None:
        """Send message_metadata_posted. Slack drops metadata whose type it does not like, and the post succeeds."""
        if METADATA_SCOPE in self.scopes and re.fullmatch(r"[\w-]+", metadata["event_type"]):
            where = {"channel_id": message.conversation, "message_ts": message.id}
            self.events.send({"type": "message_metadata_posted", "metadata": metadata, **self.ids, **where})

    async def share_channel(self, old_id: str) -> str:
        """Give a private channel a new id, as Slack Connect does, and return it. Its messages keep their own ids."""
        new_id = self.new_channel_id()
        self.move_conversation(old_id, new_id)
        if "groups:read" in self.scopes:
            event = {"type": "channel_id_changed", "old_channel_id": old_id, "new_channel_id": new_id}
            await self.events.deliver(event)
        return new_id

    def _name_of(self, where: str) -> str:
        return self.channels[where].name if where in self.channels else "directmessage"

    async def click(
        self, person: Person, message: Message, label: str, body: Json | None = None, nth: int = 0
    ) -> Reaction:
        body = body or message.body
        where = message.conversation
        click = Click(person, message)
        button = labelled(display.buttons(body), label, nth)
        if message.only_for and self.homes.get(message.only_for) is message:
            view = {"container": {"type": "view", "view_id": message.id}, "view": self.echo_home(message, body)}
            return await self._act(click, message.id, button, view)
        context: Json = {
            "container": {
                "type": "message",
                "message_ts": message.id,
                "channel_id": where,
                "is_ephemeral": message.only_for is not None,
            },
            "channel": {"id": where, "name": self._name_of(where)},
            "state": {"values": {}},
            "response_url": f"{self.world.url}/slack/respond/{click.id}",
        }
        if not message.only_for:
            context["message"] = self.echo_message(message, body)
        return await self._act(click, message.id, button, context)

    async def send(self, dialog: Dialog, values: dict[str, str], button: str | None) -> Reaction:
        click = Click(dialog.person, dialog.origin)
        view = self.echo_view(dialog, values)
        if "submit" not in view or button not in (None, view["submit"]["text"]):
            context = {"container": {"type": "view", "view_id": dialog.id}, "view": view}
            return await self._act(click, dialog.id, labelled(display.buttons(view), button or "submit"), context)
        status, answer = await self._deliver(click, {"type": "view_submission", "view": view, "response_urls": []})
        reaction = Reaction(status, time.monotonic() - click.at, dialog)
        if status == 200:
            try:
                self._follow(dialog, answer or {}, reaction)
            except Invalid as problem:
                self.refuse_answer("view_submission", answer or {}, str(problem))
        return reaction

    def _follow(self, dialog: Dialog, answer: Json, reaction: Reaction) -> None:
        """Do what the app's answer to a submission says: mark errors, replace the modal, or close it."""
        action = answer.get("response_action")
        if action == "errors":
            errors = answer.get("errors")
            known = isinstance(errors, dict) and errors and errors.keys() <= display.elements(dialog.body).keys()
            require(known, "must be keyed by the block_id of an input", "/errors")
            reaction.field_errors = answer["errors"]
        elif action == "update":
            blocks.check_view(answer.get("view"))
            reaction.dialog = self.show(dialog.id, dialog.person, dialog.origin, answer["view"])
        else:
            require(action in (None, "clear"), f"unsupported: {action}", "/response_action")
            self.close(dialog)
            reaction.dialog, reaction.closed = None, True

    async def _act(self, click: Click, source: str, button: Json, context: Json) -> Reaction:
        """Send block_actions. The ack carries nothing, so go on to wait for what the app does next."""
        echoed = ("type", "action_id", "block_id", "text", "value", "style")
        action = {key: button[key] for key in echoed if key in button} | {"action_ts": f"{time.time():.6f}"}
        self.waiting.setdefault(source, set()).add(click)
        try:
            status, _ = await self._deliver(click, {"type": "block_actions", "actions": [action], **context})
            seconds = time.monotonic() - click.at
            if status == 200 and "url" not in button:  # a link button needs only its ack
                await click.wait()
        finally:
            self.waiting[source].discard(click)
            if not self.waiting[source]:
                del self.waiting[source]
        return Reaction(status, seconds, self.dialogs.get(click.view_id or source), click.private)

    async def _deliver(self, click: Click, payload: Json) -> tuple[int, Json | None]:
        person = click.person
        handle = person.email.partition("@")[0]
        if not person.slack_id:
            raise LookupError(f"{person.name} is not on Slack")
        self.clicks[click.id] = click
        payload |= {
            # `team` is the app's own workspace even when an outsider clicks.
            "team": {"id": self.team_id, "domain": "example"},
            "user": {
                "id": person.slack_id,
                "username": handle,
                "name": handle,
                "team_id": self.team_of(person),
            },
            "enterprise": None,
            "is_enterprise_install": False,
            "api_app_id": self.app_id,
            "token": "deprecated",
            "trigger_id": click.id,
        }
        if self.sockets:
            return await self.socket_mode.deliver(payload, CLICK_TIMEOUT)
        body = urlencode({"payload": json.dumps(payload)}).encode()
        return await self.world.post("/slack/events", body, self.sign(body), CLICK_TIMEOUT)
