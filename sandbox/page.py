"""The routes behind the browser page."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from sandbox.chat import Chat, Dialog, Message, Reaction
from sandbox.msteams.tenant import MsTeams
from sandbox.runtime import Runtime
from sandbox.slack.workspace import COMMAND, Slack
from sandbox.world import Json, Person, World, parse_object

STATIC = Path(__file__).parent / "static"
NEWEST = 200  # how much of each list the page gets
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def guarded(handler: Handler) -> Handler:
    """Wrap a route so that no other site can reach it, by DNS rebinding or by a form: the page can act as anyone."""

    async def route(request: web.Request) -> web.StreamResponse:
        if request.host.partition(":")[0] not in ("127.0.0.1", "localhost"):
            raise web.HTTPForbidden(text="Open the sandbox at 127.0.0.1 or localhost.")
        own = f"http://{request.host}"
        same_site = request.headers.get("Origin", own) == own and request.content_type == "application/json"
        if request.method == "POST" and not same_site:
            raise web.HTTPForbidden(text="Only the sandbox's own page may post here.")
        response = await handler(request)
        response.headers.update(HEADERS)
        return response

    return route


def dialog_json(dialog: Dialog) -> Json:
    return {"id": dialog.id, "revision": dialog.revision, "title": dialog.title, "body": dialog.body}


async def type_in(chat: Chat, person: Person, text: str, channel: str | None) -> Reaction:
    """Send what a person typed: a message in Teams, or the slash command in Slack."""
    if isinstance(chat, MsTeams):
        return Reaction(await chat.say(person, text, channel), 0)
    command, _, rest = text.partition(" ")
    if not isinstance(chat, Slack) or command != COMMAND:
        raise web.HTTPBadRequest(text=f"Start with {COMMAND}: the app does not read ordinary messages.")
    return await chat.command(person, rest.strip(), channel)


class Page:
    def __init__(self, world: World, chats: Mapping[str, Chat], runtime: Runtime) -> None:
        self.world, self.chats, self.runtime = world, chats, runtime
        self._files = {path.name: path for path in STATIC.glob("*.*")}

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", guarded(self._file)),
            web.get("/static/{name}", guarded(self._file)),
            web.get("/page/state", guarded(self._state)),
            web.post("/page/{platform}/{action:click|send|close|type|home}", guarded(self._act)),
        ]

    async def _file(self, request: web.Request) -> web.StreamResponse:
        if not (path := self._files.get(request.match_info.get("name", "index.html"))):
            raise web.HTTPNotFound
        return web.FileResponse(path)

    async def _state(self, request: web.Request) -> web.Response:
        """Answer a long poll once the state differs from the version that the page has."""
        world = self.world
        if request.query.get("seen") == str(world.version):
            with suppress(TimeoutError):
                await world.until(lambda: request.query["seen"] != str(world.version), timeout=25)
            await asyncio.sleep(0.03)  # changes come in bursts
        callbacks = list(enumerate(self.runtime.callbacks))[-NEWEST:]
        state = {
            "version": world.version,
            "hint": world.hint,
            "links": world.links,
            "people": [
                {
                    "email": p.email,
                    "name": p.name,
                    "title": p.title,
                    "slack": p.slack_id,
                    "msteams": p.msteams_id,
                    "entra": p.aad_id,
                }
                for p in world.people
            ],
            "chats": {name: self._chat_json(chat) for name, chat in self.chats.items()},
            "callbacks": [{"key": f"{n} {each.id}", "id": each.id, "json": each.json} for n, each in callbacks],
        }
        return web.json_response(state)

    def _chat_json(self, chat: Chat) -> Json:
        numbers = {person: number for number, person in enumerate(self.world.people)}

        def message_json(message: Message) -> Json:
            reader = message.only_for or chat.dms.get(message.conversation)
            return {
                "id": message.id,
                "conversation": message.conversation,
                "thread": message.thread,
                "revision": len(message.history),
                "body": message.body,
                "reader": numbers[reader] if reader else None,
                "private": message.only_for is not None,
                "notified": [person.name for person in message.notified],
                "author": message.author.name if message.author else None,
            }

        feeds = (chat.messages, chat.private_messages, chat.typed)
        return {
            "channels": {channel_id: channel.name for channel_id, channel in chat.channels.items()},
            "messages": [message_json(m) for feed in feeds for m in feed[-NEWEST:]],
            "homes": [message_json(home) for home in chat.homes.values()],
            "dialogs": [dialog_json(dialog) for dialog in islice(reversed(chat.dialogs.values()), 10)],
        }

    async def _act(self, request: web.Request) -> web.Response:
        """Do what a person did on the page, and answer with their dialog and its errors."""
        args = parse_object(await request.read()) or {}
        action = request.match_info["action"]
        try:
            chat = self.chats[request.match_info["platform"]]
            if action == "click":
                person = self.world.people[args["person"]]
                own = {m.id: m for m in (*chat.private_messages, *chat.homes.values()) if m.only_for is person}
                message = own.get(args["message"]) or chat.by_id[args["message"]]
                reaction = await chat.click(person, message, args["button"], nth=args.get("nth", 0))
            elif action == "type":
                reaction = await type_in(
                    chat, self.world.people[args["person"]], str(args["text"]), args.get("channel")
                )
            elif action == "home":
                if not isinstance(chat, Slack):
                    raise web.HTTPNotFound
                reaction = Reaction(await chat.open_home(self.world.people[args["person"]]), 0)
            elif action == "send":
                reaction = await chat.send(chat.dialogs[args["dialog"]], dict(args["values"]), args["button"])
            else:
                chat.close(chat.dialogs[args["dialog"]])
                reaction = Reaction(200, 0, closed=True)
        except (LookupError, TypeError, ValueError):
            raise web.HTTPConflict(text="That is no longer there.") from None
        dialog = dialog_json(reaction.dialog) if reaction.dialog else None
        return web.json_response({"status": reaction.status, "dialog": dialog, "errors": reaction.field_errors})
