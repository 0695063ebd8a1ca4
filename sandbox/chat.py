"""What Slack and Teams have in common: conversations, messages, dialogs, and a person acting on them."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sandbox.rates import Limit, Rates
from sandbox.service import Service
from sandbox.world import Json, Person, World


@dataclass
class Channel:
    name: str
    bot_is_member: bool


@dataclass(eq=False)
class Message:
    """A message and every version of it. `history` has the bodies, oldest first."""

    chat: "Chat" = field(repr=False)
    id: str
    conversation: str
    thread: str | None
    history: list[Json]
    only_for: Person | None = None
    author: Person | None = None  # None: the app

    @property
    def body(self) -> Json:
        return self.history[-1]

    @property
    def text(self) -> str:
        return self.chat.text_of(self.body)

    @property
    def buttons(self) -> list[str]:
        return self.chat.buttons_of(self.body)

    @property
    def notified(self) -> list[Person]:
        """Who is notified with default settings: the reader of a DM, or whoever the message mentioned when posted."""
        if self.only_for or self.author:
            return []
        if reader := self.chat.dms.get(self.conversation):
            return [reader]
        return self.chat.mentioned_in(self.history[0])


@dataclass(frozen=True)
class Input:
    id: str
    label: str
    multiline: bool
    initial: str | None
    options: dict[str, str]  # label to value


@dataclass(frozen=True)
class Dialog:
    """One version of a dialog. The newest is in `Chat.dialogs`, under the same id, while it is open."""

    id: str
    person: Person
    origin: Message = field(repr=False)
    body: Json
    title: str
    text: str
    buttons: list[str]
    inputs: list[Input]
    revision: str

    @property
    def options(self) -> list[str]:
        return [label for each in self.inputs for label in each.options]

    def fill(
        self, note: str | None = None, choices: Sequence[str] = (), typed: Mapping[str, str] | None = None
    ) -> dict[str, str]:
        """Return the inputs' values, by id, once this is entered. `typed` is by an input's id or label."""
        values = {each.id: each.initial for each in self.inputs if each.initial}
        ids = {each.label: each.id for each in self.inputs} | {each.id: each.id for each in self.inputs}
        for name, text in (typed or {}).items():
            if name not in ids:
                raise LookupError(f"No input {name!r} among {list(ids)}")
            values[ids[name]] = text
        if note is not None:
            boxes = [each for each in self.inputs if each.multiline]
            if not boxes:
                raise LookupError(f"No multi-line input in the dialog that says: {self.text}")
            values[boxes[0].id] = note
        for label in choices:
            owners = [each for each in self.inputs if label in each.options]
            if not owners:
                raise LookupError(f"No option {label!r} among {self.options}")
            values[owners[0].id] = owners[0].options[label]
        return values


@dataclass
class Reaction:
    """What a person sees after acting. `status` is the app's HTTP status, or 0 if it did not answer in time."""

    status: int
    seconds: float
    dialog: Dialog | None = None
    message: Message | None = None  # a reply that only this person sees
    field_errors: dict[str, str] = field(default_factory=dict)
    closed: bool = False

    @property
    def private(self) -> str | None:
        return self.message.text if self.message else None

    @property
    def errors(self) -> list[str]:
        return list(self.field_errors.values())


def labelled(buttons: Sequence[tuple[str, Json]], label: str, nth: int = 0) -> Json:
    """Return the `nth` button with this label."""
    try:
        return [button for each, button in buttons if each == label][nth]
    except IndexError:
        raise LookupError(f"No button {label!r} (nth={nth}) among {[each for each, _ in buttons]}") from None


class Chat(Service):
    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.messages: list[Message] = []
        self.private_messages: list[Message] = []
        self.typed: list[Message] = []  # by people; `messages` holds only the app's
        self.homes: dict[Person, Message] = {}
        self.channels: dict[str, Channel] = {}
        self.dms: dict[str, Person] = {}
        self.dm_ids: dict[Person, str] = {}
        self.dialogs: dict[str, Dialog] = {}
        self.by_id: dict[str, Message] = {}
        self._by_conversation: defaultdict[str, list[Message]] = defaultdict(list)
        self._rates = Rates()

    @abstractmethod
    def new_channel_id(self) -> str: ...

    @abstractmethod
    def new_message_id(self) -> str: ...

    @abstractmethod
    def text_of(self, body: Json) -> str:
        """Return what a reader sees, with markup applied and without the buttons' labels."""

    @abstractmethod
    def mentioned_in(self, body: Json) -> list[Person]: ...

    @abstractmethod
    def buttons_of(self, body: Json) -> list[str]: ...

    @abstractmethod
    async def click(
        self, person: Person, message: Message, label: str, body: Json | None = None, nth: int = 0
    ) -> Reaction:
        """Click the `nth` button with this label. Pass an older `body` to act as a client that has not caught up."""

    @abstractmethod
    async def send(self, dialog: Dialog, values: dict[str, str], button: str | None) -> Reaction:
        """Use a dialog's button, or its main one, with these values in its inputs."""

    def move_conversation(self, old_id: str, new_id: str) -> None:
        self.channels[new_id] = self.channels.pop(old_id)
        self._by_conversation[new_id] = self._by_conversation.pop(old_id, [])
        for message in self._by_conversation[new_id]:
            message.conversation = new_id

    async def submit(
        self,
        dialog: Dialog,
        note: str | None = None,
        choices: Sequence[str] = (),
        button: str | None = None,
        values: Mapping[str, str] | None = None,
    ) -> Reaction:
        """Fill in a dialog and send it. A client's checks are skipped, so that the app's own can be reached."""
        return await self.send(dialog, dialog.fill(note, choices, values), button)

    async def press(self, dialog: Dialog, label: str) -> Reaction:
        return await self.send(dialog, dialog.fill(), label)

    def forget(self) -> None:
        super().forget()
        for held in (self.messages, self.private_messages, self.typed, self.dialogs, self.by_id, self._by_conversation):
            held.clear()
        for home in self.homes.values():
            del home.history[:-1]

    def conversation_for(self, person: Person, channel: str | None) -> str:
        """Return the id of the channel or, without one, of the person's DM with the app."""
        if person not in self.dm_ids:
            raise LookupError(f"{person.name} is not on this platform")
        if channel is not None and channel not in self.channels:
            raise LookupError(f"No channel with the id {channel!r}")
        return channel or self.dm_ids[person]

    def add_channel(self, name: str, bot_is_member: bool = True) -> str:
        channel_id = self.new_channel_id()
        self.channels[channel_id] = Channel(name.removeprefix("#"), bot_is_member)
        self.world.changed()
        return channel_id

    def add_dm(self, dm_id: str, person: Person) -> None:
        self.dms[dm_id] = person
        self.dm_ids[person] = dm_id

    def messages_in(self, where: str | Person) -> list[Message]:
        conversation = self.dm_ids.get(where, "") if isinstance(where, Person) else where
        return list(self._by_conversation.get(conversation, ()))

    def find(self, conversation: str, message_id: object) -> Message | None:
        message = self.by_id.get(message_id) if isinstance(message_id, str) else None
        return message if message and message.conversation == conversation else None

    def post(self, conversation: str, body: Json, thread: str | None = None, message_id: str = "") -> Message:
        message = Message(self, message_id or self.new_message_id(), conversation, thread, [body])
        self.messages.append(message)
        self.by_id[message.id] = message
        self._by_conversation[conversation].append(message)
        return message

    def whisper(self, person: Person, about: Message, body: Json) -> Message:
        """Show a message to one person only, beside the message that it is about."""
        message = Message(self, self.new_message_id(), about.conversation, about.id or None, [body], person)
        self.private_messages.append(message)
        self.world.changed()
        return message

    def delete(self, message: Message) -> None:
        del self.by_id[message.id]
        self.messages.remove(message)
        self._by_conversation[message.conversation].remove(message)
        self.world.changed()

    def close(self, dialog: Dialog) -> None:
        self.dialogs.pop(dialog.id, None)
        self.world.changed()

    def spend(self, *limits: Limit) -> None:
        """Count a call against these limits, if rate limits are enforced. Raises `Refusal` past any of them."""
        if self.world.rate_limits:
            self._rates.spend(list(limits))
