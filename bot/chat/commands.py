"""What a person can type to the bot, the same on every platform. Every answer is for them alone."""

import re
import secrets
from collections.abc import Mapping
from functools import partial

from bot.chat.replies import Reply, cancelled, in_time
from bot.chat.users import ChatUser
from bot.core.context import Core
from bot.core.views import read_view, view_of
from bot.domain.approvals.approval import MAX_ASSIGNEES, Approval
from bot.domain.common.errors import BadRequest
from bot.domain.deliveries.delivery import ADOPTED, Ref
from bot.domain.rights import access
from bot.domain.rights.access import Section
from bot.schemas import validation
from bot.schemas.paging import offset_of
from bot.schemas.requests import Ask
from bot.usecases import decide, queues, signin
from bot.usecases.adopt import adopt
from bot.usecases.ask import ask_by_hand
from templates.queue import AskForm, QueuePage, SignIn
from templates.view import ApprovalView
from templates.words import say

PAGE = 5
Answer = Reply | QueuePage | ApprovalView | AskForm | SignIn

_SIGN_IN = ("web", "login", "signin")
_SECTIONS = {"": Section.WAITING, "list": Section.WAITING} | {section.value: section for section in Section}


async def run(core: Core, chat_user: ChatUser, text: str) -> Answer:
    word, rest = [*text.strip().split(maxsplit=1), "", ""][:2]
    word, rest = word.lower(), rest.strip("`* ")  # an id is often pasted with its formatting

    async def respond() -> Answer:
        actor = await chat_user.known_actor(core)
        if word in _SECTIONS:
            reader = await queues.reader(core, actor)
            (page,) = await reader.pages([(_SECTIONS[word], offset_of(rest, PAGE), PAGE)])
            return page
        if word == "ask":
            return _ask_form(await queues.reader(core, actor))
        if word in _SIGN_IN:
            return SignIn(await signin.new_link(core, actor))
        approval, actor = await queues.find(core, actor, rest, own=word == "cancel")
        if word == "show":
            return await read_view(core, approval, chat_user.platform)
        return await cancelled(core, await decide.cancel(core, actor, approval.uid))

    if word not in (*_SECTIONS, "ask", *_SIGN_IN) and not (word in ("show", "cancel") and rest):
        return Reply(
            say("help", "/approvals " if chat_user.platform == "slack" else "", word not in ("help", "hi", "hello"))
        )
    return await in_time(core, respond, chat_user)


async def submit_ask(core: Core, chat_user: ChatUser, nonce: str, values: Mapping[str, str | None]) -> Reply:
    """With `field` set, the form stays open."""

    async def respond() -> Reply:
        actor = await chat_user.known_actor(core)
        workspace, _, group = (values.get("assignee") or "default|").partition("|")
        if values.get("assignee") and values["assignee"] not in _ask_form(await queues.reader(core, actor)).assignees:
            raise BadRequest("assignee", "choose one of the options")
        named = [group] if group else []
        for name in filter(None, re.split(r"[\s,;]+", values.get("people") or "")[: MAX_ASSIGNEES + 1]):
            person = await core.identities.person(name, "people")  # a picker gives account ids
            if not person.known:
                raise BadRequest("people", say("not_found_person", name[:80] if "@" in name else "one of these"))
            named.append(f"user:{person.email or name}")
        body = {name: values.get(name) or None for name in ("title", "reason", "timeout")}
        try:
            request = validation.check(
                Ask, body | {"title": body["title"] or "", "assign_to": named, "id": f"ask_{nonce}"}
            )
            approval = await ask_by_hand(core, actor, workspace, request.to_request(), str(request.id))
        except BadRequest as wrong:
            field = "people" if wrong.field.startswith("assign_to") else wrong.field
            raise BadRequest(field, wrong.reason) from None
        return Reply(say("asked", approval, view_of(core, approval, chat_user.platform).who))

    return await in_time(core, respond, chat_user)


async def open_home(core: Core, chat_user: ChatUser, page: str) -> Reply | None:
    """None if the worker will draw it."""

    async def respond() -> None:
        await queues.open_home(core, await chat_user.known_actor(core), chat_user.account, page)

    return await in_time(core, respond, chat_user)


async def keep_up_to_date(core: Core, chat_user: ChatUser, approval: Approval, card: Ref) -> None:
    """For the answer to `show`, where it is a message that can be edited."""
    await core.write(partial(adopt, approval.uid, card, chat_user.person or "", why=ADOPTED))


def _ask_form(reader: queues.QueueReader) -> AskForm:
    choices = {}
    for name, actor in reader.placed.items():
        workspace = reader.core.workspace(name)
        for assignee in workspace.assignees if access.EVERYONE in access.audience_names(workspace, actor) else ():
            choices[f"{name}|{assignee}"] = say("assignee_in", assignee, name)[:75]
    fitting = [(value, label) for value, label in choices.items() if len(value) <= 75]  # Slack's limits
    return AskForm(secrets.token_hex(8), dict(fitting[:100]))
