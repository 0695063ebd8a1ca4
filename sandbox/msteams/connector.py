"""The Bot Connector and the login endpoints, as the app calls them."""

from collections.abc import Callable
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from sandbox.chat import Message
from sandbox.json_checks import Invalid, many, require
from sandbox.msteams import cards
from sandbox.msteams.identity import ISSUER
from sandbox.msteams.tenant import SERVICE_PATH, MsTeams, too_big
from sandbox.service import Call, Mistake, Refusal
from sandbox.world import Json, Person, parse_object

WRITES = ((7, 1), (8, 2), (60, 30), (1800, 3600))  # calls and seconds, for each conversation
READS = ((14, 1), (16, 2), (120, 30), (3600, 3600))
TENANT = ("tenant", 50, 1)


def dig(value: Any, *keys: str) -> Any:
    """Return the value at a path of keys, or None if there is none."""
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def checked(activity: Any) -> Json:
    """Return a copy of an activity that Teams would take as one message. Raises for any other."""
    require(dig(activity, "type") == "message", "must be a message activity", "/type")
    if too_big(activity):
        raise Mistake("MessageSizeTooBig", "Message size too large")
    text = activity.get("text") or ""
    attachments = activity.get("attachments") or []
    require(isinstance(text, str), "must be a string", "/text")
    many(cards.check_attachment, 1, least=0)(attachments, "/attachments")
    # Teams splits text and a card into two messages and returns no id, so the card could never be updated.
    require(bool(text) != bool(attachments), "must have either text or a card", "/")
    return dict(activity)


def on_roster(person: Person) -> bool:
    return person.kind not in ("deactivated", "bot")


class Connector:
    def __init__(self, teams: MsTeams) -> None:
        self.teams = teams

    def routes(self) -> list[web.RouteDef]:
        one = SERVICE_PATH + "v3/conversations/{conversation_id}"
        return [
            web.post("/msteams/login/{tenant}/oauth2/v2.0/token", self._token),
            web.get("/msteams/.well-known/openidconfiguration", self._openid),
            web.get("/msteams/.well-known/keys", self._keys),
            web.post(SERVICE_PATH + "v3/conversations", self._route("create_conversation", self._create)),
            web.post(one + "/activities", self._route("send", self._send)),
            web.post(one + "/activities/{activity_id}", self._route("reply", self._send)),
            web.put(one + "/activities/{activity_id}", self._route("update", self._update)),
            web.get(one + "/members/{member_id}", self._route("member", self._member)),
            web.get(one + "/pagedmembers", self._route("roster", self._roster)),
            web.route("*", "/msteams/{region}/v3/conversations{rest:.*}", self._route("unknown", self._elsewhere)),
            web.route("*", "/msteams/{path:.*}", self._route("unknown", self._unknown)),
        ]

    async def _token(self, request: web.Request) -> web.Response:
        form = {key: str(value) for key, value in (await request.post()).items()}
        return await self.teams.serve(
            request,
            Call("token", form),
            lambda: self.teams.identity.issue(request.match_info["tenant"], self.teams.world.url + request.path, form),
        )

    async def _openid(self, request: web.Request) -> web.Response:
        metadata = {
            "issuer": ISSUER,
            "jwks_uri": f"{self.teams.world.url}/msteams/.well-known/keys",
            "id_token_signing_alg_values_supported": ["RS256"],
        }
        return await self.teams.serve(request, Call("openid", {}), lambda: metadata)

    async def _keys(self, request: web.Request) -> web.Response:
        return await self.teams.serve(request, Call("keys", {}), self.teams.identity.keys)

    def _route(self, method: str, handler: Callable[[dict[str, str], Json], Json]) -> Handler:
        async def route(request: web.Request) -> web.Response:
            params = {**request.query, **request.match_info}
            body = parse_object(await request.read()) or {}

            def handle() -> Json:
                self.teams.identity.authenticate(request.headers.get("Authorization", ""))
                try:
                    return handler(params, body)
                except Invalid as problem:
                    raise Mistake("BadArgument", str(problem)) from None

            return await self.teams.serve(request, Call(method, body | params), handle)

        return route

    def _unknown(self, params: dict[str, str], body: Json) -> Json:
        raise Mistake("NotFound", "No such route", 404)

    def _elsewhere(self, params: dict[str, str], body: Json) -> Json:
        if f"/msteams/{params['region']}/" == SERVICE_PATH:
            return self._unknown(params, body)
        raise Refusal("BadArgument", "This tenant is served from another region")

    def _enter(self, conversation_id: str, writing: bool) -> tuple[str, str]:
        """Admit a call to a conversation. Returns the channel or chat, and the thread if the id names one."""
        teams = self.teams
        where, _, thread = conversation_id.partition(";messageid=")
        if where in teams.channels:
            if not teams.channels[where].bot_is_member:
                raise Refusal("BotNotInConversationRoster", "The bot is not part of the conversation roster")
        elif where not in teams.dms or thread:
            raise Refusal("ConversationNotFound", "Conversation not found")
        elif writing and not (teams.dms[where].msteams_installed and on_roster(teams.dms[where])):
            raise Refusal("MessageWritesBlocked", "The thread is blocked from message writes")
        if writing:
            limits = [(f"write {where}", calls, seconds) for calls, seconds in WRITES]
        else:
            limits = [(f"read {where}", calls, seconds) for calls, seconds in READS]
        teams.spend(TENANT, *limits)
        return where, thread

    def _message(self, where: str, activity_id: str) -> Message:
        if not (message := self.teams.find(where, activity_id)):
            raise Refusal("ActivityNotFoundInConversation", "Activity not found")
        return message

    def _create(self, params: dict[str, str], body: Json) -> Json:
        teams = self.teams
        require(
            dig(body, "channelData", "tenant", "id") == teams.tenant_id,
            "must be ours",
            "/channelData/tenant/id",
        )
        require(dig(body, "bot", "id") in (teams.bot_id, teams.identity.app_id), "must be the bot's", "/bot/id")
        if channel_id := dig(body, "channelData", "channel", "id"):
            require(body.get("isGroup") is True, "must be true for a channel", "/isGroup")
            activity = checked(body.get("activity"))
            where, _ = self._enter(str(channel_id), writing=True)
            message = teams.post(where, activity)
            return {"id": f"{where};messageid={message.id}", "activityId": message.id}
        require(not body.get("activity"), "must be sent after the chat is opened", "/activity")
        many(cards.mapping, 1)(body.get("members"), "/members")
        member_id = str(body["members"][0].get("id"))
        require("@" not in member_id, "must be a 29: id or an object id", "/members/0/id")
        person = self._person(member_id)
        if not person.msteams_installed:
            raise Refusal("ForbiddenOperationException", "The app is not installed for this user")
        return {"id": self._enter(teams.dm_ids[person], writing=True)[0]}

    def _send(self, params: dict[str, str], body: Json) -> Json:
        activity = checked(body)
        where, thread = self._enter(params["conversation_id"], writing=True)
        parent_id = thread or params.get("activity_id")
        root_id = None
        if parent_id:
            parent = self._message(where, parent_id)
            root_id = parent.thread or parent.id
        return {"id": self.teams.post(where, activity, root_id).id}

    def _update(self, params: dict[str, str], body: Json) -> Json:
        activity = checked(body)
        where, _ = self._enter(params["conversation_id"], writing=True)
        message = self._message(where, params["activity_id"])
        if message.author:
            raise Mistake("NotEnoughPermissions", "A bot can update only its own messages")
        message.history.append(activity)
        return {"id": message.id}

    def _person(self, name: str, only: Person | None = None) -> Person:
        found = [p for p in self.teams.by_name.get(name.lower(), ()) if on_roster(p) and only in (None, p)]
        if not found:
            raise Refusal("MemberNotFoundInConversation", "No such member")
        return min(found, key=lambda person: person.kind == "outsider")  # a shared UPN means our own member

    def _member(self, params: dict[str, str], body: Json) -> Json:
        where, _ = self._enter(params["conversation_id"], writing=False)
        return self._record(self._person(params["member_id"], self.teams.dms.get(where)))

    def _roster(self, params: dict[str, str], body: Json) -> Json:
        where, _ = self._enter(params["conversation_id"], writing=False)
        size = params.get("pageSize", "200")
        start = params.get("continuationToken") or "0"
        require(size.isdecimal() and start.isdecimal(), "bad pageSize or continuationToken", "/")
        people = [self.teams.dms[where]] if where in self.teams.dms else self.teams.people
        end = int(start) + min(max(int(size), 50), 500)
        page: Json = {"members": [self._record(each) for each in people[int(start) : end] if on_roster(each)]}
        if end < len(people):
            page["continuationToken"] = str(end)
        return page

    def _record(self, person: Person) -> Json:
        return {
            "id": person.msteams_id,
            "name": person.name,
            "aadObjectId": person.aad_id,
            "email": person.email,
            "userPrincipalName": person.upn,
            "tenantId": self.teams.other_tenant_id if person.kind == "outsider" else self.teams.tenant_id,
            "userRole": "guest" if person.kind == "guest" else "user",
        }
