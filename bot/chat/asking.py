"""Asking by hand, in chat."""

import re

from bot.chat.replies import in_time
from bot.chat.users import ChatUser
from bot.core import views
from bot.core.context import Core
from bot.domain.approvals.request import MAX_ASSIGNEES
from bot.domain.common.errors import BadRequest
from bot.domain.people.actor import Actor
from bot.domain.people.assignees import Assignee
from bot.domain.rights.audience import EVERYONE, audience_names
from bot.schemas import validation
from bot.schemas.requests import Ask
from bot.usecases import queues
from bot.usecases.ask import ask_by_hand
from templates.dialog import Dialog, Draft, Reply
from templates.forms import ask_form
from templates.words import say

_LONGEST_OPTION, _MOST_OPTIONS = 75, 100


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
