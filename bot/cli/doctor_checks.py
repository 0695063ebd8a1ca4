"""The doctor's checks, in order. One that depends on another is left out if that has failed."""

import asyncio
import traceback
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Sized
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import TypeVar

from bot.app import Application
from bot.core.doctor_checks import CheckResult, failed, probe
from bot.core.ports import Failure, GiveUp, Incomplete, PayloadRefused, RetryLater
from bot.delivery.sender import always
from bot.domain.approvals.approval import Creator, Requesters
from bot.domain.approvals.policy import Policy, Verdict
from bot.domain.common.errors import BadRequest
from bot.domain.deliveries.delivery import FAILURES_BEFORE_UNREACHABLE
from bot.domain.edits import terms
from bot.domain.lifecycle import timers, voting
from bot.domain.lifecycle.asking import new_approval
from bot.domain.lifecycle.voting import Ballot
from bot.domain.people.actor import Actor
from bot.domain.people.assignees import Assignee
from bot.domain.people.members import is_channel
from bot.domain.people.names import fold_email
from bot.domain.people.workspace import Workspace
from bot.domain.rules.matching import unmatched_keys
from bot.schemas import validation
from bot.schemas.requests import Ask
from bot.usecases import deliveries, keys
from store.database import DatabaseProblem
from templates.document import Display, build_document
from templates.view import ApprovalView

T = TypeVar("T")
Findings = AsyncIterator[CheckResult]

_SAMPLE = {
    "title": "Test card from sayso doctor",
    "reason": "Its buttons decide nothing. If one answers that it knows no such approval, clicks arrive.",
    "action": "sample.action",
    "editable": ["amount"],
    "form": {
        "properties": {
            "why": {"enum": ["sample", "other"], "type": "string"},
            "by": {"type": "string", "format": "date"},
        }
    },
    "payload": {
        "amount": 500,
        "password": "sample",
        "text": "<!here> *not bold* [not a link](https://example.com)\nLine 2",
    },
}


class Checkup:
    def __init__(self, app: Application) -> None:
        self._app = app
        self._sound: list[str] = []  # the platforms that can be asked about people
        self._troubles: list[CheckResult] = []  # with a platform as a whole, met while looking for someone
        self._people = dict.fromkeys(
            [
                *(name for each in app.settings.all_workspaces.values() for name in each.named_people()),
                *app.settings.people,
            ]
        )

    async def run(self, send_test: str | None, *, validate_cards: bool) -> Findings:
        steps = {
            "the database": self._database(),
            "the configuration": self._configuration(),
            "Slack": self._slack(validate_cards=validate_cards),
            "Teams": self._msteams(),
            "on-call schedules": self._schedules(),
            "people": self._directory(),
            "runtimes": self._runtimes(),
            "deliveries": self._deliveries(),
            "the test card": self._test_card(send_test),
        }
        for name, step in steps.items():
            try:
                async for found in step:
                    yield found
                    if found.stops_all:
                        return
            except Failure as failure:
                yield failed(name, failure, "try again")
            except Exception as error:  # such as an answer in a shape that we have never met
                where = traceback.extract_tb(error.__traceback__)[-1]
                detail = f"the check broke with {type(error).__name__} at {Path(where.filename).name}:{where.lineno}"
                yield CheckResult(name, "FAIL", detail, "please report this, with `sayso doctor --report`")

    async def _database(self) -> Findings:
        database = self._app.core.database
        try:
            await asyncio.to_thread(database.migrate)
            yield CheckResult(f"database {database.url.set(query={})}")
        except DatabaseProblem as problem:
            fix = "check `database`, and that its folder or server is there"
            yield CheckResult("database", "FAIL", str(problem), fix, stops_all=True)

    async def _configuration(self) -> Findings:
        settings, core = self._app.settings, self._app.core
        if not settings.public_url:
            fix = "set it, so that people can sign in to the web pages, and the way in can be checked"
            yield CheckResult("public_url", "warn", "it is not set", fix)
        for warning in settings.all_warnings():
            yield CheckResult("configuration", "warn", warning)
        known = [(key.workspace, name) for name, key in (await keys.active(core.database)).items()]
        known += [(runtime.workspace, f"runtime:{name}") for name, runtime in core.runtimes.items()]
        fix = "create that key, or correct the name; a connector's is runtime:NAME"
        for workspace, rules in core.rules.items():
            for rule in rules:
                for glob in unmatched_keys(rule, [name for where, name in known if where == workspace]):
                    detail = f"no key matches {glob}, so requests go on to the next rule"
                    yield CheckResult(str(rule.policy.rule), "warn", detail, fix)

    async def _slack(self, *, validate_cards: bool) -> Findings:
        if not (slack := self._app.slack):
            return
        from adapters.slack import doctor

        settings = self._app.settings
        groups = settings.channels("slack-group")
        async for found in doctor.check_app(slack, uses_groups=bool(groups)):
            yield found
            if found.verdict == "FAIL":
                return
        self._sound.append("slack")
        async for found in doctor.check_paths(slack, settings.channels("slack"), settings.public_url):
            yield found
        for group in groups:
            members = _whole_or_part(slack.people.accounts(group))
            yield await probe(f"slack-group:{group}", members, "check the id; user groups need a paid plan")
        if validate_cards:
            async for found in doctor.validate(slack, _samples(self._app)):
                yield found

    async def _msteams(self) -> Findings:
        if not (teams := self._app.msteams):
            return
        from adapters.msteams import doctor

        async for found in doctor.check_app(teams):
            yield found
            if found.verdict == "FAIL":
                return
        channels, closed = self._app.settings.channels("msteams"), 0
        async for found in doctor.check_paths(teams, channels, self._app.session, self._app.settings.public_url):
            closed += found.verdict == "FAIL" and found.subject.startswith("msteams:")
            yield found
        if not channels or closed < len(channels):  # people are found through their teams
            self._sound.append("msteams")

    async def _schedules(self) -> Findings:
        for (_, name), source in self._app.schedules.items():
            try:
                shift = await source.shift(self._app.core.now())
            except Failure as failure:
                fix = failure.fix or "check its token or URL; until then its fallback decides"
                yield replace(failed(name, failure, fix), fix=fix)
                continue
            self._people |= dict.fromkeys(shift.people)
            for warning in shift.warnings:
                yield CheckResult(name, "warn", warning, "correct the calendar")
            nobody = CheckResult(
                name, "warn", "nobody is on call", "fill the schedule; until then its fallback decides"
            )
            yield CheckResult(name, detail=", ".join(shift.people)) if shift.people else nobody

    async def _directory(self) -> Findings:
        """Someone who is not found is blamed only if every platform could be asked."""
        unchecked = 0
        for person in dict.fromkeys(map(self._app.core.identities.people.main_name, self._people)):
            found = await self._person(person) if self._sound else None
            while self._troubles:
                yield self._troubles.pop()
            if found and (found.verdict == "ok" or len(self._sound) == len(self._app.sender.chats)):
                yield found
            else:
                unchecked += 1
        if unchecked:
            yield CheckResult("people", "skip", f"{unchecked} cannot be looked for until the above is mended")

    async def _person(self, person: str) -> CheckResult:
        identities, found, problems = self._app.core.identities, [], []
        try:
            await identities.person(person, "name")
        except BadRequest as clash:
            return CheckResult(person, "FAIL", clash.reason.partition(". ")[0], "list both people under `people`")
        for platform in list(self._sound):
            try:
                if account := await _patiently(partial(identities.account, platform=platform), person):
                    await self._app.sender.chats[platform].open_dm(account)
                    found.append(platform)
            except (GiveUp, PayloadRefused) as refusal:
                problems.append(f"{platform}: {refusal}")
            except Failure as failure:  # it is not about this person
                self._sound.remove(platform)
                self._troubles.append(failed(f"looking people up in {platform}", failure, "check the app's rights"))
        if found:
            return CheckResult(person, detail="; ".join([f"in {' and '.join(found)}", *problems]))
        fix = "check the e-mail, or give their account's id under `people`; in Teams, install the app for them"
        return CheckResult(person, "FAIL", "; ".join(problems) or "no active account has this e-mail", fix)

    async def _runtimes(self) -> Findings:
        for runtime in self._app.core.runtimes.values():
            subject, fix = f"runtime {runtime.name}", "check its credential, and that it may read and decide"
            pushes = CheckResult(subject, detail=f"it calls us at /webhooks/{runtime.name}; there is nothing to try")
            yield await probe(subject, runtime.connector.check(), fix) if runtime.poll else pushes

    async def _deliveries(self) -> Findings:
        stuck = await deliveries.stuck(self._app.core.database)
        for (kind, error), count in Counter((row.kind, row.error) for row in stuck).most_common(5):
            yield CheckResult(f"stuck deliveries ({kind}, {count})", "warn", error, "see `sayso deliveries list`")

    async def _test_card(self, to: str | None) -> Findings:
        if to and (to.partition(":")[0] in self._sound if is_channel(to) else self._sound):
            target = to if is_channel(to) else fold_email(to.removeprefix("user:"))
            posting = self._app.sender.post(target, always(_samples(self._app)[0]), failed=FAILURES_BEFORE_UNREACHABLE)
            yield await probe(f"test card to {target}", posting, "check the id or e-mail")
        elif to:
            is_set_up = not is_channel(to) or to.partition(":")[0] in self._app.sender.chats
            yield CheckResult("test card", "skip" if is_set_up else "FAIL", "its platform cannot be used")


async def _patiently(call: Callable[[str], Awaitable[T]], argument: str) -> T:
    try:
        return await call(argument)
    except RetryLater as wait:
        if not wait.after:
            raise
        await asyncio.sleep(wait.after)
        return await call(argument)


async def _whole_or_part(people: Awaitable[Sized]) -> None:
    with suppress(Incomplete):
        if not await people:
            raise GiveUp("it has no active members")


def _samples(app: Application) -> list[ApprovalView]:
    """A pending approval, and the same once expired and once approved. None is stored."""
    reviewer, now = "reviewer@example.com", app.core.now()
    policy = Policy((Assignee.user(reviewer),))
    request = validation.check(Ask, _SAMPLE).to_request()
    pending = new_approval("", Creator("doctor", ""), request, policy, Requesters(), "sample", now)
    ballot = Ballot(Verdict.APPROVE, "A sample note.")
    edited = terms.propose(pending, terms.Wanted({"amount": 400}, {"why": "sample"}), reviewer, ["amount"])
    expiry = timers.advance(pending, now + timedelta(days=2))
    assert expiry
    approved = voting.vote(Workspace(""), pending, Actor("slack", reviewer), ballot, now, edited).approval
    return [
        ApprovalView(approval, build_document(approval, Display())) for approval in (pending, expiry.approval, approved)
    ]
