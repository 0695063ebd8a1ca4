"""What a person can type to the bot, the same on every platform. Every answer is for them alone."""

import re

from bot.chat.replies import in_time
from bot.chat.users import ChatUser
from bot.core import views
from bot.core.context import Core
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.request import MAX_ASSIGNEES
from bot.domain.common.errors import BadRequest
from bot.domain.deliveries.delivery import Ref
from bot.domain.people.actor import Actor
from bot.domain.people.assignees import Assignee
from bot.domain.rights.audience import EVERYONE, Section, audience_names
from bot.schemas import validation
from bot.schemas.paging import offset_of
from bot.schemas.requests import Ask
from bot.usecases import adopt, dialogs, queues, signin
from bot.usecases.ask import ask_by_hand
from templates.dialog import Dialog, Draft, Reply
from templates.forms import ask_form
from templates.queue import QueuePage, SignIn
from templates.view import ApprovalView
from templates.words import say

Answer = Reply | QueuePage | ApprovalView | Dialog | SignIn

_PAGE_SIZE = 5
_LIST_WITHIN = 1.0  # seconds, of the 3 that Slack gives a command
_SIGN_IN = ("web", "login", "signin")
_GREETINGS = ("help", "hi", "hello")
_SECTIONS = {"": Section.WAITING, "list": Section.WAITING} | {section.value: section for section in Section}
_LONGEST_OPTION, _MOST_OPTIONS = 75, 100  # Slack's limits


async def run(core: Core, chat_user: ChatUser, text: str) -> Answer:
    """Answer a typed command."""
    word, rest, *_ = [*text.split(maxsplit=1), "", ""]
    word = word.lower()
    rest = rest.strip().strip("`* ")  # an id is often pasted with its formatting
    if word == "ask":
        return await open_ask_form(core, chat_user)
    names_an_approval = word in ("show", "cancel") and rest
    if word not in _SECTIONS and word not in _SIGN_IN and not names_an_approval:
        prefix = "/approvals " if chat_user.platform == "slack" else ""
        return Reply(say("help", prefix, word not in _GREETINGS))

    async def respond() -> Answer:
        actor = await chat_user.known_actor(core)
        if word in _SECTIONS:
            reader = await queues.reader(core, actor)
            wanted = (_SECTIONS[word], offset_of(rest, _PAGE_SIZE), _PAGE_SIZE)
            (page,) = await reader.pages([wanted], within=_LIST_WITHIN)
            return page
        if word in _SIGN_IN:
            return SignIn(await signin.new_link(core, actor))
        approval, actor = await queues.find(core, actor, rest, own=word == "cancel")
        if word == "show":
            return await views.view_of(core, approval, chat_user.platform)
        return await dialogs.withdraw(core, actor, approval)

    return await in_time(core, respond, chat_user)


async def open_ask_form(core: Core, chat_user: ChatUser) -> Dialog | Reply:
    async def respond() -> Dialog:
        return ask_form(await _groups_to_ask(core, await chat_user.known_actor(core)))

    return await in_time(core, respond, chat_user)


async def submit_ask(core: Core, chat_user: ChatUser, draft: Draft) -> Reply:
    """Ask for the approval that a submitted ask form describes."""
    typed = draft.typed

    async def respond() -> Reply:
        actor = await chat_user.known_actor(core)
        workspace, assignees = "default", []
        if chosen := typed.get("assignee"):
            if chosen not in await _groups_to_ask(core, actor):
                raise BadRequest("assignee", "choose one of the options")
            workspace, _, group = chosen.partition("|")
            assignees.append(group)
        assignees += await _people_named(core, typed.get("people", ""))
        body = {
            "id": f"ask_{draft.subject}",
            "title": typed.get("title", ""),
            "reason": typed.get("reason") or None,
            "timeout": typed.get("timeout") or None,
            "assign_to": assignees,
        }
        try:
            asked = validation.check(Ask, body)
            approval = await ask_by_hand(core, actor, workspace, asked.to_request(), str(asked.id))
        except BadRequest as wrong:
            control = "people" if wrong.field.startswith("assign_to") else wrong.field
            raise BadRequest(control, wrong.reason) from None
        return Reply(say("asked", approval, views.names_in(core, approval, chat_user.platform).who))

    return await in_time(core, respond, chat_user)


async def open_home(core: Core, chat_user: ChatUser, page: str) -> Reply | None:
    """Have the worker draw the person's Home tab. Returns the words to show there instead, if that is refused."""

    async def respond() -> None:
        await queues.open_home(core, await chat_user.known_actor(core), chat_user.account, page)

    return await in_time(core, respond, chat_user)


async def keep_up_to_date(core: Core, chat_user: ChatUser, approval: Approval, card: Ref) -> None:
    """Keep the answer to `show` up to date like any card, on a platform where it is a message that can be edited."""
    await adopt.adopt_card(core, approval.uid, card, chat_user.person or "", requested=True)


async def _groups_to_ask(core: Core, actor: Actor) -> dict[str, str]:
    """Return the label of each group in the person's workspaces, by `WORKSPACE|ASSIGNEE`."""
    groups: dict[str, str] = {}
    for name, placed in (await queues.reader(core, actor)).actor_by_workspace.items():
        workspace = core.workspace(name)
        if EVERYONE not in audience_names(workspace, placed):
            continue
        for assignee in workspace.assignees:
            value = f"{name}|{assignee}"
            if len(value) <= _LONGEST_OPTION and len(groups) < _MOST_OPTIONS:
                groups[value] = say("assignee_in", assignee, name)[:_LONGEST_OPTION]
    return groups


async def _people_named(core: Core, text: str) -> list[Assignee]:
    """Return the people in a list of addresses, or of the account ids that a picker gives."""
    assignees = []
    for name in filter(None, re.split(r"[\s,;]+", text)[: MAX_ASSIGNEES + 1]):
        person = await core.identities.person(name, "people")
        if not person.known:
            raise BadRequest("people", say("not_found_person", name[:80] if "@" in name else "one of these"))
        assignees.append(Assignee.user(person.email or name))
    return assignees
