"""A Teams tenant with one team: its state, and what it sends to the app when a person acts."""

import json
import secrets
import time
import uuid
from datetime import UTC, datetime
from typing import Any

from aiohttp import web

from sandbox.chat import Channel, Chat, Dialog, Message, Reaction, labelled
from sandbox.json_checks import Invalid, anything, number, record, require, string, typed
from sandbox.msteams import cards
from sandbox.msteams.identity import Identity
from sandbox.service import Refusal
from sandbox.world import Json, Person, World

ANSWER_TIMEOUT = 5.0  # seconds
SERVICE_PATH = "/msteams/emea/"  # real service URLs carry a region, which a client must keep
MOST_BYTES = 80_000  # Microsoft's advice; the hard limit is "about 100 KB"
STATUSES = {  # the first code listed for a status is its default
    "BadArgument": 400,
    "BotNotRegistered": 401,
    "BotNotInConversationRoster": 403,
    "BotDisabledByAdmin": 403,
    "ConversationBlockedByUser": 403,
    "ForbiddenOperationException": 403,
    "InvalidBotApiHost": 403,
    "MessageWritesBlocked": 403,
    "NotEnoughPermissions": 403,
    "ConversationNotFound": 404,
    "ActivityNotFoundInConversation": 404,
    "MemberNotFoundInConversation": 404,
    "PreconditionFailed": 412,
    "MessageSizeTooBig": 413,
    "Throttled": 429,
}
REFRESHES_FOR_ALL = 60  # members
EXECUTED = record({"statusCode": number(200, 599), "type": string(), "value": anything})
TASK = typed(
    {
        # No "message": that type is documented, and has been seen blank.
        "continue": record(
            {"value": record({"card": cards.check_attachment}, title=string(), height=anything, width=anything)}
        ),
    }
)


def too_big(value: Json) -> bool:
    compact = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    return len(compact.encode("utf-16-le", "surrogatepass")) > MOST_BYTES


class MsTeams(Chat):
    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.identity = Identity()
        self.tenant_id, self.other_tenant_id = self.identity.tenant_id, str(uuid.uuid4())
        self.bot_id = f"28:{self.identity.app_id}"
        self.team_id = self.new_channel_id()
        self.channels[self.team_id] = Channel("General", True)  # a team's id is that of its General channel
        self.people: list[Person] = []
        self.by_name: dict[str, list[Person]] = {}  # by 29: id, object id and UPN
        self._last_id = 0

    @property
    def service_url(self) -> str:
        return self.world.url + SERVICE_PATH

    def settings(self) -> dict[str, str]:
        return {
            "app_id": self.identity.app_id,
            "app_secret": self.identity.app_secret,
            "tenant_id": self.tenant_id,
            "service_url": self.service_url,
            "token_url": f"{self.world.url}/msteams/login/{self.tenant_id}/oauth2/v2.0/token",
            "openid_url": f"{self.world.url}/msteams/.well-known/openidconfiguration",
        }

    def enrol(self, person: Person) -> None:
        person.msteams_id, person.aad_id = f"29:{secrets.token_hex(20)}", str(uuid.uuid4())
        self.people.append(person)
        for name in (person.msteams_id, person.aad_id, person.upn.lower()):
            self.by_name.setdefault(name, []).append(person)
        self.add_dm(f"a:{secrets.token_hex(20)}", person)

    def token(self, **claim_overrides: Any) -> str:
        # The claim is in lower case on the wire, whatever the documentation says.
        return self.identity.sign({"serviceurl": self.service_url} | claim_overrides)

    def rotate_key(self) -> None:
        self.identity.rotate_key()

    def revoke_tokens(self) -> None:
        self.identity.revoke_tokens()

    def new_channel_id(self) -> str:
        return f"19:{secrets.token_hex(16)}@thread.tacv2"

    def new_message_id(self) -> str:
        self._last_id = max(self._last_id + 1, time.time_ns() // 1_000_000)
        return str(self._last_id)

    def text_of(self, body: Json) -> str:
        if source := body.get("text"):
            return str(source) if body.get("textFormat") == "plain" else cards.markdown(source)
        return cards.text(cards.card_of(body))

    def mentioned_in(self, body: Json) -> list[Person]:
        return [person for name in cards.mentioned(cards.card_of(body)) for person in self.by_name.get(name, ())]

    def buttons_of(self, body: Json) -> list[str]:
        return [label for label, _ in cards.buttons(cards.card_of(body))]

    def error_response(self, refusal: Refusal) -> web.Response:
        status = refusal.status or STATUSES.get(refusal.error, 500)
        usual = next((code for code, each in STATUSES.items() if each == status), "ServiceError")
        refusal.error = refusal.error or usual
        body: Json = {"error": {"code": refusal.error, "message": refusal.detail}}
        if refusal.error == "MessageWritesBlocked":  # this one has a shape of its own
            body = {
                "errorCode": 209,
                "message": json.dumps({"subCode": refusal.error, "details": refusal.detail}),
            }
        elif refusal.error.islower():  # OAuth errors, from the token endpoint
            body = {"error": refusal.error, "error_description": refusal.detail}
        return web.json_response(body, status=status)

    def activity(self, person: Person, conversation: str | Person, **fields: Any) -> Json:
        """Return an inbound activity. It holds no e-mail address, and our tenant even for an outsider."""
        if not person.msteams_id:
            raise LookupError(f"{person.name} is not on Teams")
        where = self.dm_ids[conversation] if isinstance(conversation, Person) else conversation
        about: Json = {"id": where, "tenantId": self.tenant_id, "conversationType": "personal"}
        channel_data: Json = {"tenant": {"id": self.tenant_id}}
        if where not in self.dms:
            about |= {"conversationType": "channel", "isGroup": True}
            channel_data |= {"team": {"id": self.team_id}, "channel": {"id": where.partition(";")[0]}}
        return {
            "type": "message",
            "id": f"f:{uuid.uuid4()}",
            "timestamp": datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            "channelId": "msteams",
            "serviceUrl": self.service_url,
            "from": {"id": person.msteams_id, "name": person.name, "aadObjectId": person.aad_id},
            "recipient": {"id": self.bot_id, "name": "Bot"},
            "conversation": about,
            "channelData": channel_data,
            "locale": "en-US",
            "localTimezone": person.timezone,
        } | fields

    async def deliver(self, activity: Json, token: str | None = None) -> tuple[int, Json | None]:
        """Send an activity to the app. An empty token leaves the Authorization header out."""
        headers = {"Content-Type": "application/json"}
        if token != "":
            headers["Authorization"] = f"Bearer {token or self.token()}"
        return await self.world.post("/msteams/messages", json.dumps(activity).encode(), headers, ANSWER_TIMEOUT)

    async def install(self, where: Person | str) -> tuple[int, Json | None]:
        if isinstance(where, Person):
            where.msteams_installed = True
            activity = self.activity(where, where)
        else:
            self.channels[where].bot_is_member = True
            installer = next((each for each in self.people if each.kind == "member"), None)
            if not installer:
                raise LookupError("Add a member first: somebody has to install the app")
            activity = self.activity(installer, where)
            activity["channelData"]["settings"] = {"selectedChannel": {"id": where}}
        return await self.deliver(activity | {"type": "installationUpdate", "action": "add"})

    async def announce(self, event: str, channel: str, **members: list[Json]) -> int:
        """Send a conversationUpdate, such as teamDeleted or channelMemberAdded."""
        activity = self.activity(self.people[0], channel, type="conversationUpdate", **members)
        activity["channelData"]["eventType"] = event
        return (await self.deliver(activity))[0]

    async def say(self, person: Person, text: str, channel: str | None = None) -> int:
        """Type to the bot. In a channel it hears only what mentions it, and the message starts a thread."""
        where = self.conversation_for(person, channel)
        message_id = self.new_message_id()
        fields: Json = {"id": message_id, "text": text, "textFormat": "plain"}
        if channel:
            mention = {"type": "mention", "text": "<at>Bot</at>", "mentioned": {"id": self.bot_id, "name": "Bot"}}
            fields |= {"text": f"{mention['text']} {text}", "entities": [mention]}
        self.by_id[message_id] = Message(self, message_id, where, None, [fields], author=person)
        self.typed.append(self.by_id[message_id])
        self.world.changed()
        conversation = f"{where};messageid={message_id}" if channel else where
        status, _ = await self.deliver(self.activity(person, conversation, **fields))
        return status

    async def click(
        self, person: Person, message: Message, label: str, body: Json | None = None, nth: int = 0
    ) -> Reaction:
        action = labelled(cards.buttons(cards.card_of(body or message.body)), label, nth)
        if "url" in action:  # the client opens it, and the app is not told
            return Reaction(200, 0)
        data = action.get("data", {})
        fields: Json = {"replyToId": message.id, "value": data}
        if data.get("msteams") == {"type": "task/fetch"}:
            fields |= {"type": "invoke", "name": "task/fetch", "value": {"data": data, "context": {}}}
        return await self._act(person, message, None, fields)

    async def view(self, person: Person, message: Message) -> int | None:
        """Have a card on screen. Returns the app's status, or None if Teams tells the app nothing."""
        refresh = cards.card_of(message.body).get("refresh")
        if not refresh or not self._refreshes_for(person, message, refresh):
            return None
        value = {"action": refresh["action"], "trigger": "automatic"}
        fields = {"type": "invoke", "name": "adaptiveCard/action", "replyToId": message.id, "value": value}
        status, answer = await self.deliver(self.activity(person, self._thread_of(message), **fields))
        if status == 200:
            try:
                EXECUTED(answer, "")
            except Invalid as problem:
                self.refuse_answer("adaptiveCard/action", answer or {}, str(problem))
        return status

    def _refreshes_for(self, person: Person, message: Message, refresh: Json) -> bool:
        """True for the people that a card lists or, if it has no list, for everyone in a small channel.

        Microsoft lets the list be left out only in a channel or a group chat, so a 1:1 chat needs it.
        """
        if "userIds" in refresh:
            return person.msteams_id in refresh["userIds"]
        return message.conversation not in self.dms and len(self.people) <= REFRESHES_FOR_ALL

    def _thread_of(self, message: Message) -> str:
        """Return the conversation id that an action on this message carries. In a channel, that names its thread."""
        if message.conversation in self.channels:
            return f"{message.conversation};messageid={message.thread or message.id}"
        return message.conversation

    async def send(self, dialog: Dialog, values: dict[str, str], button: str | None) -> Reaction:
        buttons = cards.buttons(dialog.body)
        main_button = next((label for label, each in buttons if "url" not in each), "submit")
        action = labelled(buttons, button or main_button)
        if "url" in action:
            return Reaction(200, 0, dialog)
        data = dict(action.get("data", {}))
        if action.get("associatedInputs", "auto").lower() == "auto":
            data |= {name: value for name, value in values.items() if value}  # blank inputs are left out
        # No replyToId: real clients have been seen to omit it here.
        fields = {"type": "invoke", "name": "task/submit", "value": {"data": data, "context": {}}}
        return await self._act(dialog.person, dialog.origin, dialog, fields)

    async def _act(self, person: Person, origin: Message, dialog: Dialog | None, fields: Json) -> Reaction:
        """Send a button's activity to the app, and open, replace or close the dialog as its answer says."""
        activity = self.activity(person, self._thread_of(origin), **fields)
        token = self.token()
        started = time.monotonic()
        status, answer = await self.deliver(activity, token)
        reaction = Reaction(status, time.monotonic() - started, dialog)
        if status != 200 or "name" not in fields:
            return reaction
        task = (answer or {}).get("task")
        if task is not None:
            try:
                TASK(task, "/task")
                require(not too_big(task), "is too large", "/task")
            except Invalid as problem:
                self.refuse_answer(fields["name"], answer or {}, str(problem))
                return reaction
            card = task["value"]["card"]["content"]
            if cards.inputs(card) or cards.buttons(card) or task["value"].get("height") != "small":
                reaction.dialog = self._show(dialog.id if dialog else str(uuid.uuid4()), person, origin, task["value"])
                return reaction
            # A small dialog with nothing to do in it is shown here as a private message.
            reaction.message = self.whisper(person, origin, {"text": cards.text(card), "textFormat": "plain"})
        if dialog:
            self.close(dialog)
            reaction.dialog, reaction.closed = None, True
        return reaction

    def _show(self, dialog_id: str, person: Person, origin: Message, task: Json) -> Dialog:
        title = task.get("title", "")
        card = task["card"]["content"]
        text = f"{title}\n{cards.text(card)}"
        buttons = [label for label, _ in cards.buttons(card)]
        dialog = Dialog(dialog_id, person, origin, card, title, text, buttons, cards.inputs(card), secrets.token_hex(8))
        self.dialogs[dialog_id] = dialog
        self.world.changed()
        return dialog
