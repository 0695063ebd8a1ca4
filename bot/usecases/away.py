"""Saying that someone is away, or back."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from bot.core import audit_entries, jobs
from bot.core.context import Core, Transaction
from bot.core.ports import Failure
from bot.domain.approvals.policy import Delegates
from bot.domain.common.durations import timestamp
from bot.domain.common.errors import BadRequest, Forbidden, Unreadable
from bot.domain.deliveries.delivery import Job
from bot.domain.deliveries.purposes import Alert
from bot.domain.lifecycle.handing_over import delegates_in_words
from bot.domain.people.absence import Absence, read_period
from bot.domain.people.actor import DECIDE, Actor
from bot.domain.people.assignees import AssigneeKind
from bot.domain.people.person import Person
from bot.domain.rights import reviewers
from bot.domain.rights.audience import EVERYONE, Section, audience_names, listings
from bot.usecases import rights
from bot.usecases.delegate import find_person, with_delegates_groups
from store import absences, approvals, audience
from templates.words import say

_ZONE_TIMEOUT = 1.0  # seconds
_MOST_AT_ONCE = 200  # pending approvals that are checked at once; the next round of rechecks comes to the rest


class Whose(NamedTuple):
    """The person whose absence is read or set, as each of the workspaces that it is for knows them."""

    person: Person
    in_workspace: dict[str, Actor]


class Wanted(NamedTuple):
    """An absence as it was typed or sent."""

    until: str
    starts: str | None = None
    delegate: str | None = None
    timezone: str | None = None


async def own(core: Core, actor: Actor) -> Whose:
    """Return someone in chat or on the web, who is away from all their workspaces at once."""
    placed = dict(zip(core.workspaces, await rights.look_up_in(core, actor, core.workspaces.values()), strict=True))
    person = placed["default"].identity
    assert person
    theirs = {name: each for name, each in placed.items() if _may_be_asked_in(core, name, each)}
    return Whose(person, theirs)


def _may_be_asked_in(core: Core, workspace_name: str, actor: Actor) -> bool:
    """True if a workspace knows the person, or asks managers and they are one. No other is told of their absence."""
    workspace = core.workspace(workspace_name)
    if EVERYONE in audience_names(workspace, actor) or any(map(workspace.names_person, actor.names)):
        return True
    assignees = (each for rule in core.rules[workspace_name] for each in rule.policy.eventual_assignees)
    return actor.among(workspace.people.managers.values()) and any(
        each.kind is AssigneeKind.MANAGER for each in assignees
    )


async def named_by_key(core: Core, actor: Actor, email: str) -> Whose:
    """Return the person whom a key names, in the key's own workspace. It must be their key, or an admin's."""
    actor.require_scope(DECIDE)
    assert actor.key
    workspace = core.workspace(actor.key.workspace)
    actor = await core.identities.with_all_names(actor, hurried=True)
    if not reviewers.acts_as_admin(workspace, actor) and not actor.among(workspace.people.person(email).names):
        raise Forbidden("Only this person's own key, or an admin's, may read or set their absence.")
    (placed,) = await rights.look_up_in(core, await find_person(core, email, "email"), [workspace])
    assert placed.identity
    return Whose(placed.identity, {workspace.name: placed})


async def absence_of(core: Core, whose: Whose) -> Absence | None:
    """Return the person's absence, also one that is yet to start."""
    for name in whose.in_workspace:
        if found := await core.database.read(partial(absences.of, workspace=name, person=whose.person, now=core.now())):
            return found
    return None


async def timezone_of(core: Core, person: Person) -> str | None:
    """Return the time zone in a person's Slack profile, if that can be had in a moment."""
    with suppress(Failure, TimeoutError):
        account = await asyncio.wait_for(core.identities.account(person.name, "slack"), _ZONE_TIMEOUT)
        return account.timezone if account else None
    return None


def allowed_delegates(core: Core, whose: Whose) -> Delegates:
    """Return everyone whom some rule in the person's workspaces lets stand in."""
    allowed = [rule.policy.delegates for name in whose.in_workspace for rule in core.rules[name]]
    assignees = dict.fromkeys(assignee for each in allowed for assignee in each.assignees)
    return Delegates(any(each.anyone for each in allowed), tuple(assignees))


async def go_away(core: Core, actor: Actor, whose: Whose, wanted: Wanted) -> Absence:
    """Set a person's absence, in place of any that they had."""
    timezone = wanted.timezone or await timezone_of(core, whose.person) or "UTC"
    starts_at, ends_at = read_period(wanted.starts, wanted.until, timezone, core.now())
    delegate = await _checked_delegate(core, whose, wanted.delegate) if wanted.delegate else None
    absence = Absence(whose.person, starts_at, ends_at, timezone, delegate, not actor.is_one_of([whose.person]))
    facts = {"from": timestamp(starts_at), "until": timestamp(ends_at), "delegate": delegate and delegate.name}

    earlier = await absence_of(core, whose)  # a system that sends every absence each night must not be news each night
    is_news = not earlier or (earlier.ends_at, earlier.delegate) != (ends_at, delegate)

    def store(tx: Transaction) -> None:
        for name in whose.in_workspace:
            absences.put(tx.db, name, absence)
            audit_entries.add_general(tx, "person.away", actor, name, person=whose.person.name, **facts)
        _check_pending(tx, whose, list(whose.in_workspace))
        if absence.set_by_another and is_news:
            jobs.queue(
                tx, None, [Job(Alert(say("absence_set_for_you", actor.name, absence, tx.now)), whose.person.name)]
            )

    await core.write(store, urgent=actor.key is None)
    return absence


async def come_back(core: Core, actor: Actor, whose: Whose) -> bool:
    """End a person's absence, or call off one that is yet to start. Returns False if they had none."""

    def remove(tx: Transaction) -> bool:
        away_from = [name for name in whose.in_workspace if absences.of(tx.db, name, whose.person, tx.now)]
        for name in away_from:
            absences.remove(tx.db, name, whose.person)
            audit_entries.add_general(tx, "person.back", actor, name, person=whose.person.name)
        _check_pending(tx, whose, away_from)
        return bool(away_from)

    return await core.write(remove, urgent=actor.key is None)


async def _checked_delegate(core: Core, whose: Whose, name: str) -> Person:
    """Return the named delegate. Raises BadRequest unless at least one rule would let them stand in."""
    allowed = allowed_delegates(core, whose)
    if not allowed:
        raise BadRequest(
            "delegate", "no rule here lets anyone stand in; leave this out, or ask for `delegates` to be set"
        )
    delegate = await find_person(core, name, "delegate")
    assert delegate.identity
    if delegate.is_one_of([whose.person]):
        raise BadRequest("delegate", "choose someone other than the person who is away")
    for workspace in map(core.workspace, whose.in_workspace):
        policies = list({rule.policy.delegates: rule.policy for rule in core.rules[workspace.name]}.values())
        placed = await with_delegates_groups(core, workspace, delegate, policies)
        if any(reviewers.may_stand_in(workspace, policy, placed) for policy in policies):
            return delegate.identity
    raise BadRequest("delegate", f"no rule lets {delegate.name} stand in; choose {delegates_in_words(allowed)}")


def _check_pending(tx: Transaction, whose: Whose, workspaces: Sequence[str]) -> None:
    """Have the worker bring the approvals that wait for this person into line with their absence."""
    for name in workspaces:
        waiting = listings(tx.core.workspace(name), whose.in_workspace[name], Section.WAITING)
        for uid in sorted(each.uid for each in audience.first(tx.db, waiting, _MOST_AT_ONCE, pending=True)):
            with suppress(Unreadable):
                jobs.queue_absence_check(tx, approvals.lock(tx.db, uid))
