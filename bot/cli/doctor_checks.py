"""The doctor's checks, in order. A check is left out if one that it depends on has failed."""

import asyncio
import traceback
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Sized
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bot.app import Application
from bot.cli.doctor_database import check_database
from bot.cli.doctor_samples import sample_views
from bot.core.doctor_checks import CheckResult, failed, probe
from bot.core.ports import Failure, GiveUp, Incomplete, PayloadRefused, RetryLater
from bot.delivery.sender import always
from bot.domain.common.errors import BadRequest
from bot.domain.deliveries.delivery import FAILURES_BEFORE_UNREACHABLE
from bot.domain.people.members import Directory, is_channel, platform_of
from bot.domain.people.names import fold_email
from bot.domain.people.person import Account
from bot.domain.rules.matching import unmatched_keys
from bot.usecases import deliveries, keys
from store.database import Schema

Findings = AsyncIterator[CheckResult]


class Checkup:
    """One run of all the checks. Earlier checks tell later ones which platforms work, and whom to look for."""

    def __init__(self, app: Application) -> None:
        self._app = app
        self._has_database = False
        self._working_platforms: list[str] = []  # those that can be asked about people
        self._platform_failures: list[CheckResult] = []  # met while looking for someone, and not yet reported
        self._people = [name for each in app.settings.all_workspaces.values() for name in each.named_people()]
        self._people += app.settings.people

    async def run(self, send_test: str | None, *, validate_cards: bool) -> Findings:
        steps = {
            "the database": self._database(),
            "the configuration": self._configuration(),
            "Slack": self._slack(validate_cards=validate_cards),
            "Teams": self._msteams(),
            "on-call schedules": self._schedules(),
            "people": self._everyone(),
            "runtimes": self._runtimes(),
            "deliveries": self._deliveries(),
            "the test card": self._test_card(send_test),
        }
        for name, step in steps.items():
            try:
                async for result in step:
                    yield result
                    if result.stops_all:
                        return
            except Failure as failure:
                yield failed(name, failure, "try again")
            except Exception as error:  # such as an answer in a shape that we have never met
                where = traceback.extract_tb(error.__traceback__)[-1]
                detail = f"the check broke with {type(error).__name__} at {Path(where.filename).name}:{where.lineno}"
                yield CheckResult(name, "FAIL", detail, "please report this, with `sayso doctor --report`")

    async def _database(self) -> Findings:
        schema, result = await check_database(self._app.core.database)
        self._has_database = schema is not Schema.MISSING
        yield result

    async def _configuration(self) -> Findings:
        settings = self._app.settings
        core = self._app.core
        if not settings.public_url:
            fix = "set it, so that people can sign in to the web pages, and the way in can be checked"
            yield CheckResult("public_url", "warn", "it is not set", fix)
        for warning in settings.all_warnings():
            yield CheckResult("configuration", "warn", warning)
        active_keys = await keys.active(core.database) if self._has_database else {}
        fix = "create that key, or correct the name; a connector's is runtime:NAME"
        for workspace, rules in core.rules.items():
            key_names = [name for name, key in active_keys.items() if key.workspace == workspace]
            key_names += [f"runtime:{name}" for name, each in core.runtimes.items() if each.workspace == workspace]
            for rule in rules:
                for glob in unmatched_keys(rule, key_names):
                    detail = f"no key matches {glob}, so requests go on to the next rule"
                    yield CheckResult(str(rule.policy.rule), "warn", detail, fix)

    async def _slack(self, *, validate_cards: bool) -> Findings:
        slack = self._app.slack
        if not slack:
            return
        from adapters.slack import doctor

        settings = self._app.settings
        groups = settings.channels(Directory.SLACK_GROUP)
        async for result in doctor.check_app(slack, uses_groups=bool(groups)):
            yield result
            if result.verdict == "FAIL":
                return
        self._working_platforms.append("slack")
        async for result in doctor.check_paths(slack, settings.channels("slack"), settings.public_url):
            yield result
        for group in groups:
            check = _check_has_members(slack.people.accounts(group))
            yield await probe(f"{Directory.SLACK_GROUP}:{group}", check, "check the id; user groups need a paid plan")
        if validate_cards:
            async for result in doctor.validate(slack, sample_views(self._app.core.now())):
                yield result

    async def _msteams(self) -> Findings:
        teams = self._app.msteams
        if not teams:
            return
        from adapters.msteams import doctor

        async for result in doctor.check_app(teams):
            yield result
            if result.verdict == "FAIL":
                return
        channels = self._app.settings.channels("msteams")
        failed_channels = 0
        async for result in doctor.check_paths(teams, channels, self._app.session, self._app.settings.public_url):
            if result.verdict == "FAIL" and is_channel(result.subject):
                failed_channels += 1
            yield result
        if not channels or failed_channels < len(channels):  # people are found through their teams
            self._working_platforms.append("msteams")

    async def _schedules(self) -> Findings:
        for (_, name), source in self._app.schedules.items():
            try:
                shift = await source.shift(self._app.core.now())
            except Failure as failure:
                fix = failure.fix or "check its token or URL; until then its fallback decides"
                yield replace(failed(name, failure, fix), fix=fix)
                continue
            self._people += shift.people
            for warning in shift.warnings:
                yield CheckResult(name, "warn", warning, "correct the calendar")
            if shift.people:
                yield CheckResult(name, detail=", ".join(shift.people))
            else:
                yield CheckResult(
                    name, "warn", "nobody is on call", "fill the schedule; until then its fallback decides"
                )

    async def _everyone(self) -> Findings:
        """Look for everyone who is configured or on call. Not being found fails only if every platform was asked."""
        unchecked = 0
        for person in dict.fromkeys(map(self._app.core.identities.people.main_name, self._people)):
            if not self._working_platforms:
                unchecked += 1
                continue
            result = await self._person(person)
            while self._platform_failures:
                yield self._platform_failures.pop()
            all_were_asked = len(self._working_platforms) == len(self._app.sender.chats)
            if result.verdict == "ok" or all_were_asked:
                yield result
            else:
                unchecked += 1
        if unchecked:
            yield CheckResult("people", "skip", f"{unchecked} cannot be looked for until the above is mended")

    async def _person(self, person: str) -> CheckResult:
        """Check that a person can be sent a DM. A platform that fails as a whole is not used again."""
        try:
            await self._app.core.identities.person(person, "name")
        except BadRequest as clash:
            return CheckResult(person, "FAIL", clash.reason.partition(". ")[0], "list both people under `people`")
        found_in = []
        problems = []
        for platform in list(self._working_platforms):
            try:
                if account := await self._account(person, platform):
                    await self._app.sender.chats[platform].open_dm(account)
                    found_in.append(platform)
            except (GiveUp, PayloadRefused) as refusal:
                problems.append(f"{platform}: {refusal}")
            except Failure as failure:  # any other failure is not about this person
                self._working_platforms.remove(platform)
                result = failed(f"looking people up in {platform}", failure, "check the app's rights")
                self._platform_failures.append(result)
        if found_in:
            return CheckResult(person, detail="; ".join([f"in {' and '.join(found_in)}", *problems]))
        fix = "check the e-mail, or give their account's id under `people`; in Teams, install the app for them"
        return CheckResult(person, "FAIL", "; ".join(problems) or "no active account has this e-mail", fix)

    async def _account(self, person: str, platform: str) -> Account | None:
        """Look up a person's account. If the platform asks us to wait, do so, and try once more."""
        identities = self._app.core.identities
        try:
            return await identities.account(person, platform)
        except RetryLater as wait:
            if not wait.after:
                raise
            await asyncio.sleep(wait.after)
            return await identities.account(person, platform)

    async def _runtimes(self) -> Findings:
        for runtime in self._app.core.runtimes.values():
            subject = f"runtime {runtime.name}"
            if runtime.poll:
                fix = "check its credential, and that it may read and decide"
                yield await probe(subject, runtime.connector.check(), fix)
            else:
                yield CheckResult(subject, detail=f"it calls us at /webhooks/{runtime.name}; there is nothing to try")

    async def _deliveries(self) -> Findings:
        if not self._has_database:
            return
        stuck = await deliveries.stuck(self._app.core.database, self._app.core.now())
        for (kind, error), count in Counter((row.kind, row.error) for row in stuck).most_common(5):
            yield CheckResult(
                f"stuck deliveries ({kind}, {count})", "warn", error or "held back", "see `sayso deliveries list`"
            )

    async def _test_card(self, to: str | None) -> Findings:
        if not to:
            return
        sender = self._app.sender
        if is_channel(to):
            target = to
            is_configured = platform_of(to) in sender.chats
            can_send = platform_of(to) in self._working_platforms
        else:
            target = fold_email(to.removeprefix("user:"))
            is_configured = True
            can_send = bool(self._working_platforms)
        if not can_send:
            yield CheckResult("test card", "skip" if is_configured else "FAIL", "its platform cannot be used")
            return
        pending = sample_views(self._app.core.now())[0]
        # With this many failures behind it, the sender goes on to the person's other platform at once.
        posting = sender.post(target, always(pending), failed=FAILURES_BEFORE_UNREACHABLE)
        yield await probe(f"test card to {target}", posting, "check the id or e-mail")


async def _check_has_members(accounts: Awaitable[Sized]) -> None:
    """Raise `GiveUp` if a group is empty. A group that is too large to read in one go passes."""
    with suppress(Incomplete):
        if not await accounts:
            raise GiveUp("it has no active members")
