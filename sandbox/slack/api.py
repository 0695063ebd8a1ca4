"""Slack's Web API and response_url, as the app calls them."""

import json
import time
from collections.abc import Callable
from contextlib import suppress

from aiohttp import web

from sandbox.chat import Message
from sandbox.json_checks import Check, Invalid, require
from sandbox.service import Call, Mistake, Refusal
from sandbox.slack import blocks
from sandbox.slack.blocks import check_content
from sandbox.slack.workspace import CLICK_TIMEOUT, Slack
from sandbox.world import Json, Person, parse_object, slack_id

TEXT_IN_UPDATE = 4000  # a post may be longer, and then cannot be updated unchanged
RESPONSES, RESPONSE_SECONDS = 5, 1800


def needed(args: Json, name: str) -> str:
    value = args.get(name)
    if not value or not isinstance(value, str):
        raise Mistake("invalid_arguments", f"missing required field: {name}")
    return value


def checked_view(args: Json, check: Check = blocks.check_view) -> Json:
    view: Json = args.get("view", {})
    if blocks.size(view) > blocks.VIEW_BYTES:
        raise Mistake("view_too_large")
    try:
        check(view, "/view")
    except Invalid as problem:
        raise Mistake("invalid_arguments", str(problem)) from None
    return view


def validate(args: Json) -> Json:
    """Answer blocks.validate. A bad payload is an answer here, not a mistake; only the first problem is listed."""
    given = [key for key in ("blocks", "message", "view") if key in args]
    if len(given) != 1:
        raise Mistake("invalid_arguments", "must provide exactly one of `blocks`, `view`, or `message`")
    kind, value = given[0], args[given[0]]
    try:
        if kind == "blocks":
            blocks.MESSAGE_BLOCKS(value, "")
        else:
            require(isinstance(value, dict), "must be an object", "")
            if kind == "message":
                blocks.MESSAGE_BLOCKS(value.get("blocks", []), "/blocks")
            elif value.get("type") == "home":
                blocks.check_home(value, "")
            else:
                blocks.check_view(value, "")
    except Invalid as invalid:
        code = "missing_field" if invalid.problem.startswith("missing") else "failed_constraint"
        error = {"code": code, "message": invalid.problem, "pointer": invalid.at}
        return {"ok": False, "error": f"invalid_{kind}", "errors": [error]}
    return {}


def has_rich_text(body: Json) -> bool:
    return any(block["type"] == "rich_text" for block in body.get("blocks") or [])


class WebApi:
    def __init__(self, slack: Slack) -> None:
        self.slack = slack
        # The handler, the scope it needs, and the calls allowed in a minute.
        self._methods: dict[str, tuple[Callable[[Json], Json], str | None, int]] = {
            "auth.test": (self._auth_test, None, 300),
            "apps.connections.open": (self._open_connection, None, 50),
            "auth.teams.list": (self._workspaces, None, 20),
            "chat.postMessage": (self._post_message, "chat:write", 300),
            "chat.update": (self._update_message, "chat:write", 50),
            "views.open": (self._open_view, None, 100),
            "views.update": (self._update_view, None, 100),
            "views.publish": (self._publish_view, None, 100),
            "blocks.validate": (validate, None, 50),  # the real allowance is unpublished
            "chat.postEphemeral": (self._post_ephemeral, "chat:write", 100),
            "users.info": (self._user_info, "users:read", 100),
            "users.lookupByEmail": (self._user_by_email, "users:read.email", 50),
            "usergroups.users.list": (self._group_members, "usergroups:read", 20),
        }

    def routes(self) -> list[web.RouteDef]:
        return [
            web.route("*", "/slack/api/{method}", self._call),
            web.post("/slack/respond/{click}", self._respond),
            web.get("/slack/link", self.slack.socket_mode.accept),
        ]

    async def _call(self, request: web.Request) -> web.Response:
        args: Json = dict(request.query)
        body: Json | None = {}
        if request.content_type != "application/json":
            body = {key: str(value) for key, value in (await request.post()).items()}
        elif raw := await request.read():
            body = parse_object(raw)
        args |= body or {}
        for key in ("blocks", "message", "view", "metadata"):  # these may come as JSON inside a string
            with suppress(KeyError, TypeError, ValueError):
                args[key] = json.loads(args[key])
        call = Call(request.match_info["method"], args)
        token = request.headers.get("Authorization", "").removeprefix("Bearer ")

        def handle() -> Json:
            if call.method not in self._methods:
                raise Mistake("unknown_method")
            handler, scope, per_minute = self._methods[call.method]
            if call.method != "blocks.validate":
                self._authenticate(call.method, token)
            if scope and scope not in self.slack.scopes:
                raise Mistake("missing_scope", f"needed: {scope}")
            if body is None:
                raise Mistake("invalid_json")
            limits = [(call.method, per_minute, 60)]
            if call.method == "chat.postMessage":  # one a second; the size of a burst is our guess
                limits.append((f"post to {args.get('channel')}", 3, 3))
            self.slack.spend(*limits)
            if call.method == "auth.test" and token == self.slack.app_token:
                return {"ok": True, "app_name": "Sample", "app_id": self.slack.app_id}
            return {"ok": True, **handler(args)}

        response = await self.slack.serve(request, call, handle)
        response.headers["X-OAuth-Scopes"] = ",".join(sorted(self.slack.scopes))
        return response

    def _authenticate(self, method: str, token: str) -> None:
        if token not in (self.slack.bot_token, self.slack.app_token):
            raise Mistake("invalid_auth" if token else "not_authed")
        is_app_token = token == self.slack.app_token
        needs_app_token = method == "apps.connections.open"
        if method != "auth.test" and is_app_token != needs_app_token:  # auth.test takes either
            raise Mistake("not_allowed_token_type")

    def _auth_test(self, args: Json) -> Json:
        slack = self.slack
        ids = {"team_id": slack.team_id, "user_id": slack.bot_user_id, "bot_id": slack.bot_id}
        if slack.organisation:
            ids |= {"team_id": slack.token_team_id or slack.organisation, "enterprise_id": slack.organisation}
        return {
            "url": f"{slack.world.url}/",
            "team": "Example",
            "user": "bot",
            "is_enterprise_install": bool(slack.organisation),
            **ids,
        }

    def _workspaces(self, args: Json) -> Json:
        if not self.slack.has_workspaces:
            return {"teams": []}
        ids = [*self.slack.sibling_team_ids, self.slack.team_id]
        return {"teams": [{"id": each, "name": "Example"} for each in ids]}

    def _open_connection(self, args: Json) -> Json:
        answer: Json = {"url": self.slack.socket_mode.new_url()}
        if not self.slack.socket_mode.is_on:
            answer["response_metadata"] = {"messages": ["[WARN] Socket Mode is not turned on."]}
        return answer

    def _post_message(self, args: Json) -> Json:
        slack = self.slack
        where = needed(args, "channel")
        check_content(args)
        match args.get("metadata"):
            case None | {"event_type": str(), "event_payload": dict()}:
                pass
            case _:
                raise Mistake("invalid_metadata_format")
        if person := slack.users.get(where) or slack.dms.get(where):
            if person.kind not in ("member", "guest"):
                raise Refusal("cannot_dm_bot" if person.kind == "bot" else "channel_not_found")
            where = slack.dm_ids[person]
        elif where not in slack.channels:
            names = {channel.name: channel_id for channel_id, channel in slack.channels.items()}
            where = names.get(where.removeprefix("#"), "")
            if not where:
                raise Refusal("channel_not_found")
        if not (person or slack.channels[where].bot_is_member or "chat:write.public" in slack.scopes):
            raise Refusal("not_in_channel")
        parent = slack.find(where, args.get("thread_ts"))  # without one, the reply lands in the channel
        message = slack.post(where, args, (parent.thread or parent.id) if parent else None)
        if metadata := args.get("metadata"):
            slack.announce_metadata(message, metadata)
        return {"channel": where, "ts": message.id, "message": slack.echo_message(message, args)}

    def _update_message(self, args: Json) -> Json:
        slack = self.slack
        where = needed(args, "channel")
        ts = needed(args, "ts")
        check_content(args)
        if len(args.get("text") or "") > TEXT_IN_UPDATE:
            raise Mistake("msg_too_long")
        if where in slack.users:
            raise Mistake("channel_not_found", "a DM is updated by its D id, not by the user's id")
        if where not in slack.channels and where not in slack.dms:
            raise Refusal("channel_not_found")
        if not (message := slack.find(where, ts)):
            raise Refusal("message_not_found")
        if has_rich_text(message.body) and args.get("blocks") and not has_rich_text(args):
            raise Mistake("block_mismatch", "rich_text blocks cannot be replaced by other kinds")
        slack.edit(message, args)
        return {"channel": where, "ts": ts, "message": slack.echo_message(message, args)}

    def _open_view(self, args: Json) -> Json:
        view = checked_view(args)
        click = self.slack.clicks.get(needed(args, "trigger_id"))
        if not click:
            raise Mistake("invalid_trigger_id")
        if click.view_id:
            raise Mistake("exchanged_trigger_id")
        if time.monotonic() - click.at > CLICK_TIMEOUT:
            raise Refusal("expired_trigger_id")
        click.view_id = slack_id("V")
        dialog = self.slack.show(click.view_id, click.person, click.message, view)
        click.answered.set()
        return {"view": self.slack.echo_view(dialog, {})}

    def _update_view(self, args: Json) -> Json:
        view = checked_view(args)
        old = self.slack.dialogs.get(needed(args, "view_id"))
        if not old:
            raise Refusal("not_found")
        if args.get("hash") not in (None, old.revision):
            raise Refusal("hash_conflict")
        return {"view": self.slack.echo_view(self.slack.show(old.id, old.person, old.origin, view), {})}

    def _publish_view(self, args: Json) -> Json:
        slack = self.slack
        view = checked_view(args, blocks.check_home)
        if not (person := slack.users.get(needed(args, "user_id"))):
            raise Mistake("invalid_arguments", "no such user_id")
        home = slack.homes.get(person)
        if home and args.get("hash") not in (None, slack.echo_home(home, home.body)["hash"]):
            raise Refusal("hash_conflict")
        if home:
            slack.edit(home, view)
        else:
            home = slack.homes[person] = Message(slack, slack_id("V"), slack.dm_ids[person], None, [view], person)
        return {"view": slack.echo_home(home, view)}

    def _post_ephemeral(self, args: Json) -> Json:
        """Accept an ephemeral message only if it is for the bot itself. Nobody can see that, so it is not kept."""
        check_content(args)
        if not (channel := self.slack.channels.get(needed(args, "channel"))):
            raise Refusal("channel_not_found")
        if not channel.bot_is_member:
            raise Refusal("not_in_channel")
        if needed(args, "user") != self.slack.bot_user_id:
            raise Refusal("user_not_in_channel")
        return {"message_ts": self.slack.new_message_id()}

    def _user_info(self, args: Json) -> Json:
        if not (person := self.slack.users.get(needed(args, "user"))):
            raise Refusal("user_not_found")
        return self._user(person)

    def _user_by_email(self, args: Json) -> Json:
        for person in self.slack.by_email.get(needed(args, "email").lower(), ()):
            if person.kind not in ("outsider", "deactivated"):
                return self._user(person)
        raise Refusal("users_not_found")

    def _user(self, person: Person) -> Json:
        profile = {"real_name": person.name, "display_name": person.name, "title": person.title}
        if "users:read.email" in self.slack.scopes:
            profile["email"] = person.email
        user: Json = {
            "id": person.slack_id,
            "team_id": self.slack.team_of(person),
            "name": person.email.partition("@")[0],
            "real_name": person.name,
            "deleted": person.kind == "deactivated",
            "tz": person.timezone,
            "is_bot": person.kind == "bot",
            "is_restricted": person.kind == "guest",
            "is_ultra_restricted": False,
            "profile": profile,
        }
        if self.slack.organisation and person.kind != "outsider":
            user["enterprise_user"] = {"id": person.slack_id, "enterprise_id": self.slack.organisation}
        return {"user": user}

    def _group_members(self, args: Json) -> Json:
        people = self.slack.groups.get(needed(args, "usergroup"))
        if self.slack.organisation and "team_id" not in args:
            raise Mistake("missing_argument", "team_id is required with an org-wide token")
        if people is None or args.get("team_id", self.slack.team_id) != self.slack.team_id:
            raise Refusal("no_such_subteam")
        return {"users": [each.slack_id for each in people if each.slack_id and each.kind != "deactivated"]}

    async def _respond(self, request: web.Request) -> web.Response:
        """Answer a post to a click's response_url."""
        slack = self.slack
        args = parse_object(await request.read()) or {}

        def handle() -> Json:
            click = slack.clicks.get(request.match_info["click"])
            if not click or time.monotonic() - click.at > RESPONSE_SECONDS:
                raise Refusal("expired_url", status=404)
            if click.responses >= RESPONSES:
                raise Mistake("used_url", status=404)
            try:
                check_content(args)
            except Mistake as mistake:  # unlike the Web API, this endpoint fails with an HTTP status
                raise Mistake(mistake.error, mistake.detail, 400) from None
            click.responses += 1
            # Left out, the flag overwrites the card for everyone. A command has no card to overwrite.
            if click.message.id and args.get("replace_original", True):
                slack.edit(click.message, args)
                if click.message.only_for:
                    click.private = click.message
            else:
                slack.reply(click, args)
            click.answered.set()
            return {"ok": True}

        return await slack.serve(request, Call("response_url", args), handle)
